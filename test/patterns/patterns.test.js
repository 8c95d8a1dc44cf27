const { EventEmitter } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setImmediate } = require('node:timers/promises');
const { FileCache, KeyedMutex, LockQueue, Mutex, singleton } = require('../..');
const s = require('../support');

describe('singleton', () => {
  const start = async ({ singleton }, name, options) => (await singleton(name, options)).path;

  test('a second is refused by name until the first dies', async () => {
    const [dir, first] = [path.join(s.tempFolder(), 'new'), s.inProcess()];
    await first.run(start, '../nightly job', { dir });
    const error = await s.failure(singleton('../nightly job', { dir }));
    expect(error).toMatchObject({
      code: 'ELOCKED',
      holders: [{ pid: first.pid, hostname: os.hostname() }],
    });
    expect([error.message.includes(`pid ${first.pid}`), error.holders[0].since > 0]).toEqual([
      true,
      true,
    ]);
    await (await singleton('another', { dir })).unlock();
    const next = singleton('../nightly job', { dir, timeout: 10_000, onWait: () => first.kill() });
    await (await next).unlock();
  });

  s.unix('password database')('the default folder does not depend on the environment', async () => {
    const other = s.inProcess({ env: { HOME: s.tempFolder(), TMPDIR: s.tempFolder() } });
    const file = await other.run(start, `fs-mutex test ${process.pid}`);
    for (const made of [file, `${file}.owner`]) fs.unlinkSync(made);
    expect(path.dirname(file)).toBe(path.join(os.userInfo().homedir, '.fs-mutex'));
    if (fs.readdirSync(path.dirname(file)).length === 0) fs.rmdirSync(path.dirname(file));
  });
});

describe('KeyedMutex', () => {
  test('any string is a key of its own, inside the folder', async () => {
    const dir = s.tempFolder();
    const keys = [
      '',
      'a',
      'A',
      '../a',
      'CON',
      'a\0',
      '\ud800',
      '\ud801',
      'é',
      'e\u0301',
      'x'.repeat(9000),
    ];
    const names = await new KeyedMutex(dir).withLock([...keys, 'a'], () => fs.readdirSync(dir));
    expect(new Set(names.map((name) => name.toLowerCase())).size).toBe(keys.length);
    expect(fs.readdirSync(dir)).toEqual([]);
  });

  test.each(s.BACKENDS)('%s: keys in opposite orders do not deadlock', async (backend) => {
    const [dir, log] = [s.tempFolder(), s.tempFolder()];
    const work = async ({ KeyedMutex, logHold }, dir, log, backend, keys) => {
      const locks = new KeyedMutex(dir, { backend });
      for (let round = 0; round < 40; round++)
        await locks.withLock(keys, () => logHold(log, 'exclusive'));
    };
    await Promise.all(
      [
        ['x', 'y'],
        ['y', 'x'],
      ].map((keys) => s.inProcess().run(work, dir, log, backend, keys)),
    );
    expect([s.readHolds(log), fs.readdirSync(dir)]).toEqual([{ holds: 80, overlaps: 0 }, []]);
  });

  test('nor do they when both have had to wait', async () => {
    const locks = new KeyedMutex(s.tempFolder(), { timeout: 5000 });
    const hold = await locks.mutex('x').lock();
    const wait = (keys) => s.blocked((onWait) => locks.withLock([...keys], () => keys, { onWait }));
    const waits = [await wait('xy'), await wait('yx')];
    await hold.unlock();
    expect(await Promise.all(waits.map(({ granted }) => granted))).toEqual(['xy', 'yx']);
  });

  test('a failed wait gives back the keys already taken, and readers share', async () => {
    const locks = new KeyedMutex(s.tempFolder(), { timeout: 20 });
    const patient = { timeout: 10_000 };
    for (const [busy, free] of ['xy', 'yx']) {
      const hold = await locks.mutex(busy).rLock(patient);
      await expect(locks.withLock(['x', 'y'], () => {})).rejects.toMatchObject({ code: 'ELOCKED' });
      expect(await locks.withLock(free, () => 1, patient)).toBe(1);
      expect(await locks.withRLock(['x', 'y'], () => 2, patient)).toBe(2);
      await hold.unlock();
    }
  });

  s.unlessWine('keeps a deleted file in place while it is open')(
    'a key that is lost while the next is awaited stops the task from running',
    async () => {
      const [locks, task] = [new KeyedMutex(s.tempFolder()), jest.fn()];
      const [first, second] = [locks.mutex('x'), locks.mutex('y')].sort((a, b) =>
        a.path < b.path ? -1 : 1,
      );
      await second.lock();
      const { granted } = await s.blocked((onWait) => locks.withLock(['x', 'y'], task, { onWait }));
      const failed = s.failure(granted);
      fs.rmSync(first.path);
      await second.unlock();
      expect([(await failed).code, task.mock.calls]).toEqual(['ELOST', []]);
      expect(await locks.withLock(['x', 'y'], () => 'free', { timeout: 10_000 })).toBe('free');
    },
  );

  test('used keys leave no memory behind', async () => {
    const growth = await s
      .inProcess({ execArgv: ['--expose-gc'] })
      .run(async ({ KeyedMutex }, dir) => {
        const locks = new KeyedMutex(dir);
        const use = async (prefix) => {
          for (let key = 0; key < 1000; key++) await locks.withLock(prefix + key, () => {});
          globalThis.gc();
          return process.memoryUsage().heapUsed;
        };
        // Compiled code comes in bursts, and a leak in every round.
        const sizes = [await use('a'), await use('b'), await use('c'), await use('d')];
        return Math.min(...sizes.slice(1).map((size, at) => size - sizes[at]));
      }, s.tempFolder());
    expect(growth).toBeLessThan(1000 * 60);
  });
});

describe('FileCache', () => {
  test('it goes by the content, whatever size and date say', async () => {
    const [file, cache, fetch] = [s.tempFile(), new FileCache(), jest.fn(Number)];
    const save = (content) => (fs.writeFileSync(file, content), fs.utimesSync(file, 1, 1));
    save('1');
    expect(await Promise.all([0, 1, 2].map(() => cache.getOrFetch(file, fetch)))).toEqual([
      1, 1, 1,
    ]);
    save('2');
    expect(await cache.getOrFetch(file, fetch)).toBe(2);
    fs.writeFileSync(file, '2');
    expect([await cache.getOrFetch(file, fetch), fetch.mock.calls.length]).toEqual([2, 2]);
    expect(s.siblings(file)).toEqual(['data']);
  });

  test('a failed fetch is not kept, and a missing file is not created', async () => {
    const [file, cache] = [s.tempFile(), new FileCache()];
    await expect(cache.getOrFetch(file)).rejects.toMatchObject({ code: 'ENOENT' });
    expect(s.siblings(file)).toEqual([]);
    fs.writeFileSync(file, 'text');
    await expect(cache.getOrFetch(file, JSON.parse)).rejects.toThrow(/JSON/);
    expect(await cache.getOrFetch(file)).toBe('text');
  });

  test('put, delete and the least recently used', async () => {
    const [cache, [a, b, c]] = [new FileCache({ maxEntries: 2 }), ['a', 'b', 'c'].map(s.tempFile)];
    cache.put(a, 'a', 'given');
    cache.put(b, 'outdated');
    expect([await cache.getOrFetch(b), await cache.getOrFetch(a)]).toEqual(['b', 'given']);
    await cache.getOrFetch(c);
    expect([a, b, c, c].map((file) => cache.delete(file))).toEqual([true, false, true, false]);
  });

  test('it never sees half a write', async () => {
    const hold = await new Mutex(s.tempFile()).lock();
    await hold.write('half');
    const value = new FileCache().getOrFetch(hold.path);
    expect(await s.isPending(value)).toBe(true);
    await Promise.all([hold.write(' and half'), hold.unlock()]);
    expect(await value).toBe('half and half');
  });
});

describe.each([
  ['without a path', () => new LockQueue()],
  ['with a path', () => new LockQueue(s.tempFile())],
])('LockQueue %s', (_, create) => {
  /** A queue, and tasks that note their start and end. */
  function setUp() {
    const [queue, events] = [create(), []];
    const run = (name, options, work = setImmediate) =>
      queue.run(
        async () => (events.push(`+${name}`), await work(), events.push(`-${name}`)),
        options,
      );
    return { queue, run, story: () => events.join('') };
  }

  test('higher priority goes first, and otherwise the earlier', async () => {
    const { queue, run, story } = setUp();
    let waiting;
    await run('a', {}, () => {
      waiting = queue.detach(() => [
        run('b'),
        run('c', { priority: -1 }),
        run('d', { priority: 5 }),
        run('e'),
      ]);
    });
    await Promise.all(waiting);
    expect(story()).toBe('+a-a+d-d+b-b+e-e+c-c');
  });

  test('nested runs join the turn one at a time, and make it last', async () => {
    const { run, story } = setUp();
    const nest = async () => {
      await setImmediate();
      run('b', {}, () => run('c'));
      run('d');
    };
    await Promise.all([run('a', {}, nest), run('e')]);
    expect(story().replace('-a', '')).toBe('+a+b+c-c-b+d-d+e-e');
  });

  test('a run that is left over from a turn queues again, unless it is bound to a live one', async () => {
    const { queue, run, story } = setUp();
    const outside = new EventEmitter();
    let [late, wake] = [];
    await run(
      'a',
      {},
      () => void (late = new Promise((go) => (wake = go)).then(() => run('late'))),
    );
    const asking = run('b', {}, () => {
      wake();
      return new Promise((done) =>
        outside.once(
          'answer',
          queue.bind(() => done(run('bound'))),
        ),
      );
    });
    await s.until(() => outside.emit('answer'));
    await Promise.all([asking, late]);
    expect(story()).toBe('+a-a+b+bound-bound-b+late-late');
  });

  test('errors, timeouts and aborts end only their own task', async () => {
    const [{ queue, run, story }, error] = [setUp(), new Error('mine')];
    const stop = new AbortController();
    const others = () => [
      run('x', { timeout: 0 }),
      run('y', { timeout: 5 }),
      run('z', { signal: stop.signal, onWait: () => stop.abort(error) }),
    ];
    const errors = await queue.run(() => Promise.all(queue.detach(others).map(s.failure)));
    expect(errors.map(({ code, message }) => code ?? message)).toEqual([
      'ELOCKED',
      'ELOCKED',
      'mine',
    ]);
    await expect(queue.run(() => Promise.reject(error))).rejects.toBe(error);
    await run('a');
    expect(story()).toBe('+a-a');
  });
});

test('a LockQueue waits for another process, and still goes by priority', async () => {
  const [file, other, order] = [s.tempFile(), s.inProcess(), []];
  await other.take('lock', file);
  const queue = new LockQueue(file);
  const { granted } = await s.blocked((onWait) => queue.run(() => order.push('low'), { onWait }));
  const high = queue.run(() => order.push('high'), { priority: 1 });
  await Promise.all([other.unlock(), granted, high]);
  expect(order).toEqual(['high', 'low']);
});

test('a LockQueue that is never idle lets timers run', async () => {
  let ran = false;
  const queue = new LockQueue();
  globalThis.setTimeout(() => (ran = true), 1);
  for (let round = 0; round < 2e5 && !ran; round++) await queue.run(() => {});
  expect(ran).toBe(true);
});
