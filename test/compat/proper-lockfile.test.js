// What fs-mutex/proper-lockfile does better than the library that it stands in for, and the two together.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { constants } = require('node:os');
const path = require('node:path');
const { setTimeout } = require('node:timers/promises');
const { updateJson } = require('../..');
const s = require('../support');
const { client, OURS, REAL, withReal } = require('../support/lockfile');

/** Longer than a test may take, so that nothing is explained by a folder going stale or by a pause ending. */
const PATIENT = { stale: 600_000, retries: { retries: 1, minTimeout: 600_000 } };
const clients = (count, library = OURS) =>
  Promise.all(Array.from({ length: count }, () => client(library)));
const guardOf = (file) => `${file}.lock.fs-mutex`;
const makeStale = (file) => fs.utimesSync(`${file}.lock`, 1e9, 1e9);

/** The way of macOS, Windows and network file systems, where the note describes the folder. */
async function remoteClient(options) {
  const actor = await client(OURS, options);
  await actor.run(({ RWMutex }) => {
    RWMutex[Symbol.for('fs-mutex.shared')].isLocal = function* () {
      yield* [];
      return false;
    };
  });
  return actor;
}

const PLACES = [['a local disk', () => client(OURS)]];
if (s.LINUX) PLACES.push(['another file system', remoteClient]);

describe.each(PLACES)('on %s', (_, start) => {
  const several = (count) => Promise.all(Array.from({ length: count }, () => start()));

  test('a waiter wakes at a release, and at a kill', async () => {
    const [file, [a, b]] = [s.tempFile(''), await several(2)];
    await a.call('lock', file, PATIENT);
    for (const [holder, waiter, end] of [
      [a, b, 'release'],
      [b, a, 'kill'],
    ]) {
      const waiting = waiter.call('lock', file, PATIENT);
      expect(await s.isPending(waiting)).toBe(true);
      await holder[end]();
      expect(await waiting).toBe('locked');
    }
    await a.release();
    expect(s.siblings(file)).toEqual(['data']);
  });

  test('a holder is alive however old its folder, and dead however new', async () => {
    const [file, [holder, other]] = [s.tempFile(''), await several(2)];
    await holder.call('lock', file, { stale: 600_000 });
    const looks = async () => [
      await other.call('check', file),
      await other.call('checkSync', file),
      await other.call('lockSync', file),
    ];
    const anHourLater = ({ my }) => {
      my.now = Date.now;
      Date.now = () => my.now() + 3_600_000;
    };
    await other.run(anHourLater);
    expect(await looks()).toEqual([true, true, 'ELOCKED']);
    await other.run(({ my }) => void (Date.now = my.now));
    await holder.kill();
    // Windows frees a dead process's locks a little later.
    await s.until(async () => !(await other.call('check', file, { stale: 600_000 })));
    expect(await looks()).toEqual([false, false, 'locked']);
  });

  test("a dead holder's note does not give away the next client's folder", async () => {
    const [file, [dead, next]] = [s.tempFile(''), await several(2)];
    await dead.call('lock', file);
    await dead.kill();
    fs.rmdirSync(`${file}.lock`);
    fs.mkdirSync(`${file}.lock`);
    expect([await next.call('check', file), await next.call('lock', file)]).toEqual([
      true,
      'ELOCKED',
    ]);
  });

  test('a release spares the folder of a successor', async () => {
    const [file, holder] = [s.tempFile(''), await start()];
    await holder.call('lock', file);
    fs.mkdirSync(`${file}.next`);
    fs.rmdirSync(`${file}.lock`);
    fs.renameSync(`${file}.next`, `${file}.lock`);
    makeStale(file);
    await holder.release();
    expect(s.siblings(file)).toEqual(['data', 'data.lock']);
  });

  test('a stale folder has one taker', async () => {
    const [file, crowd] = [s.tempFile(''), await several(3)];
    for (let round = 0; round < (s.THOROUGH ? 500 : 10); round++) {
      fs.mkdirSync(`${file}.lock`);
      makeStale(file);
      const results = await Promise.all(crowd.map((one) => one.call('lock', file)));
      expect(results.toSorted()).toEqual(['ELOCKED', 'ELOCKED', 'locked']);
      await crowd[results.indexOf('locked')].release();
    }
  });
});

test('a holder whose loop was blocked past stale goes on, and is replaced after a later kill', async () => {
  const [file, holder, other] = [s.tempFile(''), await remoteClient(), await remoteClient()];
  await holder.call('lock', file, { stale: 2000 });
  const mtime = () => fs.statSync(`${file}.lock`).mtimeMs;
  const [first, go] = [mtime(), s.tempFile()];
  const blocked = holder.run(({ fs }, go) => {
    while (!fs.existsSync(go)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  }, go);
  await s.until(() => Date.now() > first + 2050);
  expect(await other.call('lock', file, { stale: 2000 })).toBe('ELOCKED');
  fs.writeFileSync(go, '');
  await blocked;
  await s.until(() => mtime() !== first);
  // Windows lets nobody else read the note.
  if (s.WINDOWS) await setTimeout(300);
  else await s.until(() => s.text(guardOf(file)).includes(` ${mtime()}\n`));
  expect(await holder.run(({ my }) => my.compromised)).toBeUndefined();
  await holder.kill();
  expect(await other.call('lock', file, PATIENT)).toBe('locked');
});

s.linux('sticky note')(
  'a kill just after the mkdir, or just before the rmdir, costs no wait',
  async () => {
    const [file, next] = [s.tempFile(''), await client(OURS)];
    for (const name of ['mkdirSync', 'rmdirSync']) {
      const victim = await client(OURS);
      void victim.run(
        ({ fs, my }, name, file) => {
          const real = fs[name];
          fs[name] = (...args) => {
            if (name === 'mkdirSync') real(...args);
            process.kill(process.pid, 'SIGKILL');
          };
          my.lib.lockSync(file)();
        },
        name,
        file,
      );
      expect([await victim.exited, s.siblings(file)]).toEqual([
        'SIGKILL',
        expect.arrayContaining(['data.lock']),
      ]);
      expect(await next.call('lock', file)).toBe('locked');
      await next.release();
    }
  },
);

test("another machine's note is not believed", async () => {
  const [file, dead, next] = [s.tempFile(''), await remoteClient(), await remoteClient()];
  await dead.call('lock', file);
  await dead.kill();
  await s.until(async () => !(await next.call('check', file)));
  fs.writeFileSync(guardOf(file), s.text(guardOf(file)).replace(/folder \S+/, 'folder far'));
  expect(await next.call('lock', file)).toBe('ELOCKED');
});

s.unix('deleting of open files')('a deleted guard leaves the folder in force', async () => {
  const [file, [holder, other]] = [s.tempFile(''), await clients(2)];
  await holder.call('lock', file);
  fs.unlinkSync(guardOf(file));
  expect([await other.call('lock', file), await other.call('lock', file)]).toEqual([
    'ELOCKED',
    'ELOCKED',
  ]);
  await holder.release();
  expect(s.siblings(file)).toEqual(['data']);
});

s.unix('FIFOs')("whatever sits in the guard's place is left alone, as is the target", async () => {
  const [one, victim] = [await client(OURS), s.tempFile('')];
  fs.utimesSync(victim, 1, 1);
  for (const put of [
    (at) => fs.symlinkSync(victim, at),
    (at) => fs.writeFileSync(at, 'somebody else'),
    (at) => execFileSync('mkfifo', [at]),
  ]) {
    const file = s.tempFile();
    // Opening it would block.
    execFileSync('mkfifo', [file]);
    put(guardOf(file));
    const before = fs.lstatSync(guardOf(file));
    expect([await one.call('lock', file), await one.call('lock', file)]).toEqual([
      'locked',
      'ELOCKED',
    ]);
    await one.release();
    expect(fs.lstatSync(guardOf(file))).toMatchObject({ size: before.size, ino: before.ino });
  }
  expect(fs.statSync(victim).mtimeMs).toBe(1000);
});

test('a terminated Worker is replaced', async () => {
  const [file, other] = [s.tempFile(''), await client(OURS)];
  const worker = await client(OURS, undefined, s.inWorker());
  await worker.call('lock', file);
  await worker.kill();
  expect(await other.call('lock', file, PATIENT)).toBe('locked');
});

test('tasks take turns, the event loop turns, and waiters that give up leave nothing', async () => {
  const [file, one] = [s.tempFile(''), await client(OURS)];
  const result = await one.run(
    async ({ my }, file, patient) => {
      let [count, ticked] = [0, false];
      const add = async (options) => {
        const release = await my.lib(file, options);
        const seen = count;
        await new Promise(setImmediate);
        count = seen + 1;
        await release();
      };
      const hasty = (minTimeout) =>
        add({ retries: { retries: 1, minTimeout } }).then(
          () => 1,
          () => 0,
        );
      const tasks = Array.from({ length: 200 }, (_, i) => (i % 2 ? hasty(3 * i) : add(patient)));
      const done = (await Promise.all(tasks)).reduce((sum, added = 1) => sum + added, 0);
      setTimeout(() => (ticked = true), 1);
      while (!ticked) await (await my.lib(file))();
      return count - done;
    },
    file,
    PATIENT,
  );
  expect([result, s.siblings(file)]).toEqual([0, ['data']]);
});

s.linux('passing on')(
  'a new folder is passed on to a waiter, and not to one who was killed',
  async () => {
    const [file, [holder, waiter, victim]] = [s.tempFile(''), await clients(3)];
    const freeze = ({ fs }, file) => {
      const { mtimeMs } = fs.statSync(`${file}.lock`);
      Date.now = () => mtimeMs;
    };
    const announced = () => s.until(() => fs.existsSync(`${guardOf(file)}-wait`));
    await holder.call('lock', file, PATIENT);
    const { mtimeMs } = fs.statSync(`${file}.lock`);
    for (const one of [holder, waiter]) await one.run(freeze, file);
    const waiting = waiter.call('lock', file, PATIENT);
    await announced();
    // The reply comes after the announcement is complete.
    await waiter.run(() => {});
    await holder.release();
    expect([await waiting, fs.statSync(`${file}.lock`).mtimeMs]).toEqual(['locked', mtimeMs]);
    void victim.call('lock', file, PATIENT);
    await announced();
    await victim.kill();
    await waiter.release();
    expect(s.siblings(file)).toEqual(['data']);
  },
);

describe('at exit', () => {
  const ENDINGS = [
    ['an empty event loop', () => process.disconnect(), 0],
    ['process.exit', () => process.exit(3), 3],
    [
      "a listener's own unlock",
      ({ my }, file) => {
        process.on('exit', () => my.lib.unlockSync(file));
        process.exit(4);
      },
      4,
    ],
  ];
  for (const signal of s.WINDOWS ? [] : ['SIGINT', 'SIGHUP']) {
    ENDINGS.push([signal, `() => void process.kill(process.pid, '${signal}')`, signal]);
  }

  test.each(ENDINGS)('%s leaves nothing', async (_, end, status) => {
    const [file, holder] = [s.tempFile(''), await client(OURS)];
    await holder.call('lock', file);
    void holder.run(`(...args) => new Promise(() => (${end})(...args))`, file);
    expect([await holder.exited, s.siblings(file)]).toEqual([status, ['data']]);
  });

  s.unix('signals')("the program's own listener keeps it running, with its lock", async () => {
    const [file, holder] = [s.tempFile(''), await client(OURS)];
    await holder.call('lock', file);
    await holder.run(() => new Promise((go) => process.on('SIGTERM', go).kill(process.pid)));
    expect(await holder.call('unlock', file)).toBe('done');
  });

  (s.WINDOWS ? s.unix('signals') : withReal)(
    'a signal ends a program with both libraries',
    async () => {
      const [file, other, holder] = [s.tempFile(''), s.tempFile(''), await client(OURS)];
      await holder.call('lock', file);
      await holder.run((_, real, other) => void require(real).lockSync(other), REAL, other);
      holder.peer.kill('SIGTERM');
      expect(await holder.exited).toBe('SIGTERM');
      expect([file, other].map(s.siblings)).toEqual([['data'], ['data']]);
    },
  );

  test('an unref wait does not keep the process, and a lost lock is an uncaught exception', async () => {
    const [file, [holder, waiter]] = [s.tempFile(''), await clients(2)];
    await holder.run(async ({ emit, my }, file) => {
      process.on('uncaughtException', ({ code }, origin) => emit('uncaught', [code, origin]));
      await my.lib(file, { update: 1000 });
    }, file);
    void waiter.run(({ my }, file) => {
      process.disconnect();
      return my.lib(file, { retries: { forever: true, unref: true } });
    }, file);
    expect(await waiter.exited).toBe(0);
    const uncaught = holder.next('uncaught');
    fs.rmdirSync(`${file}.lock`);
    expect(await uncaught).toEqual(['ECOMPROMISED', 'uncaughtException']);
  });
});

describe('as `fs`, node:fs in another object', () => {
  test.each([
    ['a namespace', `import('node:fs')`],
    [
      "tsc's namespace",
      `Object.defineProperties({ default: fs }, Object.fromEntries(
         Object.keys(fs).map((key) => [key, { enumerable: true, get: () => fs[key] }])))`,
    ],
    ['a copy', '({ ...fs })'],
  ])('%s takes the kernel lock', async (_, source) => {
    const [file, [holder, next]] = [s.tempFile(''), await clients(2)];
    const take = `async ({ fs, my }, file, options) =>
      void (await my.lib(file, { ...options, fs: await ${source} }))`;
    await holder.run(take, file, PATIENT);
    await holder.kill();
    await next.run(take, file, PATIENT);
    expect(s.siblings(file)).toEqual(['data', 'data.lock', 'data.lock.fs-mutex']);
  });

  test('a function that is put in a copy later is called', async () => {
    const code = await (
      await client(OURS)
    ).run(async ({ fs, my }, file) => {
      const copy = { ...fs };
      const release = await my.lib(file, { fs: copy });
      copy.rmdir = (_, callback) => callback({ code: 'EIO' });
      return release().catch(({ code }) => code);
    }, s.tempFile(''));
    expect(code).toBe('EIO');
  });
});

test.each([
  { forever: true, minTimeout: 5, factor: 1, maxRetryTime: 86_400_000 },
  { retries: 999_999, minTimeout: 5, factor: 1 },
  { retries: Infinity, minTimeout: 1, maxTimeout: 2, maxRetryTime: 2e9 },
])('a long schedule is not added up pause by pause: %j', async (retries) => {
  const [file, one] = [s.tempFile(''), await client(OURS)];
  // Each pause that is worked out takes one random number.
  const drawn = await one.run(
    async ({ my }, file, retries) => {
      let drawn = 0;
      Math.random = () => (drawn++, 0);
      setTimeout(await my.lib(file), 20);
      await my.lib(file, { retries: { ...retries, retries: Number(retries.retries) } });
      return drawn;
    },
    file,
    { ...retries, retries: String(retries.retries ?? 10), randomize: true },
  );
  expect(drawn).toBeGreaterThan(0);
  expect(drawn).toBeLessThan(2000);
});

test("the file that updateJson leaves in the folder's place is named, with the way out", async () => {
  const [file, one] = [s.tempFile('0'), await client(OURS)];
  await updateJson(file, (count) => count + 1);
  const advice = /data\.lock is a file, such as updateJson leaves.*delete that file/;
  for (const age of [() => {}, makeStale]) {
    age(file);
    for (const call of [
      ({ my }, file) => my.lib.lockSync(file),
      ({ my }, file) => my.lib(file, { retries: [1, 1] }),
      ({ fs, my }, file) => my.lib(file, { fs: { ...fs, utimes() {} } }),
    ]) {
      await expect(one.run(call, file)).rejects.toThrow(advice);
    }
  }
  expect(s.siblings(file)).toEqual(['data', 'data.lock']);
  fs.rmSync(`${file}.lock`);
  expect(await one.call('lock', file)).toBe('locked');
});

describe('the plain protocol', () => {
  async function expectPlain(one) {
    const [file, other] = [s.tempFile(''), await client(OURS)];
    expect(await one.call('lock', file)).toBe('locked');
    expect([await other.call('lock', file), await one.call('check', file)]).toEqual([
      'ELOCKED',
      true,
    ]);
    expect(s.siblings(file)).toEqual(['data', 'data.lock']);
    await one.release();
    await other.call('lock', file);
    expect(await one.call('lockSync', file)).toBe('ELOCKED');
    await other.release();
    expect(await one.call('lockSync', file)).toBe('locked');
    await one.release();
    expect(s.siblings(file)).toEqual(['data']);
  }

  test('with no addon', async () => {
    if (s.LINUX) await expectPlain(await remoteClient({ execArgv: ['--no-addons'] }));
    await expectPlain(await client(OURS, { execArgv: ['--no-addons'] }));
  });

  s.needs('a C compiler', () => s.works('cc', '--version'))('with no kernel locks', async () => {
    const shim = s.tempFile();
    execFileSync('cc', ['-shared', '-fPIC', '-o', shim, require.resolve('../support/no-locks.c')]);
    const LD_PRELOAD = `${process.env.LD_PRELOAD ?? ''} ${shim}`;
    await expectPlain(
      await client(OURS, { env: { LD_PRELOAD, LOCK_ERRNO: constants.errno.ENOLCK } }),
    );
  });
});

s.asRoot('a second user replaces a dead holder, and is replaced in turn', async () => {
  const [file, users] = [s.tempFile(''), await clients(3)];
  fs.chmodSync(path.dirname(file), 0o777);
  for (const [index, user] of users.entries()) {
    await user.run((_, uid) => process.setuid(uid), 60_001 + index);
    expect(await user.call('lock', file)).toBe('locked');
    if (user === users.at(-1)) await user.release();
    else await user.kill();
  }
  expect(s.siblings(file)).toEqual(['data']);
});

test('import has the default and the names, from the same copy of fs-mutex', async () => {
  const result = await s.inProcess().run(async () => {
    const name = 'fs-mutex/proper-lockfile';
    const url = require('node:url').pathToFileURL(require.resolve(name));
    const { default: main, ...named } = await import(url);
    const children = require.cache[require.resolve(name)].children.map(({ id }) => id);
    return [
      main === require(name),
      Object.keys(main).every((key) => named[key] === main[key]),
      children.includes(require.resolve('fs-mutex')),
    ];
  });
  expect(result).toEqual([true, true, true]);
});

describe('beside the real library', () => {
  withReal('each keeps the other out, and takes over from it after a crash', async () => {
    for (const order of [
      [OURS, REAL],
      [REAL, OURS],
    ]) {
      const [file, [first, second]] = [
        s.tempFile(''),
        await Promise.all(order.map((one) => client(one))),
      ];
      await first.call('lock', file);
      expect([await second.call('lock', file), await second.call('check', file)]).toEqual([
        'ELOCKED',
        true,
      ]);
      await first.kill();
      makeStale(file);
      expect(await second.call('lock', file, { retries: 3 })).toBe('locked');
    }
  });

  // A real client that takes a stale folder can remove its successor, whatever that one does. So
  // here only ours find a folder stale.
  withReal('a crowd under kills has one holder at a time', async () => {
    const [file, log] = [s.tempFile(''), s.tempFolder()];
    const join = async (library) => {
      const member = await client(library);
      const worked = member.next('worked');
      void member.run(
        async ({ emit, logHold, my }, file, log, stale) => {
          const retries = { forever: true, minTimeout: 1, maxTimeout: 3 };
          for (let turn = 1; ; turn++) {
            const release = await my.lib(file, { retries, stale, update: 1000 });
            await logHold(log, 'exclusive');
            await release();
            if (turn === 10) emit('worked');
            if (turn % 4 === 0) await new Promise((go) => setTimeout(go, 10));
          }
        },
        file,
        log,
        library === OURS ? 2000 : 600_000,
      );
      await worked;
      return member;
    };
    const libraries = [OURS, OURS, REAL];
    const crowd = await Promise.all(libraries.map(join));
    // A killed real client costs the others two seconds.
    const kills = s.THOROUGH ? 12 : 2;
    for (let round = 0; round < kills; round++) {
      await crowd[round % 3].kill();
      crowd[round % 3] = await join(libraries[round % 3]);
    }
    await Promise.all(crowd.map((member) => member.kill()));
    const { holds, overlaps } = s.readHolds(log);
    expect([holds >= 10 * (3 + kills), overlaps]).toEqual([true, 0]);
  });
});
