// A user's program, which install-test.js compiles both as CommonJS and as an ES module.
import { strictEqual } from 'node:assert';
import { type Hold, LockError, Mutex, updateJson, withLock } from 'fs-mutex';
import lockfile, { checkSync, type LockOptions } from 'fs-mutex/proper-lockfile';

async function main(file: string): Promise<void> {
  const mutex = new Mutex(file);
  const hold: Hold = await mutex.lock(AbortSignal.timeout(60_000));
  await hold.writeFile('held');
  const refusal = await new Mutex(file).lock({ timeout: 0 }).catch((error: unknown) => error);
  strictEqual(refusal instanceof LockError && refusal.code, 'ELOCKED');
  await mutex.unlock();

  const text: string = await withLock(file, (held) => held.readFile('utf8'));
  strictEqual(text, 'held');
  const count: number = await updateJson(`${file}.json`, (n: number) => n + 1, { initial: 0 });
  strictEqual(count, 1);

  const options: LockOptions = { retries: { retries: 3, minTimeout: 10 } };
  const release: () => Promise<void> = await lockfile(file, options);
  strictEqual(checkSync(file), true);
  await release();
  strictEqual(await lockfile.check(file), false);
}

// @ts-expect-error Declarations that had decayed to `any` would accept this.
void (() => new Mutex('file', { backend: 'none' }));

void main(`${process.argv[1]}.data`).then(() => console.log('done'));
