// Calls that keep coming, that nest, and that meet an event loop which has just been blocked.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const lib = require('../..');
const s = require('../support');

const { readJson, updateJson, withLock } = lib;
const increment = (n) => n + 1;

const limited = s.unix('descriptor limit');
const withFewDescriptors = () =>
  s.inProcess({ wrapper: ['sh', '-c', 'ulimit -n 256; exec "$@"', 'sh'] });

describe('turns for descriptors', () => {
  limited.each([1, 3])('updates nested %i deep finish while more keep coming', async (depth) => {
    const serve = async ({ updateJson }, folder, depth) => {
      const options = { initial: 0, fsync: false };
      const nest = (level, name) =>
        updateJson(
          `${folder}/${level === depth ? 'index' : `${level}.${name}`}`,
          async (n) => (level < depth && (await nest(level + 1, name)), n + 1),
          options,
        );
      const calls = Array.from({ length: 200 }, (_, name) => nest(0, name));
      const first = Promise.all(calls);
      const traffic = setInterval(() => calls.push(nest(0, calls.length)), 1);
      await first;
      clearInterval(traffic);
      await Promise.all(calls);
      return calls.length;
    };
    const folder = s.tempFolder();
    const count = await withFewDescriptors().run(serve, folder, depth);
    expect(await readJson(path.join(folder, 'index'))).toBe(count);
  });

  limited('so do updaters that await a call begun outside their async context', async () => {
    const serve = async ({ updateJson }, folder) => {
      const outside = new (require('node:async_hooks').AsyncResource)('worker');
      const options = { initial: 0, fsync: false };
      const count = () => updateJson(`${folder}/index`, (n) => n + 1, options);
      const update = () => outside.runInAsyncScope(count);
      await Promise.all(
        Array.from({ length: 50 }, (_, at) => updateJson(`${folder}/${at}`, update, options)),
      );
    };
    const folder = s.tempFolder();
    await withFewDescriptors().run(serve, folder);
    expect(await readJson(path.join(folder, 'index'))).toBe(50);
  });

  limited.each(['appendJson', 'updateJson'])(
    'or one %s in the middle of the line, while others give up',
    async (name) => {
      const serve = async (lib, folder, name) => {
        const options = { initial: 0, fsync: false };
        const update = (at, more) =>
          lib.updateJson(`${folder}/${at}`, () => awaited.then(() => 1), { ...options, ...more });
        const calls = Array.from({ length: 36 }, (_, at) => update(at));
        const awaited =
          name === 'appendJson'
            ? lib.appendJson(`${folder}/log`, 1)
            : lib.updateJson(`${folder}/index`, () => 1, options);
        calls.push(...Array.from({ length: 60 }, (_, at) => update(`later.${at}`)));
        const giveUp = () => update('hasty', { signal: AbortSignal.timeout(5) }).catch(() => {});
        const traffic = setInterval(giveUp, 20);
        const results = await Promise.all(calls);
        clearInterval(traffic);
        return [...new Set(results)];
      };
      expect(await withFewDescriptors().run(serve, s.tempFolder(), name)).toEqual([1]);
    },
  );

  limited('writes stay in order although they wait for different turns', async () => {
    const serve = async ({ updateJson, writeLocked }, folder) => {
      const hang = () => new Promise(() => {});
      for (let at = 0; at < 10; at++) updateJson(`${folder}/${at}`, hang, { initial: 0 });
      let first;
      const startWrites = () => {
        updateJson(`${folder}/slow`, hang, { initial: 0 });
        first = writeLocked(`${folder}/file`, 'first');
        return 1;
      };
      await updateJson(`${folder}/outer`, startWrites, { initial: 0, fsync: false });
      await Promise.all([first, writeLocked(`${folder}/file`, 'second')]);
    };
    const folder = s.tempFolder();
    await withFewDescriptors().run(serve, folder);
    expect(s.text(path.join(folder, 'file'))).toBe('second');
  });

  limited('files that are never idle leave turns for the others', async () => {
    const serve = async ({ updateJson }, folder) => {
      let done = false;
      // An updater that waits is a batch of its own, so a file's two callers take turns.
      const slowly = (n) => require('node:timers/promises').setTimeout(2, n + 1);
      const count = (name) => updateJson(`${folder}/${name}`, slowly, { initial: 0, fsync: false });
      const keepBusy = async (_, at) => {
        while (!done) await count(at >> 1);
      };
      const busy = Array.from({ length: 100 }, keepBusy);
      const result = await count('late');
      done = true;
      await Promise.all(busy);
      return result;
    };
    expect(await withFewDescriptors().run(serve, s.tempFolder())).toBe(1);
  });

  limited('a timeout does not count the wait for a turn', async () => {
    const serve = async ({ updateJson, failure }, folder) => {
      const options = { initial: 0, fsync: false };
      const update = (name, updater, timeout) =>
        updateJson(`${folder}/${name}`, updater, { ...options, timeout });
      let open;
      const gate = new Promise((resolve) => (open = resolve));
      const slow = Array.from({ length: 200 }, (_, at) => update(at, () => gate));
      const calls = [1, 2, 3].map(() => failure(update('late', (n) => n + 1, 1000)));
      // The files that are let in after a stall are the newest few.
      slow.push(...Array.from({ length: 50 }, (_, at) => update(`after.${at}`, () => gate)));
      setTimeout(open, 1100, 1);
      await Promise.all(slow);
      return Promise.all(calls);
    };
    const outcomes = await withFewDescriptors().run(serve, s.tempFolder());
    expect(outcomes).toEqual(Array(3).fill({ code: 'no error' }));
  });
});

test.each(['nothing else', 'a pause of the process', 'a fake `performance`'])(
  'with slow turns and %s, a free lock times out neither a call nor the one behind it',
  async (besides) => {
    const compute = async ({ failure, updateJson }, file, besides) => {
      let turns = 0;
      // A process that is stopped while it waits for I/O counts all that time as idle.
      const eventLoopUtilization = () => ({ idle: turns > 3 ? 10_000 : 0 });
      if (besides.includes('pause')) globalThis.performance = { eventLoopUtilization };
      if (besides.includes('fake')) globalThis.performance = { eventLoopUtilization() {} };
      // The soft lock of a new folder takes over a dozen turns of the event loop.
      let next = setImmediate(function block() {
        turns++;
        next = setImmediate(block);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
      });
      const options = { backend: 'soft', timeout: 1, initial: 0, mkdir: true };
      const calls = [1, 2].map(() => updateJson(file, (count) => count + 1, options));
      return Promise.all(calls.map(failure)).finally(() => clearImmediate(next));
    };
    const file = path.join(s.tempFolder(), 'new', 'file');
    expect(await s.inProcess().run(compute, file, besides)).toEqual(
      Array(2).fill({ code: 'no error' }),
    );
  },
);

test.each(s.BACKENDS)(
  '%s: a free lock does not time out while its caller computes',
  async (backend) => {
    const compute = async ({ failure, ...lib }, folders, backend) => {
      const options = { backend, timeout: 200 };
      const calls = [
        lib.withLock(`${folders[0]}/file`, () => {}, options),
        lib.readJson(`${folders[1]}/file`, { ...options, initial: 0 }),
        ...[1, 2].map(() =>
          lib.updateJson(`${folders[2]}/file`, () => 1, { ...options, initial: 0 }),
        ),
      ];
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      return Promise.all(calls.map(failure));
    };
    const outcomes = await s.inProcess().run(compute, [1, 2, 3].map(s.tempFolder), backend);
    expect(outcomes).toEqual(Array(4).fill({ code: 'no error' }));
  },
);

describe('a waiting writer', () => {
  /** Returns a process that is reading, for as long as the test likes, and a writer behind it. */
  async function writerBehindReader(file) {
    const [reader, writer] = s.inProcesses(2);
    await updateJson(file, increment);
    await reader.take('rLock', `${file}.lock`);
    const written = writer.run(({ updateJson }, file) => updateJson(file, (n) => n + 1), file);
    const gate = `${file}.lock.gate`;
    await s.until(async () => (await lib.holders(gate)).length > 0);
    return { reader, writer, written };
  }

  test('keeps new readers out, and leaves nothing behind', async () => {
    const file = s.tempFile('0');
    const { reader, written } = await writerBehindReader(file);
    const { granted } = await s.blocked((onWait) => readJson(file, { onWait }));
    expect(await readJson(file, { timeout: 0 })).toBe(1);
    await reader.unlock();
    expect([await written, await granted]).toEqual([2, 2]);
    expect(s.siblings(file)).toEqual(['data', 'data.lock']);
  });

  s.unix('SIGSTOP')(
    'delays the others, but does not lock them out, while it is stopped',
    async () => {
      const file = s.tempFile('0');
      const { reader, writer, written } = await writerBehindReader(file);
      await writer.stop();
      await reader.unlock();
      expect([await readJson(file), lib.readJsonSync(file, { timeout: 40 })]).toEqual([1, 1]);
      const hold = await new lib.RWMutex(`${file}.lock`).rLock();
      const { granted } = await s.blocked((onWait) => updateJson(file, increment, { onWait }));
      await hold.unlock();
      expect(await granted).toBe(2);
      process.kill(writer.pid, 'SIGCONT');
      expect(await written).toBe(3);
    },
  );

  test('holds up nobody once it is killed', async () => {
    const file = s.tempFile('0');
    const { writer } = await writerBehindReader(file);
    await writer.kill();
    expect([await readJson(file), s.siblings(file)]).toEqual([1, ['data', 'data.lock']]);
  });

  test('gets in among processes that never stop reading', async () => {
    const [file, readers] = [s.tempFile(JSON.stringify(Array(20_000).fill(1))), s.inProcesses(3)];
    await updateJson(file, (list) => list);
    const read = ({ readJson, emit }, file) => {
      const loop = async () => {
        while ((await readJson(file)).length) emit('reading');
      };
      return Promise.all(Array.from({ length: 8 }, loop));
    };
    const stopped = readers.map((reader) => reader.run(read, file));
    await Promise.all(readers.map((reader) => reader.next('reading')));
    expect(await updateJson(file, () => [])).toEqual([]);
    await Promise.all(stopped);
  });
});

s.unix('reuse of descriptor numbers')('a descriptor is its number and its file', async () => {
  const reuse = async ({ fs, RWMutex, withLock, failure }, old, other) => {
    const fd = fs.openSync(old, 'r+');
    const hold = await new RWMutex(fd).lock();
    const queued = failure(withLock(fd, (late) => late.writeFile('overwritten')));
    fs.closeSync(fd);
    const same = fs.openSync(other, 'r+') === fd;
    const fresh = new RWMutex(fd).tryLock();
    await fresh?.unlock();
    await hold.unlock();
    return [same, Boolean(fresh), (await queued).code];
  };
  const [old, other] = [s.tempFile('old'), s.tempFile('other')];
  expect(await s.inProcess().run(reuse, old, other)).toEqual([true, true, 'EBADF']);
  expect([s.text(old), s.text(other)]).toEqual(['old', 'other']);
});

test('siblings that time out are not told that they are nested', async () => {
  const file = s.tempFile('0');
  await withLock(file, () => {});
  const mutex = new lib.RWMutex(file);
  const kinds = [
    (fn, wait) => withLock(file, fn, wait),
    (fn, wait) => updateJson(file, async (n) => (await fn(), n), wait),
    (fn, wait) => mutex.lock(wait).then(async (hold) => (await fn(), hold.unlock())),
  ];
  for (const call of kinds) {
    let finish;
    const slow = call(() => new Promise((resolve) => (finish = resolve)));
    const sibling = s.failure(call(() => {}, { timeout: 200 }));
    expect((await sibling).message).toMatch(/^(?!.*nest).*wait longer/);
    finish();
    await slow;
  }
});

test('looking for nested calls among many keys makes no system call for each pair', async () => {
  const wait = async ({ fs, KeyedMutex, failure }, dir) => {
    let stats = 0;
    for (const name of ['statSync', 'fstatSync']) {
      const call = fs[name];
      fs[name] = (...args) => (stats++, call(...args));
    }
    const keys = new KeyedMutex(dir);
    const each = (call) => Promise.all(Array.from({ length: 100 }, (_, key) => call(`${key}`)));
    await each((key) => keys.mutex(key).lock());
    const errors = await each((key) => failure(keys.withLock(key, () => {}, { timeout: 1 })));
    return [stats, errors.every(({ message }) => message.includes('do not nest'))];
  };
  expect(await s.inProcess().run(wait, s.tempFolder())).toEqual([0, true]);
});

test('a blocking call that may be in a deadlock says so on stderr, and goes on waiting', async () => {
  const [mine, theirs, other] = [s.tempFile('1'), s.tempFile('2'), s.inProcess()];
  await other.take('lock', theirs);
  const program = `const { readJsonSync, updateJson } = require(process.argv[1]);
    const [mine, theirs] = process.argv.slice(2);
    updateJson(mine, () => readJsonSync(theirs));`;
  const child = spawn(process.execPath, ['--eval', program, s.ROOT, mine, theirs]);
  const warning = String(await once(child.stderr, 'data'));
  await other.unlock();
  await once(child, 'exit');
  expect([warning.includes(mine), warning.includes(theirs), s.text(mine)]).toEqual([
    true,
    true,
    '2',
  ]);
});

test.each(s.BACKENDS)('%s: an exit handler saves past the calls in flight', async (backend) => {
  const leave = async ({ fs, readJson, updateJson, updateJsonSync }, file, backend, when) => {
    const options = { backend };
    await readJson(file, options);
    process.on('exit', () => updateJsonSync(file, (list) => [...list, 'exit'], options));
    let flushes = 0;
    fs.fsync = (
      (fsync) =>
      (...args) =>
        when === ++flushes ? process.exit() : fsync(...args)
    )(fs.fsync);
    updateJson(file, (list) => (when === 'updater' ? process.exit() : [...list, 'first']), options);
    readJson(file, options);
    updateJson(file, (list) => list, { backend, fsync: false });
    if (when === 'at once') process.exit();
  };
  const expected = { 'at once': [], updater: [], 1: [], 2: ['first'] };
  for (const when of ['at once', 'updater', 1, 2]) {
    const [file, other] = [s.tempFile('[]'), s.inProcess()];
    other.run(leave, file, backend, when);
    expect([when, await other.exited]).toEqual([when, 0]);
    expect(JSON.parse(s.text(file))).toEqual([...expected[when], 'exit']);
    expect(s.siblings(file)).toEqual(backend === 'soft' ? ['data'] : ['data', 'data.lock']);
  }
});

/** The waiter's thread may only now be opening the sidecar, and so create it again. */
function deleteFolder(folder) {
  try {
    fs.rmSync(folder, { recursive: true });
  } catch (error) {
    if (error.code !== 'ENOTEMPTY') throw error;
    deleteFolder(folder);
  }
}

const deleting = s.unix('deleting a folder with open files').each(s.BACKENDS);

deleting('%s: writers with `mkdir` make the folder again', async (backend) => {
  const file = path.join(s.tempFolder(), 'cache', 'data');
  const options = { backend, mkdir: true };
  const writers = [
    (wait) => updateJson(file, increment, { ...wait, initial: 0 }),
    (wait) => lib.writeLocked(file, '1', wait),
    (wait) => lib.appendLocked(file, '1', wait),
  ];
  for (const write of writers) {
    const holder = s.inProcess();
    await holder.take('lock', file, options);
    const { granted } = await s.blocked((onWait) => write({ ...options, onWait }));
    deleteFolder(path.dirname(file));
    await holder.unlock();
    await granted;
    expect(Number(s.text(file))).toBe(1);
  }
});

test('a faulty signal fails its own call alone', async () => {
  const mutex = new lib.RWMutex(s.tempFile());
  const hold = await mutex.lock();
  const [nothing, error] = [() => {}, new Error('faulty')];
  const fail = () => {
    throw error;
  };
  const lock = (methods) => mutex.withLock(() => 'ran', { signal: { aborted: false, ...methods } });
  await expect(lock({ addEventListener: nothing })).rejects.toThrow(/must be an AbortSignal/);
  await expect(lock({ addEventListener: fail, removeEventListener: nothing })).rejects.toBe(error);
  const calls = [
    lock({ addEventListener: nothing, removeEventListener: fail }),
    mutex.withLock(() => 'next'),
  ];
  await hold.unlock();
  expect(await Promise.all(calls)).toEqual(['ran', 'next']);
});
