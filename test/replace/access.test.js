// A write changes the content and lets nobody in: particular cases, as other users.
const fs = require('node:fs');
const path = require('node:path');
const { updateJson, writeLocked } = require('../..');
const s = require('../support');
const { aclOf, AUDIT, CAROL, command, DAVE, user, withAcls, ...a } = require('../support/access');
const {
  ALICE,
  become,
  BOB,
  give,
  inFolder,
  OWN_MOUNTS,
  shell,
  STAFF,
} = require('../support/users');

const withMounts = s.needs(
  'root and mount namespaces',
  () => process.getuid() === 0 && s.works(...OWN_MOUNTS, 'true'),
);

async function caller(uid, { wrapper, groups = a.GROUPS[uid] } = {}) {
  const actor = s.inProcess({ wrapper });
  await actor.run(() => void require('./calls'));
  await become(actor, uid, { groups, umask: 0o022 });
  actor.calls = (...args) => actor.run((_, args) => require('./calls').tryCalls(...args), args);
  return actor;
}

const alices = (mode, gid) => inFolder(give(s.tempFile('1'), ALICE, mode, gid), 0, 0o777);
const attributesOf = (file) => command('getfattr', '-d', '-m-', '--absolute-names', file);
const REPLACING = { writes: 'atomic: false', replaces: 'writeFile' };

describe('a replacement', () => {
  withAcls('keeps an ACL and attributes, and takes nothing from the folder', async () => {
    const alice = await caller(ALICE);
    for (const backend of s.BACKENDS) {
      const [named, plain] = [alices(0o600), alices(0o640)];
      command('setfacl', '-m', `u:${BOB}:rw`, named);
      command('setfattr', '-n', 'user.origin', '-v', 'here', named, plain);
      command('setfacl', '-dm', `u:${CAROL}:rw`, path.dirname(named), path.dirname(plain));
      for (const file of [named, plain]) {
        const state = () => [fs.statSync(file).mode, attributesOf(file)];
        const before = state();
        for (const kind in REPLACING) expect(await alice.calls(kind, file, { backend })).toBe('ok');
        expect(state()).toEqual(before);
      }
    }
  });

  s.asRoot('is refused if a group that counts cannot be kept', async () => {
    const alice = await caller(ALICE);
    for (const backend of s.BACKENDS) {
      for (const [kind, wayOut] of Object.entries(REPLACING)) {
        for (const mode of [0o640, 0o604]) {
          const file = alices(mode, AUDIT);
          const outcome = await alice.calls(kind, file, { backend, remove: true });
          expect(outcome).toMatch(new RegExp(`^EPERM: .*its group.*${wayOut}.*$`));
          expect([s.text(file), s.siblings(file)]).toEqual(['1', ['data']]);
        }
        expect(await alice.calls(kind, alices(0o644, AUDIT), { backend })).toBe('ok');
      }
    }
  });

  withAcls('by a user whom the ACL names does not shut the owner out', async () => {
    const [alice, dave] = await Promise.all([caller(ALICE), caller(DAVE)]);
    for (const backend of s.BACKENDS) {
      const file = alices(0o600);
      command('setfacl', '-m', `u:${DAVE}:rw`, file);
      for (const writer of [alice, dave, alice, dave]) {
        expect(await writer.calls('writes', file, { backend })).toBe('ok');
      }
      expect(aclOf(file)).toBe(
        `user::rw-,user:${ALICE}:rw-,user:${DAVE}:rw-,group::---,mask::rw-,other::---`,
      );
    }
  });

  withAcls(
    'passes over an attribute that the user may not set, and drops a capability',
    async () => {
      const [own, roots] = [alices(0o644), s.tempFile('1')];
      command('setfattr', '-n', 'security.note', '-v', 'x', own, roots);
      const capability = '0x0100000200200000000000000000000000000000';
      command('setfattr', '-n', 'security.capability', '-v', capability, roots);
      expect(await (await caller(ALICE)).calls('writes', own)).toBe('ok');
      await writeLocked(roots, '');
      expect(attributesOf(own)).toBe('');
      expect(attributesOf(roots)).toBe(`# file: ${roots}\nsecurity.note="x"\n\n`);
    },
  );

  withAcls('is refused if the ACL names a user whom its namespace cannot', async () => {
    const file = s.tempFile('1');
    command('setfacl', '-m', `u:${BOB}:-`, file);
    const before = aclOf(file);
    const inside = s.inProcess({ wrapper: ['unshare', '--user', '--map-root-user'] });
    const outcome = inside.run((_, file) => require('./calls').tryCalls('writes', file), file);
    expect(await outcome).toMatch(/^EPERM: .*its ACL.*atomic: false.*$/);
    expect([s.text(file), aclOf(file)]).toEqual(['1', before]);
  });

  withAcls('by a stream follows a change of access, and at no step mixes the two', async () => {
    const [file, rightsTo] = [alices(0o640, STAFF), a.observer()];
    command('setfacl', '-m', `u:${DAVE}:rw,g::-`, file);
    const steps = [];
    const env = await a.pausing(async () => steps.push(...(await rightsTo(`${file}.lock.new`))));
    const [before] = await rightsTo(file);
    await (
      await user(0, { env })
    ).run(
      ({ withLock }, file, gid) => {
        async function* changeMeanwhile() {
          yield '2';
          const script = `setfacl --set u::rw,g::r,o::- "$0"; chgrp ${gid} "$0"`;
          require('node:child_process').execFileSync('sh', ['-ec', script, file], { env: {} });
        }
        return withLock(file, (hold) => hold.replace(changeMeanwhile()));
      },
      file,
      AUDIT,
    );
    expect([aclOf(file), fs.statSync(file).gid]).toEqual([
      'user::rw-,group::r--,other::---',
      AUDIT,
    ]);
    const [after] = await rightsTo(file);
    const within = (allowed) => (rights) => rights.every((right) => allowed.includes(right));
    expect(steps.length).toBeGreaterThan(4);
    expect(steps.filter((step) => !within(before)(step) && !within(after)(step))).toEqual([]);
  });
});

describe('a sidecar', () => {
  withAcls('opens to the users of the file alone, from its creation on', async () => {
    const rightsTo = a.observer();
    const users = (rights) => [...new Set(rights.map((right) => parseInt(right)))].sort();
    let sidecars;
    const opened = [];
    const env = await a.pausing(async () => opened.push(...(await rightsTo(...sidecars)).flat()));
    for (const uid of [0, ALICE, DAVE]) {
      const [file, writer] = [alices(0o600), await user(uid, { env, umask: 0 })];
      command('setfacl', '-m', `u:${DAVE}:rw`, file);
      command('setfacl', '-dm', `u:${CAROL}:rw`, path.dirname(file));
      sidecars = [`${file}.lock`, `${file}.gate`];
      await writer.run(({ withLock }, file) => withLock(file, () => {}, { fair: true }), file);
      await writer.run(({ appendLocked }, file) => appendLocked(file, ' '), file);
      expect((await rightsTo(...sidecars)).map(users)).toEqual(sidecars.map(() => [ALICE, DAVE]));
    }
    expect(users(opened)).toEqual([ALICE, DAVE]);
  });

  withAcls('follows the file at the next write', async () => {
    const file = alices(0o644);
    for (const change of ['u::rw,g::-,o::-', `u:${BOB}:r`, `u:${CAROL}:r`]) {
      await updateJson(file, (n) => n + 1);
      command('setfacl', '-m', change, file);
      await updateJson(file, (n) => n + 1);
      expect(aclOf(`${file}.lock`).replace(/,mask::.../, '')).toBe(
        aclOf(file).replace(/,mask::.../, ''),
      );
    }
  });

  withAcls('of a dead soft holder can be taken over by a user whom the ACL names', async () => {
    const [file, alice, dave] = [alices(0o600), await user(ALICE), await caller(DAVE)];
    command('setfacl', '-m', `u:${DAVE}:rw`, file);
    await alice.take('lock', file, { backend: 'soft' });
    await alice.kill();
    expect(await dave.calls('writes', file, { backend: 'soft', timeout: 5000 })).toBe('ok');
  });
});

describe('a symlink', () => {
  const KINDS = ['reads', 'writes', 'replaces', 'appends'];

  async function expectRefused(alice, link, secret, code) {
    const before = s.siblings(secret);
    for (const [, options] of s.VARIANTS) {
      for (const kind of options.fair ? ['replaces'] : KINDS) {
        expect(await alice.calls(kind, link, options)).toMatch(new RegExp(`^(${code}: .*\n?)+$`));
      }
    }
    expect([s.text(secret), s.siblings(secret)]).toEqual(['1', before]);
  }

  withMounts('on a mount with nosymfollow is not followed', async () => {
    const alice = await caller(ALICE, { wrapper: OWN_MOUNTS });
    const [link, ownLink, secret] = [
      s.tempFile(),
      inFolder(s.tempFile(), ALICE, 0o700),
      alices(0o600),
    ];
    const links = `ln -s ${secret} "$1"; ln -s ${secret}.missing "$1.dangling"`;
    shell(alice, `mount -t tmpfs -o nosymfollow,mode=1777 none "$2"; ${links}`, link);
    fs.symlinkSync(link, ownLink);
    const oracle = alice.run(({ fs }, link) => fs.writeFileSync(link, ''), link);
    await expect(oracle).rejects.toMatchObject({ code: 'ELOOP' });
    for (const name of [link, `${link}.dangling`, ownLink]) {
      await expectRefused(alice, name, secret, 'ELOOP');
    }
  });

  // The setting is the whole machine's, so only this process is shown it, and the kernel would
  // follow these links. test/guest/checks/access.js has the real one.
  withMounts("that is a stranger's is refused by the rule of protected_symlinks", async () => {
    const alice = await caller(ALICE, { wrapper: OWN_MOUNTS });
    const setting = give(s.tempFile('1\n'), 0, 0o644);
    shell(alice, 'mount --bind "$1" /proc/sys/fs/protected_symlinks', setting);
    const linkBy = (uid, folderMode, secret = alices(0o600)) => {
      const link = inFolder(s.tempFile(), CAROL, folderMode);
      fs.symlinkSync(secret, link);
      fs.lchownSync(link, uid, uid);
      return link;
    };
    const secret = alices(0o600);
    for (const target of [secret, `${secret}.missing`]) {
      expect(await alice.calls('writes', linkBy(BOB, 0o1777, target))).toMatch(
        /^EACCES: .*symlink.*$/,
      );
    }
    expect([s.text(secret), s.siblings(secret)]).toEqual(['1', ['data']]);
    for (const link of [linkBy(ALICE, 0o1777), linkBy(CAROL, 0o1777), linkBy(BOB, 0o777)]) {
      expect(await alice.calls('writes', link)).toBe('ok');
    }
  });
});

describe('`mode`', () => {
  const warningsOf = (kind, modeOfFile, options) => {
    const file = s.tempFile('1\n');
    fs.chmodSync(file, modeOfFile);
    const attempt = async ({ collectWarnings, fs }, kind, file, options) => {
      const warnings = collectWarnings();
      const outcome = await require('./calls').tryCalls(kind, file, options);
      return [outcome, fs.statSync(file).mode & 0o777, await warnings()];
    };
    return s.inProcess().run(attempt, kind, file, options);
  };
  const unix = s.unix('modes');

  unix('that shuts out a reader of the existing file gives one warning', async () => {
    const warning = expect.stringMatching(/^LockWarning: .*data .*0644.*0600.*chmod/);
    const calls = [['writes'], ['writes', { atomic: false }], ['appends'], ['replaces']];
    const outcomes = calls.map(([kind, more]) => warningsOf(kind, 0o644, { mode: 0o600, ...more }));
    expect(await Promise.all(outcomes)).toEqual(calls.map(() => ['ok', 0o644, [warning]]));
  });

  unix('that shuts out no reader gives none, and neither does a read', async () => {
    const outcomes = [
      warningsOf('writes', 0o660, { mode: 0o640 }),
      warningsOf('writes', 0o644, {}),
      warningsOf('reads', 0o644, { mode: 0o600 }),
    ];
    expect((await Promise.all(outcomes)).map(([, , warnings]) => warnings)).toEqual([[], [], []]);
  });
});

s.needs('strace', () => s.works('strace', '-o', '/dev/null', 'true'))(
  'a file with no ACL and no attributes costs two calls that ask for them',
  () => {
    const [file, log] = [s.tempFile('1'), s.tempFile()];
    fs.writeFileSync(`${file}.lock`, '');
    const script = 'require(process.argv[1]).updateJsonSync(process.argv[2], (n) => n + 1)';
    command(
      'strace',
      '-o',
      log,
      '-e',
      'trace=/xattr',
      process.execPath,
      '-e',
      script,
      s.ROOT,
      file,
    );
    expect(s.text(log).match(/^\w+(?=\()/gm)).toEqual(['flistxattr', 'flistxattr']);
  },
);
