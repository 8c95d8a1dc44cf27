const fs = require('node:fs');
const { setImmediate } = require('node:timers/promises');
const lib = require('../..');
const s = require('../support');

const { withLock, withLockSync, withRLock } = lib;

describe.each(s.BACKENDS)('reentrant, %s', (backend) => {
  const options = { backend, reentrant: true };
  const isFree = (file) => {
    const hold = new lib.RWMutex(file, { backend }).tryLock();
    hold?.unlockSync();
    return hold !== undefined;
  };
  const count = (file) =>
    withLock(
      file,
      async (hold) => {
        const before = Number(await hold.readFile('utf8'));
        await setImmediate();
        await hold.writeFile(String(before + 1));
      },
      options,
    );

  test('a nested call joins, in either mode and blocking too', async () => {
    const file = s.tempFile('text');
    const blocking = () => withLockSync(file, (hold) => hold.readFileSync('utf8'), options);
    expect(await withLock(file, () => withRLock(file, blocking, options), options)).toBe('text');
    expect([withLockSync(file, blocking, options), isFree(file)]).toEqual(['text', true]);
  });

  test('unrelated tasks wait, and calls that join side by side take turns', async () => {
    const file = s.tempFile('0');
    const twenty = () => Promise.all(Array.from({ length: 20 }, () => count(file)));
    await Promise.all([twenty(), withLock(file, twenty, options)]);
    expect(s.text(file)).toBe('40');
  });

  test('the lock lasts until all have settled, and an inner unlock spares the outer', async () => {
    const file = s.tempFile();
    let inner, finish, late, wake;
    const gate = new Promise((resolve) => (finish = resolve));
    await withLock(
      file,
      async (outer) => {
        await withLock(file, (hold) => hold.unlock(), options);
        expect([outer.state, isFree(file)]).toEqual(['exclusive', false]);
        inner = withLock(file, (hold) => gate.then(() => hold.write('x')), options);
        late = new Promise((resolve) => (wake = resolve)).then(() =>
          s.failure(withLock(file, () => {}, { ...options, timeout: 0 })),
        );
      },
      options,
    );
    // Its context is that of a call that has ended.
    wake();
    expect([(await late).code, isFree(file)]).toEqual(['ELOCKED', false]);
    finish();
    expect([await inner, isFree(file)]).toEqual([1, true]);
  });

  test('exclusive inside shared is EDEADLK', async () => {
    const file = s.tempFile();
    const error = await withRLock(file, () => s.failure(count(file)), options);
    expect([error.code, isFree(file)]).toEqual(['EDEADLK', true]);
  });

  test('RWMutex and KeyedMutex join too, and another file does not', async () => {
    const [mutex, keys] = [
      new lib.RWMutex(s.tempFile(), { backend }),
      new lib.KeyedMutex(s.tempFolder(), options),
    ];
    const nest = { reentrant: true };
    expect(await mutex.withLock(() => mutex.withRLock(() => 1, nest), nest)).toBe(1);
    expect(await keys.withLock(['a', 'b'], () => keys.withLock(['b', 'c'], () => 2))).toBe(2);
    const other = s.tempFile();
    expect(await mutex.withLock(() => withLock(other, () => isFree(other), options), nest)).toBe(
      false,
    );
  });

  s.unix('symlinks for everybody')('a call joins by another name', async () => {
    const [file, link] = [s.tempFile('0'), s.tempFile()];
    fs.symlinkSync(file, link);
    await withLock(file, () => count(link), options);
    expect(s.text(file)).toBe('1');
  });

  test('a timeout behind its own hold says that calls do not nest', async () => {
    const [file, quick] = [s.tempFile('0'), { backend, timeout: 5 }];
    const errors = [];
    const note = async (call) => errors.push(await s.failure(call));
    await withLock(file, () => note(withLock(file, () => {}, quick)), options);
    await withLock(file, () => note(lib.readJson(file, quick)), options);
    for (const path of [file, s.tempFile()]) {
      const nested = async () => (
        await note(lib.readJson(path, quick)),
        note(lib.writeLocked(path, '', quick))
      );
      await lib.updateJson(path, nested, { backend, initial: 0 });
    }
    const advice = {
      code: 'ELOCKED',
      message: expect.stringMatching(/^(?!.*wait longer).*do not nest/),
    };
    expect(errors).toMatchObject(Array(6).fill(advice));
  });
});

test('a timeout behind another thread does not speak of nesting', async () => {
  const file = s.tempFile('0');
  await s.inWorker().take('lock', file);
  const calls = [1, 2].map(() => lib.updateJson(file, (n) => n, { timeout: 30 }));
  for (const error of await Promise.all(calls.map(s.failure)))
    expect(error.message).toMatch(/wait longer/);
});

test('a nested call with no limit warns, and goes on waiting', async () => {
  const [folder, elsewhere] = [s.tempFolder(), s.tempFile('0')];
  const hold = await new lib.RWMutex(elsewhere).lock();
  const seen = await s.inWorker().run(
    async (
      { RWMutex, readJson, updateJson, withLock, collectWarnings, until },
      folder,
      elsewhere,
    ) => {
      const [collected, at] = [
        collectWarnings(),
        (name) => require('node:path').join(folder, name),
      ];
      // These began first, and so would warn first.
      for (const call of [1, 2]) updateJson(elsewhere, () => call);
      const { signal } = new AbortController();
      withLock(at('limited'), () => withLock(at('limited'), () => {}, { signal }));
      const outer = await new RWMutex(at('plain')).lock();
      const inner = withLock(at('plain'), () => 'went on');
      updateJson(at('read'), () => readJson(at('read')), { initial: 0 });
      updateJson(at('write'), () => updateJson(at('write'), () => 1), { initial: 0 });
      await until(async () => (await collected()).length >= 3);
      await outer.unlock();
      return [await inner, ...(await collected()).sort()];
    },
    folder,
    elsewhere,
  );
  const warning = (name) =>
    expect.stringMatching(`^LockWarning: .*${name}, which this same thread holds.*do not nest`);
  expect(seen).toEqual(['went on', ...['plain', 'read', 'write'].map(warning)]);
  await hold.unlock();
});

test('a program that does not use `reentrant` has no async hooks turned on', async () => {
  const ids = await s.inWorker().run(async ({ withLock, updateJson }, file) => {
    const { executionAsyncId } = require('node:async_hooks');
    await withLock(file, () => {});
    await updateJson(file, () => 1, { initial: 0 });
    // Without hooks, promises have no ids of their own.
    const id = () => Promise.resolve().then(executionAsyncId);
    return [await id(), await id()];
  }, s.tempFile());
  expect(ids[0]).toBe(ids[1]);
});

test('a lock that nested calls share is not converted under them', async () => {
  const [file, nest] = [s.tempFile(), { reentrant: true }];
  const upgrade = async (hold) => [hold.tryUpgrade(), (await s.failure(hold.upgrade())).code];
  expect(await withRLock(file, () => withRLock(file, upgrade, nest), nest)).toEqual([
    false,
    'EDEADLK',
  ]);
  const joinLate = (hold) =>
    Promise.all([hold.sync(), hold.downgrade(), s.failure(withLock(file, () => {}, nest))]);
  expect((await withLock(file, joinLate, nest))[2].code).toBe('EDEADLK');
});

test("another task's source and onWait do not run inside this task's scope", async () => {
  const [file, written, nest] = [s.tempFile(), s.tempFile(), { reentrant: true, timeout: 0 }];
  const join = () => s.failure(withLock(file, () => {}, nest));
  async function* source() {
    yield (await join()).code;
  }
  let inside, second, waited;
  const entered = new Promise((resolve) => (inside = resolve));
  const outside = entered.then(
    () => (second = lib.writeLocked(written, source(), { onWait: () => (waited = join()) })),
  );
  await withLock(
    file,
    () => Promise.all([lib.writeLocked(written, 'first'), inside(), outside]),
    nest,
  );
  await second;
  expect([s.text(written), (await waited).code]).toEqual(['ELOCKED', 'ELOCKED']);
});
