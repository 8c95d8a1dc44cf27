const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { Mutex, withLock, withRLock } = require('../..');
const s = require('../support');

// Jest 29 leaves it out of its sandbox.
const asyncDispose = Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose');

describe.each(s.VARIANTS)('%s', (_, options) => {
  const sharedLooks = options.backend === 'soft' ? 'exclusive' : 'shared';

  test('a writer excludes everybody, and a reader excludes writers', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    const mutex = new Mutex(file, options);
    for (const [method, state, looks] of [
      ['lock', 'exclusive', 'exclusive'],
      ['rLock', 'shared', sharedLooks],
    ]) {
      await mutex[method]();
      expect([mutex.state, await other.sees(file, options)]).toEqual([state, looks]);
      expect(new Mutex(file, options).tryLock()).toBe(false);
      await mutex.unlock();
      expect([mutex.state, await other.sees(file, options)]).toEqual(['unlocked', 'unlocked']);
    }
  });

  test.each([false, true])('holds never overlap (remove: %s)', async (remove) => {
    const [file, log] = [s.tempFile(), s.tempFolder()];
    const crowd = [...s.inProcesses(3), s.inWorker()];
    const hammer = ({ withLock, withRLock, logHold }, file, log, options) => {
      const task = async (_, id) => {
        for (let round = 0; round < 25; round++) {
          const writes = (round + id) % 3 > 0;
          const inside = () => logHold(log, writes ? 'exclusive' : 'shared');
          await (writes ? withLock : withRLock)(file, inside, options);
        }
      };
      return Promise.all(Array.from({ length: 3 }, task));
    };
    await Promise.all(crowd.map((actor) => actor.run(() => {})));
    await Promise.all(crowd.map((actor) => actor.run(hammer, file, log, { ...options, remove })));
    expect(s.readHolds(log)).toEqual({ holds: 300, overlaps: 0 });
    if (remove) expect(s.siblings(file)).toEqual([]);
  });

  test('tasks that share one Mutex exclude each other, in order', async () => {
    const [mutex, log, order] = [new Mutex(s.tempFile(), options), s.tempFolder(), []];
    const task = async (id) => {
      await mutex.lock();
      await s.logHold(log, 'exclusive', () => setTimeout(2, order.push(id)));
      await mutex.unlock();
    };
    await Promise.all([0, 1, 2, 3, 4].map(task));
    expect([s.readHolds(log).overlaps, order]).toEqual([0, [0, 1, 2, 3, 4]]);
  });

  test('releasing a hold twice spares the next holder', async () => {
    const mutex = new Mutex(s.tempFile(), options);
    const first = await mutex.lock();
    const next = mutex.lock();
    await first.unlock();
    const second = await next;
    await first.unlock();
    first.unlockSync();
    await first[asyncDispose]();
    expect([first.state, second.state]).toEqual(['unlocked', 'exclusive']);
    expect(await s.inWorker().sees(mutex.path, options)).toBe('exclusive');
    await second[asyncDispose]();
    expect(mutex.state).toBe('unlocked');
  });

  test('a killed holder frees the lock, even if its child lives on', async () => {
    const [file, holder] = [s.tempFile(), s.inProcess()];
    await holder.take('lock', file, options);
    const child = await holder.run(() => {
      const idle = ['-e', 'setTimeout(() => {}, 60000)'];
      const spawning = { stdio: 'ignore', detached: true };
      return require('node:child_process').spawn(process.execPath, idle, spawning).pid;
    });
    try {
      const mutex = new Mutex(file, options);
      const { granted } = await s.blocked((onWait) => mutex.lock({ onWait, timeout: 5000 }));
      await holder.kill();
      expect((await granted).state).toBe('exclusive');
      await mutex.unlock();
    } finally {
      process.kill(child);
    }
  });

  test('a lock survives garbage collection, and other closes of its file', async () => {
    const [file, holder] = [s.tempFile(), s.inProcess({ execArgv: ['--expose-gc'] })];
    await holder.run(
      async ({ Mutex, fs }, file, options) => {
        await new Mutex(file, options).lock();
        fs.closeSync(fs.openSync(file));
        for (let round = 0; round < 3; round++) await globalThis.gc({ execution: 'async' });
      },
      file,
      options,
    );
    expect(new Mutex(file, options).tryRLock()).toBe(false);
  });

  s.unix('symlinks for everybody')('a symlink leads to the same lock', async () => {
    const [file, link] = [s.tempFile(), s.tempFile()];
    fs.symlinkSync(file, link);
    const dangling = await new Mutex(link, options).lock();
    expect(new Mutex(file, options).tryLock()).toBe(false);
    const { granted } = await s.blocked((onWait) => new Mutex(file, options).lock({ onWait }));
    await dangling.unlock();
    await (await granted).unlock();
  });

  test('locking never changes the bytes or the date, and `remove` spares content', async () => {
    const file = s.tempFile('precious');
    fs.utimesSync(file, 1000, 1000);
    const hold = await new Mutex(file, { ...options, remove: true }).lock();
    expect(await s.inWorker().sees(file, options)).toBe('exclusive');
    await hold.unlock();
    expect([s.text(file), fs.statSync(file).mtimeMs]).toEqual(['precious', 1_000_000]);
  });

  test('verify notices that a cleaner has deleted the file', async () => {
    const mutex = new Mutex(s.tempFile(), options);
    const hold = await mutex.lock();
    await hold.verify();
    // Under Wine a deleted file keeps its name, and so its lock, until it is closed.
    if (s.WINE) fs.renameSync(mutex.path, `${mutex.path}.gone`);
    else fs.unlinkSync(mutex.path);
    await expect(hold.verify()).rejects.toMatchObject({ code: 'ELOST', path: mutex.path });
    expect([mutex.state, hold.lost.reason.code]).toEqual(['unlocked', 'ELOST']);
    await expect(mutex.write('x')).rejects.toMatchObject({ code: 'ELOST' });
    await (await mutex.lock()).unlock();
  });

  test("a callback's result and error arrive after the release", async () => {
    const [file, error] = [s.tempFile(), new Error('mine')];
    expect(await withRLock(file, (hold) => hold.state, options)).toBe('shared');
    await expect(withLock(file, () => Promise.reject(error), options)).rejects.toBe(error);
    expect(await s.inWorker().sees(file, options)).toBe('unlocked');
  });
});

describe.each(s.KERNEL_VARIANTS)('%s', (_, options) => {
  test('a waiter does not settle for a file that was deleted meanwhile', async () => {
    const [file, waiter] = [s.tempFile(), s.inProcess()];
    const first = await new Mutex(file, options).lock();
    const { granted } = await waiter.queue('lock', file, options);
    if (s.LINUX) await s.until(() => s.text('/proc/locks').includes('->'));
    fs.renameSync(file, `${file}.old`);
    await first.unlock();
    await granted;
    expect(new Mutex(file, { ...options, fair: false }).tryLock()).toBe(false);
  });

  test('a reader does not join one whose file was deleted', async () => {
    const file = s.tempFile();
    const first = await new Mutex(file, options).rLock();
    fs.renameSync(file, `${file}.old`);
    const second = await new Mutex(file, options).rLock();
    expect(await s.inWorker().sees(file, options)).toBe('shared');
    await Promise.all([first.unlock(), second.unlock()]);
  });

  test('adjacent readers enter together, and not past a writer', async () => {
    const file = s.tempFile();
    const first = await new Mutex(file, options).lock();
    const mutexes = [0, 1, 2, 3].map(() => new Mutex(file, options));
    const [a, b, c, d] = mutexes.map((mutex, at) => (at === 2 ? mutex.lock() : mutex.rLock()));
    const states = () => mutexes.map(({ state }) => state[0]).join('');
    await first.unlock();
    const readers = await Promise.all([a, b]);
    expect([await s.isPending(d), states()]).toEqual([true, 'ssuu']);
    await Promise.all(readers.map((hold) => hold.unlock()));
    await c;
    expect(states()).toBe('uueu');
    await mutexes[2].unlock();
    await (await d).unlock();
  });

  test('`remove` leaves alone the file that has taken the place of its own', async () => {
    const file = s.tempFile();
    const hold = await new Mutex(file, { ...options, remove: true }).lock();
    fs.renameSync(file, `${file}.old`);
    await s.inWorker().take('lock', file, options);
    await hold.unlock();
    expect(fs.existsSync(file)).toBe(true);
  });
});

test('two copies of the package exclude each other', async () => {
  let copy;
  jest.isolateModules(() => (copy = require('../..')));
  const hold = await new Mutex(s.tempFile()).lock();
  const { granted } = await s.blocked((onWait) => new copy.Mutex(hold.path).lock({ onWait }));
  expect(copy.Mutex).not.toBe(Mutex);
  await hold.unlock();
  await (await granted).unlock();
});

test('long and non-ASCII paths work, and `mkdir` makes their folders', async () => {
  const deep = Array.from({ length: 6 }, () => `ünï 日本語 ${'x'.repeat(50)}`);
  const file = require('node:path').join(s.tempFolder(), ...deep, 'данные');
  for (const [, options] of s.VARIANTS.toReversed()) {
    await withLock(file, (hold) => hold.writeFile('é'), { ...options, mkdir: true });
  }
  expect(s.text(file)).toBe('é');
});

s.unix('file modes')('`mode` is that of a new file, and a folder can be locked', async () => {
  const [file, folder] = [s.tempFile(), s.tempFolder()];
  await withLock(file, () => {}, { mode: 0o600 });
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  expect(await withLock(folder, () => s.inWorker().sees(folder))).toBe('exclusive');
});

describe.each(s.BACKENDS)('%s', (backend) => {
  s.unix('symlinks for everybody')('`..` after a symlink leads where it does for fs', async () => {
    const [file, elsewhere] = [s.tempFile(''), s.tempFolder()];
    fs.mkdirSync(`${file}.folder`);
    fs.symlinkSync(`${file}.folder`, `${elsewhere}/link`);
    fs.symlinkSync('link/../data', `${elsewhere}/alias`);
    await withLock(
      file,
      () => {
        for (const name of ['link/../data', 'alias']) {
          expect(new Mutex(`${elsewhere}/${name}`, { backend }).tryLock()).toBe(false);
        }
      },
      { backend },
    );
    expect(new Mutex('../x/./y').path).toBe(require('node:path').resolve('../x/y'));
  });

  s.unix('symlinks for everybody')('a folder symlink may change under a hold', async () => {
    const [before, link] = [s.tempFolder(), s.tempFile()];
    fs.symlinkSync(before, link);
    const hold = await new Mutex(`${link}/data`, { backend }).lock();
    fs.unlinkSync(link);
    fs.symlinkSync(s.tempFolder(), link);
    await hold.unlock();
    expect(await s.inWorker().sees(`${before}/data`, { backend })).toBe('unlocked');
  });

  s.unix('symlinks for everybody')('a waiter follows a symlink that changes', async () => {
    const [before, after, link] = [s.tempFile(''), s.tempFile(''), s.tempFile()];
    const [waiter, options] = [s.inWorker(), { backend }];
    fs.symlinkSync(before, link);
    const hold = await new Mutex(before, options).lock();
    const { granted } = await waiter.queue('lock', link, options);
    s.repoint(link, after);
    await hold.unlock();
    await granted;
    expect(new Mutex(after, options).tryLock()).toBe(false);
  });
});

test('a writer does not inherit a lock whose file was deleted, or a shared one', async () => {
  const [file, other] = [s.tempFile(), s.inWorker()];
  for (const method of ['lock', 'rLock']) {
    const first = await new Mutex(file)[method]();
    const second = new Mutex(file).lock();
    if (method === 'lock') fs.renameSync(file, `${file}.old`);
    await first.unlock();
    expect([(await second).state, await other.sees(file)]).toEqual(['exclusive', 'exclusive']);
    await (await second).unlock();
  }
});
