const { getEventListeners } = require('node:events');
const { setImmediate, setTimeout } = require('node:timers/promises');
const lib = require('../..');
const s = require('../support');

const { Mutex } = lib;

describe.each(s.VARIANTS)('%s', (_, options) => {
  async function busyFile() {
    const [file, holder] = [s.tempFile(), s.inProcess()];
    await holder.take('lock', file, options);
    return { file, holder, mutex: new Mutex(file, options) };
  }

  test('a waiter hears once that it must wait, and gets the lock on release', async () => {
    const { holder, mutex } = await busyFile();
    const onWait = jest.fn(() => holder.unlock());
    await mutex.lock({ onWait });
    await mutex.unlock();
    await mutex.lock({ onWait, timeout: 1 });
    expect([mutex.state, onWait.mock.calls.length]).toEqual(['exclusive', 1]);
    await mutex.unlock();
  });

  test('an abort rejects with its reason, and leaves no claim behind', async () => {
    const { file, holder, mutex } = await busyFile();
    const [stop, reason] = [new AbortController(), new Error('enough')];
    const { granted } = await s.blocked((onWait) => mutex.lock({ signal: stop.signal, onWait }));
    stop.abort(reason);
    await expect(granted).rejects.toBe(reason);
    await holder.unlock();
    await expect(mutex.lock(stop.signal)).rejects.toBe(reason);
    await holder.take('lock', file, options);
    expect(mutex.state).toBe('unlocked');
  });

  test('an abort after the grant changes nothing', async () => {
    const [mutex, stop] = [new Mutex(s.tempFile(), options), new AbortController()];
    await mutex.lock(stop.signal);
    stop.abort();
    expect(await s.inWorker().sees(mutex.path, options)).toBe('exclusive');
    await mutex.unlock();
  });

  test('every waiting call keeps to its timeout, and not sooner', async () => {
    const { file, holder } = await busyFile();
    const timed = { ...options, timeout: 200 };
    const calls = [
      () => new Mutex(file, timed).lock(),
      () => new Mutex(file, options).rLock({ timeout: 200 }),
      () => lib.withLock(file, () => {}, timed),
      () => lib.withRLock(file, () => {}, timed),
      () => new lib.LockQueue(file, timed).run(() => {}),
    ];
    const check = async (call) => {
      const start = performance.now();
      const error = await s.failure((async () => call())());
      expect(error).toMatchObject({ code: 'ELOCKED', temporary: true, timeout: 200, path: file });
      expect(performance.now() - start).toBeGreaterThanOrEqual(200);
    };
    await check(() => new Mutex(file, timed).lockSync());
    await check(() => new Mutex(file, options).rLockSync({ timeout: 200 }));
    await Promise.all(calls.map(check));
    await holder.unlock();
    await (await new Mutex(file, options).lock()).unlock();
  });

  test('a timeout of 0 is one try', async () => {
    const { holder, mutex } = await busyFile();
    const onWait = jest.fn();
    await expect(mutex.lock({ timeout: 0, onWait })).rejects.toMatchObject({ code: 'ELOCKED' });
    await holder.unlock();
    await (await mutex.lock({ timeout: 0, onWait })).unlock();
    expect(onWait).not.toHaveBeenCalled();
  });

  test('an abort at the instant of the release either holds or passes the lock on', async () => {
    const file = s.tempFile();
    const [holder, waiter] = [s.inProcess(), new Mutex(file, options)];
    const rounds = s.THOROUGH && options.backend !== 'soft' ? 1000 : 90;
    for (let round = 0; round < rounds; round++) {
      await holder.take('lock', file, { ...options, timeout: 10_000 });
      const stop = new AbortController();
      const outcome = s.failure(waiter.lock(stop.signal));
      const released = holder.unlock();
      for (const end = performance.now() + (round % 30) / 50; performance.now() < end;);
      if (round % 2) await setImmediate();
      stop.abort();
      const won = (await outcome).code === 'no error';
      expect(waiter.state).toBe(won ? 'exclusive' : 'unlocked');
      await released;
      if (won) expect(await holder.sees(file, options)).toBe('exclusive');
      await waiter.unlock();
    }
  });

  s.linux('/proc')('failed attempts leave no descriptor, thread or listener', async () => {
    const file = s.tempFile();
    await s.inWorker().take('lock', file, options);
    const left = await s.inProcess().run(
      async ({ Mutex, failure, resources, until }, file, options) => {
        const [mutex, { signal }] = [new Mutex(file, options), new AbortController()];
        for (let round = 0; round < 330; round++) {
          const stop = new AbortController();
          mutex.tryLock();
          await failure(mutex.lock({ signal: stop.signal, onWait: () => stop.abort() }));
        }
        const waits = Array.from({ length: 340 }, () => mutex.lock({ signal, timeout: 2 }));
        await Promise.all(waits.map(failure));
        await until(() => resources(file).threads === 0);
        const listeners = require('node:events').getEventListeners(signal, 'abort').length;
        return { ...resources(file), listeners };
      },
      file,
      options,
    );
    expect(left).toEqual({ descriptors: 0, threads: 0, listeners: 0 });
  });

  test('a process exits by itself while holding, or after a timeout, but not while waiting', async () => {
    const [file, held] = [s.tempFile(), s.tempFile()];
    const hold = await new Mutex(file, options).lock();
    const [timesOut, exits, waits] = s.inProcesses(3);
    const leave = () => void setImmediate(() => process.disconnect());
    await timesOut.take('lock', held, options);
    await s.failure(timesOut.take('lock', file, { ...options, timeout: 20 }));
    timesOut.run(leave);
    await exits.queue('lock', file, options);
    exits.run(() => process.exit(7));
    expect(await Promise.all([timesOut.exited, exits.exited])).toEqual([0, 7]);
    expect(s.siblings(held)).not.toContain('data.lock');

    await waits.run(
      ({ Mutex, blocked }, file, options) =>
        blocked((onWait) => new Mutex(file, options).lock({ onWait }).then(() => process.exit(9))),
      file,
      options,
    );
    await waits.run(leave);
    expect(await s.isPending(waits.exited)).toBe(true);
    await hold.unlock();
    expect(await waits.exited).toBe(9);
  });

  test("a terminated Worker's holds and waits go with it", async () => {
    const file = s.tempFile();
    const [holder, blocking, ...waiters] = [0, 1, 2, 3].map(s.inWorker);
    await holder.take('lock', file, options);
    await Promise.all(waiters.map((waiter) => waiter.queue('lock', file, options)));
    const aboutTo = blocking.next('about to block');
    blocking.run(
      ({ Mutex, emit }, file, options) => (
        emit('about to block'),
        new Mutex(file, options).lockSync()
      ),
      file,
      options,
    );
    await aboutTo;
    await Promise.all([blocking, ...waiters].map((waiter) => waiter.kill()));
    await holder.kill();
    const hold = await new Mutex(file, options).lock({ timeout: 5000 });
    await hold.unlock();
  });
});

test("waits leave libuv's pool alone", async () => {
  const files = Array.from({ length: 64 }, (_, at) => `${s.tempFile()}${at}`);
  const holds = await Promise.all(files.map((file) => new Mutex(file).lock()));
  const waiter = s.inProcess({ env: { UV_THREADPOOL_SIZE: '1' } });
  await waiter.run(async ({ withLock, blocked, fs, my }, files) => {
    const wait = (file) => blocked((onWait) => withLock(file, () => 1, { onWait }));
    my.waits = await Promise.all([...files, ...files.map(() => files[0])].map(wait));
    await fs.promises.stat(process.execPath);
  }, files);
  for (const hold of holds) await hold.unlock();
  const done = await waiter.run(({ my }) => Promise.all(my.waits.map(({ granted }) => granted)));
  expect(done).toHaveLength(128);
});

s.linux('/proc')('any number of waiters on one file use one thread and one listener', async () => {
  const hold = await new Mutex(s.tempFile()).lock();
  const seen = await s.inProcess().run(async ({ Mutex, blocked, resources, until }, file) => {
    const stop = new AbortController();
    const wait = () => blocked((onWait) => new Mutex(file).lock({ signal: stop.signal, onWait }));
    await Promise.all(Array.from({ length: 5000 }, wait));
    await until(() => resources(file).descriptors > 0);
    const listeners = require('node:events').getEventListeners(stop.signal, 'abort').length;
    return { ...resources(file), listeners };
  }, hold.path);
  expect(seen).toEqual({ descriptors: 1, threads: 1, listeners: 1 });
  await hold.unlock();
});

test('those behind an aborted waiter move up', async () => {
  const [file, stop] = [s.tempFile(), new AbortController()];
  const reader = await new Mutex(file).rLock();
  const writer = s.failure(new Mutex(file).lock(stop.signal));
  const { granted } = await s.blocked((onWait) => new Mutex(file).rLock({ onWait }));
  stop.abort();
  expect([(await writer).name, (await granted).state]).toEqual(['AbortError', 'shared']);
  expect(getEventListeners(stop.signal, 'abort')).toEqual([]);
  await Promise.all([reader.unlock(), (await granted).unlock()]);
});

test.each(['throws', 'rejects'])('an onWait that %s fails its own call alone', async (how) => {
  const [hold, error] = [await new Mutex(s.tempFile()).lock(), new Error('mine')];
  const onWait = () => {
    if (how === 'throws') throw error;
    return Promise.reject(error);
  };
  const [first, second] = [{ onWait }, {}].map((wait) => new Mutex(hold.path).lock(wait));
  await expect(first).rejects.toBe(error);
  await hold.unlock();
  await (await second).unlock();
});

test('a timeout beyond the range of timers does not fire at once', async () => {
  const hold = await new Mutex(s.tempFile()).lock();
  const granted = new Mutex(hold.path).lock({ timeout: 2 ** 40 });
  expect(await s.isPending(granted)).toBe(true);
  await hold.unlock();
  await (await granted).unlock();
});

test.each([1, 50])('%i tasks that lock without pause let timers run', async (tasks) => {
  const ran = await s.inProcess().run(
    async ({ withLock }, file, tasks) => {
      let ran = false;
      await withLock(file, () => setTimeout(() => (ran = true), 1));
      const spin = async () => {
        for (let round = 0; round < 1e6 / tasks && !ran; round++) await withLock(file, () => {});
      };
      await Promise.all(Array.from({ length: tasks }, spin));
      return ran;
    },
    s.tempFile(),
    tasks,
  );
  expect(ran).toBe(true);
});

test.each([2, 3])('a queue of %i busy tasks lets another process in', async (tasks) => {
  const [file, other] = [s.tempFile(), s.inProcess()];
  let served = false;
  const work = async () => {
    while (!served) await lib.withLock(file, () => setTimeout(1));
  };
  const queue = Promise.all(Array.from({ length: tasks }, work));
  await other.take('lock', file);
  served = true;
  await other.unlock();
  await queue;
});

test("a wait behind its own thread's hold keeps the process alive", async () => {
  const other = s.inProcess();
  other.run(async ({ Mutex }, file) => {
    await new Mutex(file).lock();
    process.disconnect();
    // This signal's timer does not keep it alive.
    await new Mutex(file).lock(AbortSignal.timeout(100)).catch(() => process.exit(9));
  }, s.tempFile());
  expect(await other.exited).toBe(9);
});

test('a waiter is not granted the lock that its own abort has freed', async () => {
  const [file, stop] = [s.tempFile(), new AbortController()];
  // A folder's first lock can take so long that the queue rests, and hands nothing over.
  await lib.withLock(file, () => {});
  const hold = await new Mutex(file).lock();
  stop.signal.addEventListener('abort', () => hold.unlock());
  const granted = new Mutex(hold.path).lock(stop.signal);
  stop.abort();
  await expect(granted).rejects.toBe(stop.signal.reason);
  expect(await s.inWorker().sees(hold.path)).toBe('unlocked');
});

test.each(s.KERNEL_VARIANTS)(
  '%s: a retry after an abort does not wait for the holder of a file that was replaced',
  async (_, options) => {
    const [file, holder, next] = [s.tempFile(), s.inWorker(), s.inWorker()];
    const mutex = new Mutex(file, options);
    // On the path through a symlink, even the abort does not wait for the addon's thread.
    const link = s.WINDOWS ? file : s.tempFile();
    if (link !== file) require('node:fs').symlinkSync(file, link);
    for (let round = 0; round < 20; round++) {
      await holder.take('lock', file, options);
      const [stop, waiter] = [new AbortController(), round % 2 ? mutex : new Mutex(link, options)];
      const { granted } = await s.blocked((onWait) => waiter.lock({ signal: stop.signal, onWait }));
      if (round % 4 > 1) await setTimeout(2);
      stop.abort();
      await s.failure(granted);
      require('node:fs').renameSync(file, `${file}.${round}`);
      // The new file is busy too, or the retry would not wait at all.
      await next.take('lock', file, options);
      await (await waiter.lock({ timeout: 10_000, onWait: () => next.unlock() })).unlock();
      await holder.unlock();
    }
  },
);
