// A release and Python's filelock, beside today's calls where those have no sidecar, have
// one of another user's, or use a name that is new.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const u = require('../../support/users');
const s = require('./versions');

const { startOld } = s;
const withMounts = s.needs(
  'root',
  () => process.getuid() === 0 && s.works(...u.OWN_MOUNTS, 'true'),
);
const withFilelock = s.needs(
  "root and Python's filelock",
  () => process.getuid() === 0 && s.works(s.PYTHON, '-c', 'import filelock'),
);
const KERNEL = ['flock', 'fcntl'];

const update = ({ updateJson }, stay, file, options) => updateJson(file, stay, options);
const hold = ({ withLock }, stay, file, options) => withLock(file, stay, options);
const everyCall = (options) => [
  ['readJson', options],
  ['writeLocked', '0', options],
  ['appendJson', 0, options],
];

const ACQUIRE = `import filelock, os, sys
path = sys.argv[1]
lock = filelock.FileLock(path + '.lock')
lock.acquire(timeout=0)
def pause(): print(); sys.stdin.read()
`;
const python = (code, file, wrapper = []) => [...wrapper, s.PYTHON, '-uc', ACQUIRE + code, file];

/** Resolves once Python has the lock and has called `pause`, with the function that resumes it. */
async function inPython(...args) {
  const [command, ...rest] = python(...args);
  const program = spawn(command, rest, { stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(program, 'exit');
  await Promise.race([once(program.stdout, 'data'), exited]);
  return async () => {
    program.stdin.end();
    expect(await exited).toEqual([0, null]);
  };
}

for (const [place, script] of Object.entries(u.PLACES)) {
  withMounts(
    `in ${place}, a user's calls and the old ones of root exclude each other`,
    async () => {
      const alice = await u.become(s.inProcess({ wrapper: u.OWN_MOUNTS }), u.ALICE);
      const old = startOld({ wrapper: u.mountsOf(alice) });
      for (const backend of KERNEL) {
        const [file, options] = [s.tempFile(), { backend, timeout: 0 }];
        const inPlace = { ...options, atomic: false };
        u.shell(alice, script, file);

        await s.inside(alice, update, file, inPlace);
        expect(await old.sees(file, { backend })).toBe('exclusive');
        for (const [name, ...args] of everyCall(options)) {
          // An old writer that cannot create the sidecar does not get as far as the lock.
          await expect(s.call(old, name, file, ...args)).rejects.toMatchObject({
            code: expect.stringMatching(
              /inode|read-only/.test(place) ? /ELOCKED|ENOSPC|EROFS/ : 'ELOCKED',
            ),
          });
        }
        await s.leave(alice, 2);

        u.shell(alice, '[ ! -e "$1.lock" ] || rm "$1.lock"', file);
        await s.inside(old, hold, file, options);
        for (const [name, ...args] of [...everyCall(options), ['writeLocked', '0', inPlace]]) {
          await s.expectLocked(s.call(alice, name, file, ...args));
        }
        await s.leave(old);
        expect(await s.call(alice, 'readJson', file, options)).toBe(2);
      }
    },
  );

  // Elsewhere not even root can create the file that Python locks.
  if (/inode|read-only/.test(place)) continue;
  withFilelock(`in ${place}, so do they and Python's, once its file is there`, async () => {
    const [alice, file] = [
      await u.become(s.inProcess({ wrapper: u.OWN_MOUNTS }), u.ALICE),
      s.tempFile(),
    ];
    const [options, wrapper] = [{ timeout: 0 }, u.mountsOf(alice)];
    u.shell(alice, script, file);
    const resume = await inPython('pause()', file, wrapper);
    for (const [name, ...args] of everyCall(options)) {
      await s.expectLocked(s.call(alice, name, file, ...args));
    }
    await resume();
    await s.inside(alice, update, file, { atomic: false });
    expect(s.works(...python('', file, wrapper))).toBe(false);
    await s.leave(alice, 2);
    expect(s.works(...python('', file, wrapper))).toBe(true);
  });
}

withFilelock("what root's call leaves is usable by the owner's old calls and Python", async () => {
  const [root, old] = await Promise.all([
    u.become(s.inProcess(), 0),
    u.become(startOld(), u.ALICE),
  ]);
  const createFile = () => u.inFolder(u.give(s.tempFile('1'), u.ALICE, 0o600), u.ALICE, 0o700);
  for (const backend of s.BACKENDS) {
    const file = createFile();
    await s.inside(root, update, file, { backend, mode: 0o600 });
    await s.expectLocked(s.call(old, 'readJson', file, { backend, timeout: 0 }));
    await (backend === 'soft' ? root.kill() : s.leave(root, 2));
    await s.call(old, 'writeLocked', file, '3', { backend, timeout: 0 });
    const asAlice = ['setpriv', `--reuid=${u.ALICE}`, `--regid=${u.ALICE}`, '--clear-groups'];
    expect(s.works(...python('', file, asAlice))).toBe(true);
  }
});

for (const [ending, code] of [
  ['stays', ''],
  ['is deleted', "os.unlink(path + '.lock')"],
]) {
  withFilelock(`a read is repeated if Python begins in it, and its file ${ending}`, async () => {
    const [file, reader, go] = [s.tempFile('["old", "old"]'), s.inProcess(), s.tempFile()];
    const value = reader.run(
      ({ fs, emit, readJson }, file, go) => {
        for (const name of ['read', 'readSync']) {
          const real = fs[name];
          fs[name] = (...args) => {
            fs[name] = real;
            emit('reading');
            while (!fs.existsSync(go));
            const result = real(...args);
            fs.writeFileSync(`${go}.read`, '');
            while (!fs.existsSync(`${go}.on`));
            return result;
          };
        }
        return readJson(file, { onWait: () => emit('blocked') });
      },
      file,
      go,
    );
    await reader.next('reading');
    const half = `out = open(path, 'r+'); out.write('["new"'); out.flush(); pause()`;
    const resume = await inPython(`${half}; out.write(', "new"]'); out.close(); ${code}`, file);
    fs.writeFileSync(go, '');
    await s.until(() => fs.existsSync(`${go}.read`));
    if (code) await resume();
    fs.writeFileSync(`${go}.on`, '');
    if (!code) await Promise.race([reader.next('blocked'), value]).then(resume);
    expect(await value).toEqual(['new', 'new']);
  });
}

test.each(s.BACKENDS)(
  '%s: an old writer waits out hold.replace, and spares its file',
  async (backend) => {
    const [file, holder, old] = [s.tempFile('["first"]'), s.inProcess(), startOld()];
    await holder.take('lock', file, { backend });
    await s.inside(holder, ({ my }, stay) =>
      my.hold.replace(
        (async function* () {
          yield '["second"';
          yield await stay();
        })(),
      ),
    );
    const blocked = old.next('blocked');
    const updated = old.run(
      ({ updateJson, emit }, file, backend) =>
        updateJson(file, (list) => [...list, 'old'], { backend, onWait: () => emit('blocked') }),
      file,
      backend,
    );
    await blocked;
    await s.leave(holder, ']');
    expect([s.text(file), await s.isPending(updated)]).toEqual(['["second"]', true]);
    await holder.run(({ my }) => my.hold.replace('["third"]'));
    await holder.unlock();
    expect(await updated).toEqual(['third', 'old']);
    expect(s.siblings(file).filter((name) => name !== 'data.lock')).toEqual(['data']);
  },
);

test.each(s.BACKENDS)(
  '%s: old updates, hold.replace and `remove` count exactly',
  async (backend) => {
    const [file, rounds] = [s.tempFile('0'), 60];
    const byUpdate = async ({ updateJson }, file, options, rounds) => {
      while (rounds--) await updateJson(file, (n) => n + 1, { ...options, fsync: false });
    };
    const byReplace = async ({ withLock }, file, options, rounds) => {
      const count = async (hold) =>
        hold.replace(`${Number(await hold.readFile('utf8')) + 1}`, { fsync: false });
      while (rounds--) await withLock(file, count, options);
    };
    const crowd = [
      [startOld(), byUpdate, {}],
      [s.inProcess(), byReplace, {}],
      [s.inProcess(), byUpdate, { remove: true }],
      [s.inProcess(), byUpdate, { remove: true, atomic: false }],
    ];
    await Promise.all(crowd.map(([actor]) => actor.run(() => {})));
    await Promise.all(
      crowd.map(([actor, work, own]) => actor.run(work, file, { backend, ...own }, rounds)),
    );
    expect(Number(s.text(file))).toBe(crowd.length * rounds);
  },
);

test.each(s.BACKENDS)(
  '%s: long names exclude as far as the old version took them',
  async (backend) => {
    const [today, old, options] = [s.inProcess(), startOld(), { backend, timeout: 0 }];
    for (const length of backend === 'soft' ? [250] : [250, 255]) {
      const file = path.join(s.tempFolder(), 'x'.repeat(length));
      fs.writeFileSync(file, '1');
      await s.inside(today, update, file, options);
      expect(await old.sees(file, { backend })).toBe('exclusive');
      if (length === 250) await s.expectLocked(s.call(old, 'readJson', file, options));
      await s.leave(today, 2);
      await s.inside(old, hold, file, options);
      await s.expectLocked(s.call(today, 'writeLocked', file, '3', options));
      await s.leave(old);
    }
  },
);

test('an old process is kept out before and after a lock dated ahead is taken over', async () => {
  const [file, old, today] = [s.tempFile(''), startOld(), s.inProcess()];
  const soft = { backend: 'soft', stale: 600_000 };
  fs.mkdirSync(`${file}.lock`);
  fs.utimesSync(`${file}.lock`, 1, new Date(Date.now() + 86_400_000));
  expect(await s.inProcess().sees(file, soft)).toBe('exclusive');
  expect(await old.sees(file, soft)).toBe('exclusive');
  fs.utimesSync(`${file}.lock.seen`, 1, 1);
  expect(await today.take('tryLock', file, soft)).toBe(true);
  expect(await old.sees(file, soft)).toBe('exclusive');
  await today.unlock();
  expect([await old.sees(file, soft), s.siblings(file)]).toEqual(['unlocked', ['data']]);
});
