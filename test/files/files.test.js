const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { setTimeout } = require('node:timers/promises');
const lib = require('../..');
const s = require('../support');

const { appendJson, appendLocked, Mutex, readJson, readLocked, updateJson, writeLocked } = lib;
const increment = (count) => count + 1;

describe.each(s.BACKENDS)('%s', (backend) => {
  const options = { backend };

  test('what is written can be read', async () => {
    const file = path.join(s.tempFile(), 'new', 'file');
    await expect(writeLocked(file, 'x', options)).rejects.toMatchObject({ code: 'ENOENT' });
    await writeLocked(file, 'a long first', { backend, mkdir: true });
    await writeLocked(file, Buffer.from('one'), options);
    await appendLocked(file, ' two', options);
    await appendJson(file, { three: 3 }, options);
    expect(await readLocked(file, { backend, encoding: 'utf8' })).toBe('one two\n{"three":3}\n');
    expect(await readLocked(file, options)).toEqual(fs.readFileSync(file));
    expect(s.siblings(file)).toEqual(backend === 'soft' ? ['file'] : ['file', 'file.lock']);
  });

  test('`initial` stands in for a missing or empty file, and nothing else does', async () => {
    const [file, initial] = [s.tempFile(), { list: [] }];
    const push = (value) => (value.list.push(1), value);
    for (const call of [readLocked, readJson, (...args) => updateJson(args[0], push, args[1])]) {
      await expect(call(file, options)).rejects.toMatchObject({ code: 'ENOENT', path: file });
    }
    expect([await readJson(file, { backend, initial }), fs.existsSync(file)]).toEqual([
      initial,
      false,
    ]);
    fs.writeFileSync(file, '');
    await expect(readJson(file, options)).rejects.toMatchObject({ code: 'EBADDATA' });
    expect(await updateJson(file, push, { backend, initial })).toEqual({ list: [1] });
    expect(initial).toEqual({ list: [] });
  });

  test('processes lose no update and no record, and readers see none torn', async () => {
    const [file, log] = [s.tempFile(), s.tempFile()];
    const work = async ({ updateJson, appendJson, readJson }, file, log, backend) => {
      const task = async () => {
        for (let round = 0; round < 8; round++) {
          const count = await updateJson(file, (n) => n + 1, { backend, initial: 0 });
          await appendJson(log, { count }, { backend });
          if ((await readJson(file, { backend })) < count) throw new Error('a stale read');
        }
      };
      await Promise.all(Array.from({ length: 4 }, task));
    };
    await Promise.all(s.inProcesses(3).map((actor) => actor.run(work, file, log, backend)));
    const counts = s
      .text(log)
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).count);
    expect([s.text(file), counts.length, new Set(counts).size]).toEqual(['96\n', 96, 96]);
  });

  s.unix('rename over a locked file')(
    'they exclude a Mutex, even one that creates the file',
    async () => {
      const [direct, helped] = s.inProcesses(2);
      for (let round = 0; round < 15; round++) {
        const file = s.tempFile();
        const count = async ({ withLock, updateJson }, file, backend, direct) => {
          const edit = async (hold) => hold.writeFile(`${Number(await hold.readFile('utf8')) + 1}`);
          for (let round = 0; round < 4; round++) {
            if (direct) await withLock(file, edit, { backend });
            else await updateJson(file, (n) => n + 1, { backend, initial: 0 });
          }
        };
        await Promise.all([
          direct.run(count, file, backend, true),
          helped.run(count, file, backend),
        ]);
        expect(Number(s.text(file))).toBe(8);
      }
    },
  );

  test('every call keeps to its timeout and signal, behind a Mutex', async () => {
    const [file, other] = [s.tempFile('1'), s.inProcess()];
    await other.take('lock', file, options);
    const calls = [
      (wait) => readLocked(file, wait),
      (wait) => readJson(file, wait),
      (wait) => writeLocked(file, '5', wait),
      (wait) => appendLocked(file, '5', wait),
      (wait) => appendJson(file, 5, wait),
      (wait) => updateJson(file, increment, wait),
    ];
    const all = (wait) => Promise.all(calls.map((call) => s.failure(call({ backend, ...wait }))));
    for (const timeout of [0, 100]) {
      for (const error of await all({ timeout })) {
        expect(error).toMatchObject({ code: 'ELOCKED', path: file, timeout });
      }
    }
    const stop = new AbortController();
    const onWait = jest.fn(() => onWait.mock.calls.length === calls.length && stop.abort());
    for (const error of await all({ signal: stop.signal, onWait }))
      expect(error.name).toBe('AbortError');
    await other.unlock();
    expect(await updateJson(file, increment, options)).toBe(2);
  });

  s.unix('symlinks, owners or modes')(
    'a replacement keeps the symlink, mode and owner',
    async () => {
      const [file, link] = [s.tempFile(), s.tempFile()];
      fs.symlinkSync(file, link);
      await writeLocked(link, 'first', { backend, mode: 0o640 });
      expect(fs.statSync(file).mode & 0o777).toBe(0o640);
      if (process.getuid() === 0) fs.chownSync(file, 1234, 4321);
      fs.chmodSync(file, 0o766);
      const { mode, uid, gid } = fs.statSync(file);
      await writeLocked(link, 'second', options);
      expect(fs.statSync(file)).toMatchObject({ mode, uid, gid });
      expect([s.text(file), fs.readlinkSync(link), s.siblings(link)]).toEqual([
        'second',
        file,
        ['data'],
      ]);
    },
  );

  s.unix('symlinks for everybody')('a waiter follows a symlink that changes', async () => {
    const [before, after, link] = [s.tempFile('10'), s.tempFile('20'), s.tempFile()];
    fs.symlinkSync(before, link);
    const hold = await new Mutex(before, options).lock();
    const { granted } = await s.blocked((onWait) =>
      updateJson(link, increment, { backend, onWait }),
    );
    s.repoint(link, after);
    await hold.unlock();
    expect([await granted, s.text(before), s.text(after)]).toEqual([21, '10', '21']);
  });

  for (const suffix of ['.lock', '.lock.tmp']) {
    s.unix('FIFOs')(`a symlink or FIFO at ${suffix} is an error, and is not followed`, async () => {
      const [file, victim] = [s.tempFile('old'), s.tempFile('victim')];
      const plant = [(at) => fs.symlinkSync(victim, at), (at) => execFileSync('mkfifo', [at])];
      for (const put of plant) {
        put(file + suffix);
        await expect(writeLocked(file, 'new', options)).rejects.toThrow(file + suffix);
        fs.unlinkSync(file + suffix);
      }
      expect([s.text(file), s.text(victim)]).toEqual(['old', 'victim']);
    });
  }
});

test('a sidecar of the other type says that another backend is in use', async () => {
  const [kernel, soft] = [s.tempFile('1'), s.tempFile('1')];
  await updateJson(kernel, increment);
  await expect(readJson(kernel, { backend: 'soft' })).rejects.toThrow(/another program uses/);
  const hold = await new Mutex(soft, { backend: 'soft' }).lock();
  await expect(updateJson(soft, increment)).rejects.toThrow(/another program uses/);
  await hold.unlock();
});

test('an update starts again if a Mutex has created the file meanwhile', async () => {
  const [file, seen] = [s.tempFile(), []];
  const update = async (count) => {
    if (seen.push(count) === 1) await lib.withLock(file, (hold) => hold.write('10'));
    return count + 1;
  };
  expect([await updateJson(file, update, { initial: 0 }), seen]).toEqual([11, [0, 10]]);
});

s.asRoot('readers work in a folder that cannot be written, and writers respect modes', async () => {
  const [file, other] = [s.tempFile('[1]'), s.inProcess()];
  fs.chmodSync(path.dirname(file), 0o755);
  await other.run(() => process.setuid(65534));
  const read = ({ readJson, FileCache }, file) =>
    Promise.all([readJson(file), new FileCache().getOrFetch(file)]);
  expect([await other.run(read, file), s.siblings(file)]).toEqual([[[1], '[1]'], ['data']]);
  fs.chmodSync(path.dirname(file), 0o777);
  await expect(other.run(({ writeLocked }, file) => writeLocked(file, ''), file)).rejects.toThrow(
    /EACCES/,
  );
});

describe('group commit', () => {
  test('concurrent calls share their flushes, in batches of bounded size', async () => {
    const count = async ({ fs, updateJson, appendJson }, file, log) => {
      const { fsync } = fs;
      let flushes = 0;
      fs.fsync = (...args) => (flushes++, fsync(...args));
      const many = (call) => Promise.all(Array.from({ length: 1500 }, (_, at) => call(at)));
      const results = await many(() => updateJson(file, (n) => n + 1));
      await many((at) => appendJson(log, at));
      return { flushes, inOrder: results.every((n, at) => n === at + 1) };
    };
    const [file, log] = [s.tempFile('0'), s.tempFile('\n')];
    expect(await s.inProcess().run(count, file, log)).toEqual({ flushes: 6, inOrder: true });
    expect(s.text(log).trim().split('\n').map(Number)).toEqual([...Array(1500).keys()]);
  });

  test('each write keeps its own limits when a Mutex creates the file first', async () => {
    const file = s.tempFile();
    const mutex = new Mutex(file);
    await writeLocked(`${file}.other`, '');
    const [first, last] = [new AbortController(), new AbortController()];
    const { granted } = await s.blocked((onWait) => {
      const writes = [{ signal: first.signal, onWait }, {}, { signal: last.signal }].map(
        (options, at) => writeLocked(file, `${at}`, options),
      );
      // By then the first write has found no file.
      setImmediate(() => mutex.lockSync());
      return Promise.allSettled(writes);
    });
    first.abort('first');
    last.abort('last');
    await mutex.unlock();
    expect((await granted).map(({ reason }) => reason)).toEqual(['first', undefined, 'last']);
    expect(s.text(file)).toBe('1');
  });

  test('an updater that fails leaves no trace, and fails alone', async () => {
    const [file, error] = [s.tempFile('[]'), new Error('mine')];
    const spoil = (result) => (list) => (list.push('spoilt'), result(list));
    const outcomes = await Promise.allSettled(
      [
        (list) => [...list, 1],
        spoil(() => assert()),
        spoil(() => undefined),
        spoil((list) => [list, NaN]),
        spoil((list) => (list.push(list), list)),
        spoil(() => Promise.reject(error)),
        async (list) => [...list, 2],
        (list) => [...list, 3],
      ].map((update) => updateJson(file, update)),
    );
    function assert() {
      throw error;
    }
    const [bad, results] = [
      expect.objectContaining({ name: 'TypeError' }),
      outcomes.map((o) => o.value ?? o.reason),
    ];
    expect(results).toEqual([[1], error, bad, bad, bad, error, [1, 2], [1, 2, 3]]);
    expect(await readJson(file)).toEqual([1, 2, 3]);
  });

  test('those ahead of an asynchronous updater do not wait for it', async () => {
    const file = s.tempFile('0');
    const first = updateJson(file, increment);
    const second = updateJson(file, async (count) => (await first) * 10 + count);
    expect(await second).toBe(11);
  });

  test('a thenable that works when it is awaited works once', async () => {
    const then = jest.fn((resolve) => resolve(1));
    expect(await updateJson(s.tempFile('0'), () => ({ then }))).toBe(1);
    expect(then).toHaveBeenCalledTimes(1);
  });

  s.unix('renaming over an open file')(
    "a later write of a batch spares an editor's save",
    async () => {
      const file = s.tempFile('0');
      const first = updateJson(file, increment);
      const second = updateJson(file, async (count) => {
        await first;
        fs.writeFileSync(`${file}.saved`, '100');
        fs.renameSync(`${file}.saved`, file);
        return count + 1;
      });
      await expect(second).rejects.toMatchObject({ code: 'ELOST' });
      expect(s.text(file)).toBe('100');
    },
  );

  test('a caller that gives up takes no other with it', async () => {
    const [file, stop] = [s.tempFile('0'), new AbortController()];
    const hold = await new Mutex(file).lock();
    const waits = [{ signal: stop.signal }, {}, { timeout: 20 }, {}];
    const calls = waits.map((wait) => updateJson(file, increment, wait).catch(({ name }) => name));
    await Promise.all([calls[2], setTimeout(1).then(() => stop.abort())]);
    await hold.unlock();
    expect(await Promise.all(calls)).toEqual(['AbortError', 1, 'LockError', 2]);
  });
});

test("an abort's reason is not taken for a missing file", async () => {
  const [hold, stop] = [await new Mutex(s.tempFile('1')).lock(), new AbortController()];
  const reason = Object.assign(new Error('another file is missing'), { code: 'ENOENT' });
  const options = { initial: 0, signal: stop.signal, onWait: () => stop.abort(reason) };
  await expect(readJson(hold.path, options)).rejects.toBe(reason);
  await hold.unlock();
});

test('calls take effect in order, whether they have limits or not', async () => {
  const file = s.tempFile();
  await writeLocked(file, '0');
  for (const [earlier, later] of [
    [{ timeout: 30_000 }, {}],
    [{}, { timeout: 30_000 }],
  ]) {
    const [written, read] = await Promise.all([
      updateJson(file, increment, earlier),
      readJson(file, later),
    ]);
    const [before] = await Promise.all([
      readJson(file, earlier),
      updateJson(file, increment, later),
    ]);
    expect([read, before]).toEqual([written, written]);
  }
});

test("each updater of a batch runs in its own caller's context", async () => {
  const [file, storage] = [s.tempFile('[]'), new (require('node:async_hooks').AsyncLocalStorage)()];
  const note = () => updateJson(file, (list) => [...list, storage.getStore()]);
  await Promise.all([1, 2, 3].map((id) => storage.run(id, note)));
  storage.disable();
  expect(await readJson(file)).toEqual([1, 2, 3]);
});

s.unix('descriptor limit')(
  'an aborted call that finds every slot taken does not wedge its path',
  async () => {
    const other = s.inProcess({ wrapper: ['sh', '-c', 'ulimit -n 64; exec "$@"', 'sh'] });
    const read = async ({ readJson, failure }, file) => {
      const others = Array.from({ length: 20 }, (_, at) =>
        readJson(`${file}.${at}`, { initial: 0 }),
      );
      const aborted = failure(readJson(file, { signal: AbortSignal.abort() }));
      return (await Promise.all([readJson(file), aborted, ...others]))[0];
    };
    expect(await other.run(read, s.tempFile('7'))).toBe(7);
  },
);
