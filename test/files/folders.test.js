// Shared files in the folders that users have, as other users and on real mounts.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { KeyedMutex, Mutex, readJson, readLocked, updateJson, withLock } = require('../..');
const s = require('../support');
const { tryCalls } = require('../support/calls');
const { ALICE, become, BOB, give, inFolder, OWN_MOUNTS, ...u } = require('../support/users');

const withMounts = s.needs(
  'root and mount namespaces',
  () => process.getuid() === 0 && s.works(...OWN_MOUNTS, 'true'),
);
const KERNEL = ['flock', 'fcntl'];
// Wine cannot rename over an open file, which hold.replace needs.
const KINDS = ['reads', 'cache', 'writes', ...(s.WINE ? [] : ['replaces']), 'appends'];
const ALL_OK = Object.fromEntries(KINDS.map((kind) => [kind, 'ok']));
const oneLine = (pattern) => expect.stringMatching(new RegExp(`^${pattern}.*$`));

async function user(uid, { wrapper, ...options } = {}) {
  const actor = s.inProcess({ wrapper });
  await actor.run(() => void require('./calls'));
  return become(actor, uid, options);
}

const calls = (actor, ...args) =>
  actor.run((_, args) => require('./calls').tryCalls(...args), args);

/** Appends come last, because they leave something other than one JSON value. */
async function everyKind(attempt) {
  const outcomes = {};
  for (const kind of KINDS) outcomes[kind] = await attempt(kind);
  return outcomes;
}

/** Dies with the lock held, just before the new content would take the file's place. */
async function crash(actor, call, file, options) {
  actor.run(
    ({ fs, updateJson, withLock }, call, file, options) => {
      fs.rename = fs.renameSync = () => process.kill(process.pid, 'SIGKILL');
      if (call === 'updateJson') return updateJson(file, () => 'lost', options);
      return withLock(file, (hold) => hold.replace('"lost"'), options);
    },
    call,
    file,
    options,
  );
  expect(await actor.exited).toBe('SIGKILL');
}

describe('what is left behind', () => {
  test.each(s.BACKENDS)('%s: nothing by a read, or with `remove`', async (backend) => {
    const [file, missing] = [s.tempFile('1'), s.tempFile()];
    expect(await tryCalls('reads', file, { backend })).toBe('ok');
    expect(await tryCalls('reads', missing, { backend })).toMatch(/^(ENOENT: .*data'\n?)+$/);
    expect([s.siblings(file), s.siblings(missing)]).toEqual([['data'], []]);
    await updateJson(file, (n) => n + 1, { backend });
    const options = { backend, remove: true };
    for (const kind of KINDS) {
      expect([await tryCalls(kind, file, options), s.siblings(file)]).toEqual(['ok', ['data']]);
    }
  });

  s.needs('git', () => s.works('git', '--version'))('git goes on after a read', async () => {
    const config = s.tempFile('');
    await readLocked(config);
    execFileSync('git', ['config', '--file', config, 'a.b', 'c']);
    expect(await readLocked(config, { encoding: 'utf8' })).toContain('b = c');
  });

  test("proper-lockfile's folder is named as such", async () => {
    const file = s.tempFile('1');
    fs.mkdirSync(`${file}.lock`);
    for (const kind of ['reads', 'writes', 'appends']) {
      expect(await tryCalls(kind, file)).toEqual(oneLine('EISDIR: .*proper-lockfile.*remove'));
    }
  });
});

describe('a file that cannot be replaced', () => {
  // The cause that the error gives, and that of the soft lock if it cannot be taken.
  const CAUSES = {
    'a closed folder': [
      'EACCES: .*closed to this user',
      'EACCES: .*closed to this user.*cannot create anything',
    ],
    'a sticky folder': ['EPERM: .*sticky folder'],
    'a full disk': ['ENOSPC: .*no space', 'ENOSPC: .*no space'],
    'a disk with no inode left': ['ENOSPC: .*no inode', 'ENOSPC: .*no inode'],
    'a mount of its own': ['EBUSY: .*mount point'],
    'a mount of its own in a read-only folder': ['EROFS: .*read-only', 'EROFS: .*read-only'],
  };

  withMounts('says why, and can be read, appended to and written in place', async () => {
    const alice = await user(ALICE, { wrapper: OWN_MOUNTS });
    for (const [place, [cause, softCause]] of Object.entries(CAUSES)) {
      for (const backend of s.THOROUGH ? s.BACKENDS : ['flock', 'soft']) {
        const file = s.tempFile();
        u.shell(alice, u.PLACES[place], file);
        const attempt = async (kind, options) => [
          place,
          backend,
          await calls(alice, kind, file, { backend, ...options }),
        ];
        const gives = (outcome) => [place, backend, outcome];
        expect(await calls(alice, 'cache', file)).toBe('ok');
        if (backend === 'soft' && softCause) {
          for (const kind of ['reads', 'writes', 'replaces', 'appends']) {
            expect(await attempt(kind)).toEqual(gives(oneLine(`${softCause}.*default backend`)));
          }
        } else {
          expect(await attempt('reads')).toEqual(gives('ok'));
          expect(await attempt('writes')).toEqual(gives(oneLine(`${cause}.*atomic: false`)));
          expect(await attempt('replaces')).toEqual(gives(oneLine(`${cause}.*writeFile`)));
          expect(u.shell(alice, 'cat "$1"', file)).toBe('1');
          expect(await attempt('writes', { atomic: false })).toEqual(gives('ok'));
          expect(await attempt('appends', { remove: true })).toEqual(gives('ok'));
        }
        const content = backend === 'soft' && softCause ? '1' : '4  \n0\n0\n';
        expect(gives(u.shell(alice, 'ls -A "$2"; cat "$1"', file))).toEqual(
          gives(`data\n${content}`),
        );
      }
    }
  });

  withMounts('on a read-only mount, reads work and writes say why not', async () => {
    const alice = await user(ALICE, { wrapper: OWN_MOUNTS });
    for (const sidecar of ['', 'touch "$1.lock";']) {
      const file = s.tempFile();
      u.shell(alice, u.READ_ONLY.replace('; mount', `; ${sidecar} mount`), file);
      for (const backend of KERNEL) {
        const refused = expect.stringMatching(
          /^(E(ROFS|ACCES): .*(read-only|only for reading).*\n?)+$/,
        );
        expect(await everyKind((kind) => calls(alice, kind, file, { backend }))).toEqual({
          ...ALL_OK,
          writes: refused,
          replaces: refused,
          appends: refused,
        });
      }
    }
  });

  s.asRoot(
    'a missing file is not created without a lock, and a write-only one is named',
    async () => {
      const alice = await user(ALICE);
      const missing = inFolder(s.tempFile(), 0, 0o755);
      expect(await calls(alice, 'appends', missing)).toEqual(oneLine("EACCES: .*data'"));
      const log = inFolder(give(s.tempFile('1'), 0, 0o622), 0, 0o755);
      expect(await calls(alice, 'appends', log)).toEqual(oneLine('EACCES: .*allowed to read it'));
    },
  );
});

describe('after another user', () => {
  const shared = { groups: [u.STAFF] };
  /** Who comes first, and Alice's file. */
  const SETTINGS = [
    ['root, in her folder', 0, () => inFolder(give(s.tempFile('1'), ALICE, 0o600), ALICE, 0o700)],
    [
      'a member of her group',
      BOB,
      () => inFolder(give(s.tempFile('1'), ALICE, 0o660, u.STAFF), 0, 0o770, u.STAFF),
    ],
    ['root, in a sticky folder', 0, () => inFolder(give(s.tempFile('1'), ALICE, 0o600), 0, 0o1777)],
    ['anybody', BOB, () => inFolder(give(s.tempFile('1'), ALICE, 0o666), 0, 0o777)],
  ];

  for (const [who, uid, createFile] of SETTINGS.slice(0, s.THOROUGH ? undefined : 2)) {
    s.asRoot(`${who}, with a umask of 077: a call or a crash shuts nobody out`, async () => {
      const [alice, first] = await Promise.all([user(ALICE, shared), user(uid, shared)]);
      for (const backend of s.BACKENDS) {
        const file = createFile();
        expect(await calls(first, 'writes', file, { backend, mode: 0o600 })).toBe('ok');
        const options = { backend, timeout: 5000 };
        expect(await everyKind((kind) => calls(alice, kind, file, options))).toEqual(ALL_OK);

        const crashes = s.THOROUGH ? ['updateJson', 'replace'] : ['updateJson'];
        for (const call of s.THOROUGH || backend === 'soft' ? crashes : []) {
          const crashed = createFile();
          await crash(await user(uid, shared), call, crashed, { backend, mode: 0o600 });
          expect(await everyKind((kind) => calls(alice, kind, crashed, options))).toEqual(ALL_OK);
          expect(s.siblings(crashed).filter((name) => name !== 'data.lock')).toEqual(['data']);
        }
      }
    });
  }

  s.asRoot(
    'one who may only read the file, and is killed, does not shut its owner out',
    async () => {
      const [alice, bob] = await Promise.all([user(ALICE), user(BOB)]);
      const variants = [...s.VARIANTS.map(([, options]) => options)];
      const files = variants.map(() => inFolder(give(s.tempFile('1'), ALICE, 0o644), 0, 0o1777));
      for (const [at, options] of variants.entries()) {
        expect(await calls(bob, 'writes', files[at], { backend: options.backend })).toMatch(
          /^EACCES/,
        );
        await bob.take('rLock', files[at], options);
      }
      await bob.kill();
      for (const [at, options] of variants.entries()) {
        // In a sticky folder Bob's lock folder stays, and must not cost each call a wait.
        const soon = { ...options, timeout: 5000 };
        expect(await calls(alice, 'replaces', files[at], soon)).toBe('ok');
        const { backend } = options;
        expect(await calls(alice, 'writes', files[at], { backend, timeout: 5000 })).toBe('ok');
      }
    },
  );

  s.asRoot("root's call on a file that is still missing does not shut her out", async () => {
    const [alice, root] = await Promise.all([user(ALICE), user(0)]);
    const files = s.BACKENDS.map(() => inFolder(s.tempFile(), ALICE, 0o700));
    const enter = ({ updateJson }, file, backend) =>
      new Promise((entered) =>
        updateJson(file, () => new Promise(entered), { backend, initial: 0 }),
      );
    for (const [at, backend] of s.BACKENDS.entries()) await root.run(enter, files[at], backend);
    await root.kill();
    for (const [at, backend] of s.BACKENDS.entries()) {
      expect(await calls(alice, 'writes', files[at], { backend, timeout: 5000 })).toBe('ok');
    }
  });

  s.asRoot("Bob's temporary files in a sticky folder are passed by, or named", async () => {
    const alice = await user(ALICE);
    const left = (suffix) => {
      const file = inFolder(give(s.tempFile('1'), ALICE, 0o666), 0, 0o1777);
      fs.writeFileSync(file + suffix, 'half');
      give(file + suffix, BOB, 0o600);
      return file;
    };
    const whose = oneLine(`EPERM: .*belongs to uid ${BOB} .*delete it`);
    const [first, second] = [left('.lock.tmp'), left('.lock.new')];
    expect(await calls(alice, 'writes', first, { backend: 'soft', remove: true })).toEqual(whose);
    expect(await everyKind((kind) => calls(alice, kind, first))).toEqual(ALL_OK);
    expect(await everyKind((kind) => calls(alice, kind, second))).toEqual({
      ...ALL_OK,
      replaces: whose,
    });
  });

  s.asRoot("root's gate is hers too", async () => {
    const [alice, root] = await Promise.all([user(ALICE), user(0)]);
    for (const backend of KERNEL) {
      const file = inFolder(give(s.tempFile('1'), ALICE, 0o600), ALICE, 0o700);
      expect(await root.sees(file, { backend, fair: true })).toBe('unlocked');
      expect(await calls(alice, 'replaces', file, { backend, fair: true })).toBe('ok');
      expect(fs.statSync(`${file}.gate`)).toMatchObject({ uid: ALICE, mode: 0o100600 });
    }
  });

  s.asRoot('what she cannot use is an error that says whose it is', async () => {
    const alice = await user(ALICE);
    const whose = oneLine('EACCES: .*belongs to uid 0 .*chown or chmod');
    const left = (suffix, create) => {
      const file = inFolder(give(s.tempFile('1'), ALICE, 0o600), ALICE, 0o700);
      create(file + suffix);
      fs.utimesSync(file + suffix, 1, 1);
      return file;
    };
    const privateFile = (name) => fs.writeFileSync(name, '', { mode: 0o600 });
    const privateFolder = (name) => fs.mkdirSync(name, 0o700);
    for (const backend of s.BACKENDS) {
      const file = left('.lock', backend === 'soft' ? privateFolder : privateFile);
      for (const kind of ['reads', 'writes', 'appends']) {
        expect(await calls(alice, kind, file, { backend })).toEqual(whose);
      }
    }
    expect(await calls(alice, 'replaces', left('.gate', privateFile), { fair: true })).toEqual(
      whose,
    );
  });

  s.asRoot('a soft lock that she cannot look into is busy while it is fresh', async () => {
    const [alice, file] = [await user(ALICE), inFolder(give(s.tempFile(''), 0, 0o600), 0, 0o777)];
    const hold = await new Mutex(file, { backend: 'soft', mode: 0o600 }).lock();
    expect(await alice.sees(file, { backend: 'soft' })).toBe('exclusive');
    const { granted } = await alice.queue('lock', give(file, 0, 0o666), { backend: 'soft' });
    await hold.unlock();
    await granted;
  });

  s.asRoot('a sidecar that has content, or another name, is not opened up', async () => {
    const createSidecars = [
      (name) => fs.writeFileSync(name, 'secret', { mode: 0o600 }),
      (name) => fs.linkSync(give(s.tempFile(''), 0, 0o600), name),
    ];
    for (const create of createSidecars) {
      const file = give(s.tempFile('1'), ALICE, 0o666);
      create(`${file}.lock`);
      await updateJson(file, (n) => n + 1);
      expect(fs.statSync(`${file}.lock`)).toMatchObject({ uid: 0, mode: 0o100600 });
    }
  });
});

s.asRoot(
  'in a closed folder, a key or a gate that is not there yet says what it needs',
  async () => {
    const [alice, file] = [await user(ALICE), inFolder(give(s.tempFile(''), 0, 0o644), 0, 0o755)];
    const [dir, keep] = [path.dirname(file), { remove: false }];
    const read = ({ KeyedMutex }, dir, options) =>
      new KeyedMutex(dir, options).withRLock('a', () => 1);
    await expect(alice.run(read, dir)).rejects.toThrow(
      /^EACCES: .*shared lock has to create.*`dir`/,
    );
    await new KeyedMutex(dir, keep).withLock('a', () => {});
    expect(await alice.run(read, dir, keep)).toBe(1);
    // A key's file is never opened to others later, so a refusal is not waited out.
    const other = give(s.tempFolder(), 0, 0o755);
    await new KeyedMutex(other, { ...keep, mode: 0o600 }).withLock('a', () => {});
    await expect(alice.run(read, other, { timeout: 1 })).rejects.toThrow(/^EACCES: .*uid 0/);

    await expect(alice.take('rLock', file, { fair: true })).rejects.toThrow(
      /^EACCES: .*`fair` needs/,
    );
    fs.writeFileSync(`${file}.gate`, '');
    expect(await alice.take('rLock', file, { fair: true })).toBe(true);
  },
);

s.asRoot('a singleton with no usable home names `dir`', async () => {
  const cwd = give(s.tempFolder(), ALICE, 0o700);
  const alice = await user(ALICE);
  const start = ({ singleton }, cwd, home, options) => {
    process.chdir(cwd);
    if (home === null) delete process.env.HOME;
    else process.env.HOME = home;
    return singleton('job', options).then((hold) => hold.unlock());
  };
  for (const home of [null, '', '.', '/nonexistent', s.tempFolder()]) {
    await expect(alice.run(start, cwd, home)).rejects.toThrow(/home folder.*pass `dir`/);
  }
  expect(fs.readdirSync(cwd)).toEqual([]);
  await alice.run(start, cwd, '', { dir: cwd });
});

describe('long names', () => {
  // Windows counts characters.
  const twoBytes = s.WINDOWS ? 'xx' : 'é';
  const ofBytes = (bytes) => twoBytes.repeat(bytes >> 1) + 'x'.repeat(bytes & 1);
  const named = (name, folder = s.tempFolder()) => {
    fs.writeFileSync(path.join(folder, name), '1');
    return path.join(folder, name);
  };

  test.each(s.BACKENDS)('%s: every call works up to the limit', async (backend) => {
    const names = [230, 247, 250, 251, 255].map(ofBytes);
    for (const name of [...(s.THOROUGH ? names : [names[2]]), 'x'.repeat(255)]) {
      const file = named(name);
      expect(await everyKind((kind) => tryCalls(kind, file, { backend }))).toEqual(ALL_OK);
      expect(s.siblings(file).filter((other) => other !== `${name}.lock`)).toEqual([name]);
    }
  });

  test.each(s.VARIANTS)('%s: they still exclude', async (_, options) => {
    const file = path.join(s.tempFolder(), 'x'.repeat(255));
    const once = { backend: options.backend, timeout: 0, initial: 0 };
    const tryToRead = () => s.failure(readJson(file, once));
    const whileMissing = async () => (await tryToRead()).code;
    expect(await updateJson(file, whileMissing, once)).toBe('ELOCKED');
    expect(await withLock(file, tryToRead, options)).toMatchObject({ code: 'ELOCKED' });
  });

  s.linux('names that differ only in case')('two files never share a temporary file', async () => {
    const lower = named('x'.repeat(255));
    const upper = named('X'.repeat(255), path.dirname(lower));
    async function* replaceOtherMeanwhile() {
      await withLock(upper, (hold) => hold.replace('upper'));
      yield 'lower';
    }
    await withLock(lower, (hold) => hold.replace(replaceOtherMeanwhile()));
    expect([s.text(lower), s.text(upper)]).toEqual(['lower', 'upper']);
  });

  s.linux('a limit of 4,095 bytes to a path')('so does a path that leaves no room', async () => {
    let folder = s.tempFolder();
    while (folder.length < 3990) fs.mkdirSync((folder = path.join(folder, 'd'.repeat(99))));
    const file = named('x'.repeat(4094 - folder.length), folder);
    expect(await tryCalls('reads', file)).toBe('ok');
    expect(await tryCalls('writes', file)).toEqual(oneLine('ENAMETOOLONG: .*atomic: false'));
    expect(await tryCalls('writes', file, { atomic: false })).toBe('ok');
    expect(await tryCalls('appends', file)).toBe('ok');
  });
});
