const fs = require('node:fs');
const path = require('node:path');
const { holders, Mutex, updateJson, withLock, writeLocked } = require('../..');
const s = require('../support');

const soft = { backend: 'soft' };
const CONTAINER = ['unshare', '--pid', '--fork', '--mount-proc', '--kill-child'];
const inContainers = s.needs('PID namespaces', () => s.works(...CONTAINER, 'true'));
const FOREIGN = `v1.1.5.${'f'.repeat(16)}.10000.${'0'.repeat(16)}`;

/** A lock as somebody else has left it, whose last sign of life was `age` ms ago. */
function planted(records, age) {
  const file = s.tempFile('');
  fs.mkdirSync(`${file}.lock`);
  const paths = Object.keys(records).map((name) => path.join(`${file}.lock`, name));
  for (const record of paths) fs.writeFileSync(record, records[path.basename(record)]);
  for (const dated of [...paths, `${file}.lock`])
    fs.utimesSync(dated, new Date(), new Date(Date.now() - age));
  return file;
}

function tries(file, options) {
  const mutex = new Mutex(file, { ...soft, ...options });
  const got = mutex.tryLock();
  mutex.unlockSync();
  return got;
}

test('the record has the documented format, and goes with the release', async () => {
  const hold = await new Mutex(s.tempFile(), soft).lock();
  const [name] = fs.readdirSync(`${hold.path}.lock`);
  expect(name).toMatch(
    new RegExp(`^v1\\.${process.pid}\\.\\d+\\.[0-9a-f]{16}\\.10000\\.[0-9a-f]{16}$`),
  );
  const record = JSON.parse(s.text(path.join(`${hold.path}.lock`, name)));
  expect(Object.keys(record).join()).toBe(
    'version,pid,hostname,boot,pidNamespace,start,since,command',
  );
  await hold.unlock();
  expect(s.siblings(hold.path)).toEqual(['data']);
});

test('a dead holder is replaced in one try, as is one whose pid has been reused', async () => {
  const [file, other] = [s.tempFile(), s.inProcess()];
  await other.take('lock', file, soft);
  const [name] = fs.readdirSync(`${file}.lock`);
  const reused = planted({ [name.replace(/^(v1\.\d+\.)/, '$19')]: '' }, 0);
  expect([tries(file), tries(reused)]).toEqual([false, true]);
  await other.kill();
  expect(tries(file)).toBe(true);
});

test.each([
  ['no record', {}],
  ["another host's record", { [FOREIGN]: '{"pid":1}' }],
  ['an empty record', { [FOREIGN]: '' }],
  ['a partial record', { [FOREIGN]: '{"pi' }],
  ['a huge record', { [FOREIGN]: Buffer.alloc(5e6, '[') }],
  ['a record of a later format', { 'v2.unknown': '{}' }],
])('a lock with %s is respected while fresh, and taken once stale', async (_, records) => {
  const [fresh, stale] = [planted(records, 5000), planted(records, 15_000)];
  expect(await holders(fresh, soft)).toMatchObject([{ mode: 'exclusive' }]);
  expect([tries(fresh), tries(stale), s.siblings(stale)]).toEqual([false, true, ['data']]);
});

test("a contender's short `stale` does not shorten the holder's", () => {
  expect(tries(planted({ [FOREIGN]: '' }, 5000), { stale: 100 })).toBe(false);
});

test('a coarse date is given slack, and a future one has to be seen standing still', async () => {
  const coarse = planted({}, 0);
  fs.utimesSync(`${coarse}.lock`, 1, Math.floor(Date.now() / 1000));
  const future = planted({}, -3_600_000);
  expect([tries(coarse, { stale: 1 }), tries(future, { stale: 50 })]).toEqual([false, false]);
  await (await new Mutex(future, { ...soft, stale: 50 }).lock()).unlock();
});

describe('a lock that is dated a day ahead', () => {
  const DAY = 86_400_000;
  /** One try by a thread that knows nothing of earlier ones. */
  const newcomerSees = (file) => s.inWorker().sees(file, soft);
  const backdateNote = (file) =>
    fs.utimesSync(`${file}.lock.seen`, 1, new Date(Date.now() - 15_000));

  test('is taken once anybody has seen it unchanged for `stale`', async () => {
    const file = planted({ [FOREIGN]: '' }, -DAY);
    const { mtimeMs } = fs.statSync(`${file}.lock`);
    expect([await newcomerSees(file), await newcomerSees(file)]).toEqual([
      'exclusive',
      'exclusive',
    ]);
    expect(fs.statSync(`${file}.lock`).mtimeMs).toBe(mtimeMs);
    backdateNote(file);
    expect([await newcomerSees(file), s.siblings(file)]).toEqual(['unlocked', ['data']]);
  });

  test('is not taken after another heartbeat', () => {
    const file = planted({ [FOREIGN]: '' }, -DAY);
    expect(tries(file)).toBe(false);
    backdateNote(file);
    fs.utimesSync(path.join(`${file}.lock`, FOREIGN), 1, new Date(Date.now() + DAY + 1000));
    expect([tries(file), tries(file)]).toEqual([false, false]);
  });

  test('is not kept by a note that is dated ahead too', () => {
    const file = planted({ [FOREIGN]: '' }, -DAY);
    tries(file);
    fs.utimesSync(`${file}.lock.seen`, 1, new Date(Date.now() + DAY));
    expect(tries(file)).toBe(false);
    expect(fs.statSync(`${file}.lock.seen`).mtimeMs).toBeLessThan(Date.now() + DAY / 2);
  });
});

describe('EPERM, as Windows gives for what is being deleted,', () => {
  /** Has each of the calls of node:fs fail so many times on the lock's folder, and then tries. */
  const tryRefused = ({ fs, Mutex }, file, names, times, timeout = 0) => {
    const real = { ...fs };
    const refuse =
      (name, left = times) =>
      (target, ...rest) => {
        if (!String(target).startsWith(`${file}.lock`) || left-- <= 0)
          return real[name](target, ...rest);
        throw Object.assign(new Error('EPERM'), { code: 'EPERM' });
      };
    for (const name of names) fs[name] = refuse(name);
    return new Mutex(file, { backend: 'soft', stale: 20 })
      .lock({ timeout })
      .then(
        (hold) => hold.unlock().then(() => 'locked'),
        (error) => error.code,
      )
      .finally(() => names.forEach((name) => (fs[name] = real[name])));
  };

  test('is contention while it passes, at every step', async () => {
    const other = s.inProcess();
    expect(await other.run(tryRefused, s.tempFile(), ['mkdirSync'], 2)).toBe('locked');
    expect(await other.run(tryRefused, s.tempFile(), ['openSync'], 2)).toBe('locked');
    for (const name of ['mkdirSync', 'lstatSync', 'readdirSync', 'renameSync']) {
      const file = planted({ [FOREIGN]: '' }, 60_000);
      expect([name, await other.run(tryRefused, file, [name], 9, 30_000)]).toEqual([
        name,
        'locked',
      ]);
    }
    const pending = ['mkdirSync', 'lstatSync'];
    expect(await other.run(tryRefused, s.tempFile(), pending, 1e9)).toBe('ELOCKED');
  });

  test('is an error where there is no folder, or when it lasts', async () => {
    const other = s.inProcess();
    expect(await other.run(tryRefused, s.tempFile(), ['mkdirSync'], 1e9, 30_000)).toBe('EPERM');
    if (!s.THOROUGH) return;
    expect(await other.run(tryRefused, planted({}, 0), ['mkdirSync'], 1e9, 30_000)).toBe('EPERM');
  });
});

test("a contender's own clock does not matter", async () => {
  const [file, other] = [planted({ [FOREIGN]: '' }, 0), s.inProcess()];
  await other.run(() => void (Date.now = () => 4e12));
  expect(await other.take('tryLock', file, soft)).toBe(false);
});

test("a folder of somebody's files is not taken for a lock", () => {
  const file = planted({ 'a.txt': 'a', 'b.txt': 'b' }, 60_000);
  expect(() => tries(file)).toThrow(/not a lock's/);
  expect(fs.readdirSync(`${file}.lock`)).toEqual(['a.txt', 'b.txt']);
});

test('of many processes that find one abandoned lock, exactly one takes it', async () => {
  const crowd = s.inProcesses(5);
  const [template, victim] = [s.tempFile(), s.inProcess()];
  await victim.take('lock', template, soft);
  await victim.kill();
  const [dead] = fs.readdirSync(`${template}.lock`);
  const rush = ({ Mutex }, file, start) => {
    while (Date.now() < start);
    return new Mutex(file, { backend: 'soft' }).tryLock();
  };
  for (let round = 0; round < 30; round++) {
    const file = planted({ [round % 2 ? dead : FOREIGN]: '' }, 60_000);
    const won = await Promise.all(crowd.map((actor) => actor.run(rush, file, Date.now() + 5)));
    expect(won.filter(Boolean)).toHaveLength(1);
  }
});

s.unix('SIGSTOP')('a holder that is stopped on this host still holds', async () => {
  const [file, other, options] = [s.tempFile(), s.inProcess(), { ...soft, stale: 20 }];
  await other.take('lock', file, options);
  await other.stop();
  await expect(new Mutex(file, options).lock({ timeout: 200 })).rejects.toMatchObject({
    code: 'ELOCKED',
  });
  other.peer.kill('SIGCONT');
  await other.run(({ my }) => my.hold.verify());
});

inContainers('two containers with one host name and pid respect the heartbeat', async () => {
  const [file, options] = [s.tempFile(), { ...soft, stale: 1000 }];
  const [first, second] = [0, 1].map(() => s.inProcess({ wrapper: CONTAINER }));
  expect(await Promise.all([first, second].map((one) => one.run(() => process.pid)))).toEqual([
    1, 1,
  ]);
  await first.take('lock', file, options);
  await expect(second.take('lock', file, { ...options, timeout: 1500 })).rejects.toThrow(
    /timed out/,
  );
});

for (const notices of ['its heartbeat', 'a write']) {
  inContainers(
    `a paused holder elsewhere learns from ${notices}, and spares its successor`,
    async () => {
      const [file, options] = [s.tempFile('old'), { ...soft, stale: 100 }];
      const [paused, resume] = [s.inProcess({ wrapper: CONTAINER }), s.tempFile()];
      await paused.take('lock', file, options);
      const outcome = paused.run(
        async ({ my, fs, failure, until }, resume, waits) => {
          while (!fs.existsSync(resume));
          if (waits) await until(() => my.hold.lost.aborted);
          const { code } = await failure(my.mutex.write('late'));
          await my.mutex.unlock();
          return [code, my.hold.lost.aborted, my.mutex.state];
        },
        resume,
        notices === 'its heartbeat',
      );
      const successor = await new Mutex(file, options).lock();
      fs.writeFileSync(resume, '');
      expect(await outcome).toEqual(['ELOST', true, 'unlocked']);
      await successor.verify();
      expect(await successor.readFile('utf8')).toBe('old');
      await successor.unlock();
    },
  );
}

test('a rename that comes after its lease has ended replaces nothing', async () => {
  const [file, paused] = [s.tempFile('["old"]'), s.inProcess()];
  const late = paused.run(({ fs, updateJson, failure, emit, my }, file) => {
    const { rename } = fs;
    fs.rename = (...args) => {
      fs.rename = rename;
      my.rename = () => rename(...args);
      emit('renaming');
    };
    // Without a flush, the rename goes through the thread pool.
    const options = { backend: 'soft', fsync: false };
    return failure(updateJson(file, (list) => [...list, 'late'], options));
  }, file);
  await paused.next('renaming');
  // As if the lease had run out, which takes the helpers ten seconds.
  fs.rmSync(`${file}.lock`, { recursive: true });
  const update = async (list) => {
    await paused.run(({ my }) => my.rename());
    expect(await late).toMatchObject({ code: 'ELOST' });
    return [...list, 'successor'];
  };
  expect(await updateJson(file, update, soft)).toEqual(['old', 'successor']);
  expect(s.siblings(file)).toEqual(['data']);
});

test('process.exit takes the record along', async () => {
  const [file, other] = [s.tempFile(), s.inProcess()];
  await other.take('lock', file, soft);
  other.run(() => process.exit());
  await other.exited;
  expect(s.siblings(file)).toEqual(['data']);
});

s.unix('symlinks for everybody')(
  'the file that is opened is the one whose lease is held',
  async () => {
    const [before, after, link] = [s.tempFile('before'), s.tempFile('after'), s.tempFile()];
    fs.symlinkSync(before, link);
    const lockAcrossChange = async ({ fs, Mutex, repoint }, link, after) => {
      const { mkdirSync } = fs;
      fs.mkdirSync = (...args) => {
        fs.mkdirSync = mkdirSync;
        repoint(link, after);
        return mkdirSync(...args);
      };
      return (await new Mutex(link, { backend: 'soft' }).lock({ timeout: 0 })).readFile('utf8');
    };
    expect(await s.inProcess().run(lockAcrossChange, link, after)).toBe('after');
    expect([tries(before), tries(after)]).toEqual([true, false]);
  },
);

s.unix('symlinks for everybody')('so it is when the symlink changes back and forth', async () => {
  const [first, second, link] = [s.tempFile('first'), s.tempFile('second'), s.tempFile()];
  fs.symlinkSync(first, link);
  // The addon finds the second file whenever it looks, and node:fs the first, for one try.
  const lockAcrossChanges = async ({ fs, Mutex, repoint }, link, first, second) => {
    const { readlinkSync } = fs;
    let left = 2;
    fs.readlinkSync = (...args) => {
      if (left-- <= 0) return readlinkSync(...args);
      repoint(link, second);
      return first;
    };
    return (await new Mutex(link, { backend: 'soft' }).lock({ timeout: 0 })).readFile('utf8');
  };
  expect(await s.inProcess().run(lockAcrossChanges, link, first, second)).toBe('second');
  expect([tries(first), tries(second)]).toEqual([true, false]);
});

test('a record that could not be removed is removed later', async () => {
  const [file, other] = [s.tempFile(), s.inProcess()];
  await other.take('lock', file, soft);
  const failed = await other.run(({ fs, my, failure }) => {
    const { unlinkSync } = fs;
    fs.unlinkSync = () => {
      fs.unlinkSync = unlinkSync;
      throw Object.assign(new Error('the server is away'), { code: 'EIO' });
    };
    return failure(my.mutex.unlock());
  });
  expect(failed).toMatchObject({ code: 'EIO' });
  await (await new Mutex(file, soft).lock({ timeout: 10_000 })).unlock();
});

test('a writer whose heartbeat has noticed the loss still deletes its temporary file', async () => {
  const file = s.tempFile('old');
  async function* source() {
    yield 'new';
    fs.rmSync(`${file}.lock`, { recursive: true });
    // This is granted once the writer has given up its lease.
    await withLock(file, () => {}, soft);
  }
  const { code } = await s.failure(writeLocked(file, source(), soft));
  // The note of its name is the next writer's to delete.
  const left = ['data', 'data.lock.tmp'];
  expect([code, s.text(file), s.siblings(file)]).toEqual(['ELOST', 'old', left]);
});

test("a writer whose lease has ended does not take its successor's temporary name", async () => {
  const [file, paused] = [s.tempFile('["old"]'), s.inProcess()];
  const late = paused.run(({ fs, updateJson, failure }, file) => {
    const loseLease = (list) => (fs.rmSync(`${file}.lock`, { recursive: true }), list);
    return failure(updateJson(file, loseLease, { backend: 'soft' }));
  }, file);
  expect([await late, s.siblings(file)]).toMatchObject([{ code: 'ELOST' }, ['data']]);
});

s.unlessWine('cannot rename over an open file')(
  'nor does one that makes its temporary name late stop its successor',
  async () => {
    const [file, paused] = [s.tempFile('["old"]'), s.inProcess()];
    const late = paused.run(({ fs, updateJson, failure, emit, my }, file) => {
      const { open, close } = fs;
      fs.open = (...args) => {
        fs.open = open;
        my.open = () => open(...args);
        emit('naming');
      };
      fs.close = (fd, done) => {
        fs.close = close;
        my.goOn = done;
        close(fd, () => emit('named'));
      };
      return failure(updateJson(file, (list) => [...list, 'late'], { backend: 'soft' }));
    }, file);
    await paused.next('naming');
    fs.rmSync(`${file}.lock`, { recursive: true });
    const update = async (list) => {
      await Promise.all([paused.next('named'), paused.run(({ my }) => my.open())]);
      expect(s.siblings(file)).toContain('data.lock.tmp');
      return [...list, 'successor'];
    };
    await updateJson(file, update, soft);
    await paused.run(({ my }) => my.goOn());
    expect([await late, JSON.parse(s.text(file)), s.siblings(file)]).toMatchObject([
      { code: 'ELOST' },
      ['old', 'successor'],
      ['data'],
    ]);
  },
);
