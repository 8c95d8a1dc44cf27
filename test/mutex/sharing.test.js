// One object that many tasks use.
const { AsyncLocalStorage } = require('node:async_hooks');
const fs = require('node:fs');
const { setImmediate } = require('node:timers/promises');
const { Mutex, RWMutex } = require('../..');
const s = require('../support');

const code = (expected) => expect.objectContaining({ code: expected });

describe.each(s.VARIANTS)('RWMutex, %s', (_, options) => {
  test('a reader waits for the writer, and neither converts', async () => {
    const mutex = new RWMutex(s.tempFile(), options);
    const writer = await mutex.lock();
    const reading = await s.blocked((onWait) => mutex.rLock({ onWait }));
    expect([writer.state, mutex.tryLock(), mutex.tryRLock()]).toEqual([
      'exclusive',
      undefined,
      undefined,
    ]);
    expect(() => mutex.rLockSync()).toThrow(code('EDEADLK'));
    await writer.unlock();
    const reader = await reading.granted;
    const writing = await s.blocked((onWait) => mutex.lock({ onWait }));
    await writer.unlock();
    expect([reader.state, await s.isPending(writing.granted)]).toEqual(['shared', true]);
    await reader.unlock();
    await (await writing.granted).unlock();
    for (const [method, state] of [
      ['tryLock', 'exclusive'],
      ['rLockSync', 'shared'],
    ]) {
      const hold = mutex[method]();
      expect(hold.state).toBe(state);
      hold.unlockSync();
    }
  });

  test('readers and writers that share one lose no update', async () => {
    const mutex = new RWMutex(s.tempFile('0'), options);
    const write = async (hold) => {
      const count = Number(await hold.readFile('utf8'));
      await setImmediate();
      await hold.writeFile(String(count + 1));
    };
    const read = async (hold) => {
      const before = await hold.readFile('utf8');
      await setImmediate();
      expect(await hold.readFile('utf8')).toBe(before);
    };
    await Promise.all(
      Array.from({ length: 45 }, (_, at) =>
        at % 3 ? mutex.withRLock(read) : mutex.withLock(write),
      ),
    );
    expect(s.text(mutex.path)).toBe('15');
  });
});

test('RWMutex has no unlock or I/O, refuses `reentrant`, and has a default timeout', async () => {
  const mutex = new RWMutex(s.tempFile(), { timeout: 5 });
  expect(['unlock', 'read', 'write', 'state'].filter((name) => name in mutex)).toEqual([]);
  expect(() => new RWMutex('file', { reentrant: true })).toThrow(/unknown option 'reentrant'/);
  await expect(mutex.lock({ timout: 1 })).rejects.toThrow(/unknown option/);
  const errors = await mutex.withLock(() =>
    Promise.all([mutex.lock(), mutex.withRLock(() => {})].map(s.failure)),
  );
  expect(errors).toMatchObject([{ timeout: 5 }, { timeout: 5 }]);
});

test("a callback runs in its caller's async context, whoever hands the lock over", async () => {
  const [mutex, storage] = [new RWMutex(s.tempFile()), new AsyncLocalStorage()];
  const call = (id) => storage.run(id, () => mutex.withLock(() => storage.getStore()));
  expect(await Promise.all([1, 2, 3].map(call))).toEqual([1, 2, 3]);
  storage.disable();
});

describe('a Mutex that tasks share', () => {
  test('an unlock that finds its hold gone warns, once', async () => {
    const warnings = await s.inWorker().run(
      async ({ Mutex, collectWarnings }, file, other, quiet) => {
        const collected = collectWarnings();
        const mix = async (mutex, unlock) => {
          const writer = await mutex.lock();
          await (await mutex.rLock()).unlock();
          await unlock(writer);
        };
        const mutex = new Mutex(file);
        await mix(mutex, () => mutex.unlock());
        await mix(mutex, () => mutex.unlockSync());
        await mix(new Mutex(other), (hold) => hold.unlock());

        // One task that converts, and one that unlocks twice without converting.
        const [converts, repeats] = [new Mutex(quiet), new Mutex(quiet)];
        await converts.rLock().then(() => converts.lock());
        await converts.unlock();
        await repeats.lock().then(() => repeats.unlock());
        await repeats.unlock();
        return collected();
      },
      ...['a', 'b', 'c'].map((name) => `${s.tempFile()}-${name}`),
    );
    expect(warnings).toEqual([
      expect.stringMatching(/^LockWarning: .*data-a.*without its lock.*RWMutex/),
      expect.stringMatching(/^LockWarning: .*data-b/),
    ]);
  });

  test('after one EAMBIGUOUS it never converts again, and still locks', async () => {
    const mutex = new Mutex(s.tempFile());
    const readers = [await mutex.rLock(), await mutex.rLock()];
    await expect(mutex.lock()).rejects.toThrow(/data can be lost; use RWMutex/);
    await readers[1].unlock();
    await expect(mutex.lock()).rejects.toEqual(code('EAMBIGUOUS'));
    await readers[0].upgrade();
    expect(() => mutex.tryRLock()).toThrow(code('EAMBIGUOUS'));
    await mutex.unlock();
    expect([mutex.tryRLock(), mutex.state]).toEqual([true, 'shared']);
    await mutex.unlock();
  });
});

s.asRoot('a writer does not inherit a descriptor that could only read', async () => {
  const [file, other] = [s.tempFile('old'), s.inProcess()];
  fs.chmodSync(require('node:path').dirname(file), 0o755);
  fs.chownSync(file, 65534, 65534);
  const written = await other.run(async ({ RWMutex, fs }, file) => {
    process.setuid(65534);
    const mutex = new RWMutex(file);
    const whileClosed = async (take) => {
      fs.chmodSync(file, 0o444);
      const hold = await take();
      fs.chmodSync(file, 0o644);
      return hold;
    };
    const first = await whileClosed(() => mutex.lock());
    const next = mutex.withLock((hold) => hold.write('1'));
    await first.unlock();
    await next;
    for (const [at, upgrade] of [
      [1, 'upgrade'],
      [2, 'tryUpgrade'],
    ]) {
      const reader = await whileClosed(() => mutex.rLock());
      await reader[upgrade]();
      await reader.writeAt(String(at + 1), at);
      await reader.unlock();
    }
    return fs.readFileSync(file, 'utf8');
  }, file);
  expect(written).toBe('123');
});
