// What a user can write once the `esnext.disposable` lib is on.
import { strictEqual } from 'node:assert';
import { createRequire } from 'node:module';
import { Mutex, RWMutex } from 'fs-mutex';

// Two copies of the library would not know of each other's holds.
strictEqual(createRequire(import.meta.url)('fs-mutex').Mutex, Mutex);

const mutex = new Mutex(`${process.argv[1]}.data`);
{
  await using hold = await mutex.lock();
  strictEqual(hold.state, 'exclusive');
}
strictEqual(mutex.state, 'unlocked');
{
  using hold = new RWMutex(mutex.path).lockSync();
  hold.writeFileSync('blocking');
}
strictEqual(mutex.tryLock(), true);
console.log('done');
