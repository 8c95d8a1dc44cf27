// Random owners, groups, modes, ACLs, attributes, folders and links, with fs.writeFile by the same
// user on a twin of the file as the oracle. FS_MUTEX_SEED picks other cases.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const s = require('../support');
const { AUDIT, CAROL, command, DAVE, GROUPS, ...a } = require('../support/access');
const { ALICE, BOB, give, STAFF } = require('../support/users');
const { randomSource } = require('../torture/random');

const SEED = process.env.FS_MUTEX_SEED ?? 1;
const COUNT = s.THOROUGH ? 400 : 50;
const USERS = [ALICE, BOB, CAROL, DAVE];
const CALLS = ['writeLocked', 'updateJson', 'replace'].flatMap((name) => [name, `${name}Sync`]);

function randomCase(id) {
  const random = randomSource(SEED, id);
  const { pick } = random;
  const some = (chance, choices) => choices.filter(() => random() < chance);
  const bits = () => pick(['---', '---', 'r--', 'r--', 'rw-', 'rw-', 'rwx', '-w-']);
  const named = () => {
    const users = some(0.3, USERS).map((uid) => `user:${uid}`);
    const names = [...users, ...some(0.3, [STAFF, AUDIT]).map((gid) => `group:${gid}`)];
    return [...names.map((name) => `${name}:${bits()}`), `mask::${pick(['rwx', 'rw-', bits()])}`];
  };
  const base = (...rights) => ['user', 'group', 'other'].map((who, at) => `${who}::${rights[at]}`);
  const writer = pick([0, ...USERS]);
  const owner = pick([writer, writer, pick([0, ...USERS])]);
  const acl = base(pick(['rw-', 'rw-', 'rw-', 'rwx', bits()]), bits(), pick(['---', bits()]));
  const defaults = [...base('rwx', bits(), bits()), ...named()].map((entry) => `default:${entry}`);
  return {
    id,
    writer,
    umask: pick([0, 0o002, 0o022, 0o077]),
    call: pick([...CALLS, 'stream']),
    backend: pick(s.BACKENDS),
    link: pick(['none', 'none', 'none', 'symbolic', 'hard']),
    folder: {
      owner: pick([0, writer]),
      group: pick([0, STAFF, AUDIT]),
      flags: pick(['---', '---', '---', '-s-', '-s-', '--t']),
      acl: [
        ...base('rwx', pick(['rwx', 'rwx', 'r-x']), pick(['rwx', 'rwx', 'r-x'])),
        ...(random() < 0.4 ? defaults : []),
      ],
    },
    file: random() < 0.9 && {
      owner,
      group: pick([owner, owner, STAFF, STAFF, AUDIT]),
      flags: pick(['---', '---', '---', '---', 's--', '-s-']),
      acl: [...acl, ...(random() < 0.5 ? named() : [])],
      attributes: some(0.3, ['user.origin="here"', 'user.empty=""', 'user.bytes=0x00ff00']),
    },
  };
}

/** Makes `<id>/data` for each case under a new folder, and returns that. */
function build(cases) {
  const root = give(s.tempFolder(), 0, 0o755);
  const [acls, attributes] = [[], []];
  const describe = (name, { owner, group, flags, acl }) =>
    acls.push(
      `# file: ${name}`,
      `# owner: ${owner}`,
      `# group: ${group}`,
      `# flags: ${flags}`,
      ...acl,
      '',
    );
  for (const { id, folder, file, link } of cases) {
    const [data, other] = [`${root}/${id}/data`, `${root}/${id}.link`];
    fs.mkdirSync(path.dirname(data));
    if (link === 'symbolic') fs.symlinkSync(`${id}/data`, other);
    describe(id, folder);
    if (!file) continue;
    fs.writeFileSync(data, '1');
    if (link === 'hard') fs.linkSync(data, other);
    describe(`${id}/data`, file);
    attributes.push(`# file: ${id}/data`, ...file.attributes, '');
  }
  execFileSync('setfattr', ['--restore=-'], { cwd: root, input: attributes.join('\n') });
  execFileSync('setfacl', ['--restore=-'], { cwd: root, input: acls.join('\n') });
  return root;
}

/** Returns a function that describes a file under the folder as it is now. */
function snapshot(root) {
  const dump = command('getfattr', '-RPhd', '-m-', '-ehex', '--absolute-names', root).split('\n\n');
  return (file) => {
    const { uid, gid, mode } = fs.statSync(file, { throwIfNoEntry: false }) ?? {};
    const lines = dump.find((block) => block.startsWith(`# file: ${file}\n`))?.split('\n') ?? [];
    const [acl] = lines.filter((line) => line.startsWith('system.'));
    const attributes = lines.filter((line) => line.startsWith('user.')).sort();
    return { uid, gid, mode, acl, attributes, content: mode && s.text(file).trim() };
  };
}

async function write(library, file, { call, backend, umask }) {
  const { fs, withLock, withLockSync } = library;
  process.umask(umask);
  async function* chunks() {
    yield '2';
  }
  const options = { backend, timeout: 5000 };
  const quick = { ...options, fsync: false };
  const calls = {
    // Without O_CREAT, which some machines refuse for another user's file in a sticky folder.
    overwrite: () =>
      fs.writeFileSync(file, '2', { flag: fs.constants.O_WRONLY | fs.constants.O_TRUNC }),
    create: () => fs.writeFileSync(file, '2'),
    inPlace: () => library.writeLocked(file, '2', { ...quick, atomic: false }),
    writeLocked: () => library.writeLocked(file, '2', quick),
    writeLockedSync: () => library.writeLockedSync(file, '2', quick),
    updateJson: () => library.updateJson(file, () => 2, { ...quick, initial: 0 }),
    updateJsonSync: () => library.updateJsonSync(file, () => 2, { ...quick, initial: 0 }),
    replace: () => withLock(file, (hold) => hold.replace('2'), options),
    replaceSync: () => withLockSync(file, (hold) => hold.replaceSync('2'), options),
    stream: () => withLock(file, (hold) => hold.replace(chunks()), options),
  };
  try {
    await calls[call]();
    return 'ok';
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

/** What may keep us from a file that fs.writeFile can write, and how the error has to put it. */
function excuses({ writer, folder, file, backend }, rights, mayCreate) {
  const inPlace = '.*(atomic: false|writeFile)';
  const member = [writer, ...GROUPS[writer]].includes(file.group);
  const setgid = folder.flags === '-s-' && folder.group === file.group;
  const sticky = folder.flags === '--t' && ![folder.owner, file.owner].includes(writer);
  return [
    !rights.includes(`${writer} reads`) && '^EACCES',
    !mayCreate && (backend === 'soft' ? 'default backend' : `closed to this user${inPlace}`),
    sticky && `sticky folder${inPlace}`,
    !member && !setgid && `its group${inPlace}`,
  ].filter((excuse) => excuse && writer !== 0);
}

const without = (rights, uids) => rights.filter((right) => !uids.includes(parseInt(right)));
const holders = (rights) => [...new Set(rights.map((right) => parseInt(right)))];

a.withAcls(
  'a write leaves everybody the rights that fs.writeFile does, or refuses and changes nothing',
  async () => {
    const cases = Array.from({ length: COUNT }, (_, id) => randomCase(id));
    const [ours, twins] = [build(cases), build(cases)];
    const dataOf = (root, { id }) => `${root}/${id}/data`;
    const nameOf = (root, it) =>
      it.link === 'symbolic' ? `${root}/${it.id}.link` : dataOf(root, it);
    const rightsTo = a.observer();

    let current;
    const env = await a.pausing(async () => {
      const data = dataOf(ours, current);
      const names = s.siblings(data).filter((name) => /^data\.lock\.(tmp|new)/.test(name));
      if (names.length === 0) return;
      current.steps.push(...(await rightsTo(...names.map((name) => path.join(data, '..', name)))));
    });
    const writers = Object.fromEntries(
      await Promise.all([0, ...USERS].map(async (uid) => [uid, await a.user(uid, { env })])),
    );

    const before = cases.map((it) => dataOf(ours, it)).map(snapshot(ours));
    const rightsBefore = await rightsTo(...cases.map((it) => dataOf(ours, it)));
    for (current of cases) {
      const run = (root, call) =>
        writers[current.writer].run(write, nameOf(root, current), { ...current, call });
      current.steps = [];
      current.oracle = await run(twins, current.file ? 'overwrite' : 'create');
      current.outcome = await run(ours, current.call);
    }

    const [ourState, twinState] = [snapshot(ours), snapshot(twins)];
    const probed = (it) => [dataOf(ours, it), dataOf(twins, it), `${dataOf(ours, it)}.lock`];
    const rightsAfter = await rightsTo(...cases.flatMap(probed));
    const seen = new Set();
    async function check(it) {
      const [data, twin] = [dataOf(ours, it), dataOf(twins, it)];
      const [state, expected] = [ourState(data), twinState(twin)];
      const [rights, expectedRights, sidecar] = rightsAfter.slice(3 * it.id);
      const parties = [it.writer, it.file.owner];
      for (const step of it.file ? it.steps : []) {
        expect(rightsBefore[it.id]).toEqual(expect.arrayContaining(without(step, parties)));
        seen.add('a step');
      }
      expect(s.siblings(data).filter((name) => !/^data(\.lock)?$/.test(name))).toEqual([]);
      if (it.link === 'symbolic')
        expect(fs.lstatSync(nameOf(ours, it)).isSymbolicLink()).toBe(true);
      if (it.file && it.backend !== 'soft') {
        expect(holders(rightsBefore[it.id])).toEqual(
          expect.arrayContaining(holders(without(sidecar, parties))),
        );
      }
      if (it.outcome !== 'ok') return checkRefusal(it, state, expected);

      expect(it.oracle).toBe('ok');
      const [newOwner, newGroup] = [state.uid !== expected.uid, state.gid !== expected.gid];
      if (newOwner) expect([state.uid, it.writer === 0]).toEqual([it.writer, false]);
      const aside = newOwner ? parties : [];
      expect(without(rights, aside)).toEqual(without(expectedRights, aside));
      const dropped = (newOwner ? 0o4000 : 0) | (newGroup ? 0o2000 : 0);
      expect(state).toEqual({
        ...expected,
        mode: expected.mode & ~dropped,
        ...(newOwner && { uid: state.uid, acl: expected.acl && expect.any(String) }),
        ...(newGroup && { gid: state.gid }),
      });
      if (it.file && fs.existsSync(`${data}.lock`) && it.backend !== 'soft') {
        const readers = holders(rightsBefore[it.id].filter((right) => right.endsWith('reads')));
        // The group of a creator who cannot give it the file's gets the least that any group has.
        const { gid } = fs.statSync(`${data}.lock`);
        const members = gid === it.file.group ? [] : a.membersOf(gid);
        expect([...holders(sidecar), ...members]).toEqual(expect.arrayContaining(readers));
      }
      seen.add(newOwner ? 'a new owner' : state.acl ? 'an ACL' : 'a mode');
    }

    async function checkRefusal(it, state, expected) {
      expect(state).toEqual(before[it.id]);
      if (it.oracle !== 'ok') return;
      const writer = writers[it.writer];
      const mayCreate =
        (await writer.run(write, `${twins}/${it.id}/new`, { ...it, call: 'create' })) === 'ok';
      const allowed = excuses(it, rightsBefore[it.id], mayCreate);
      expect(it.outcome).toMatch(new RegExp(allowed.join('|') || '^ok$'));
      if (!it.outcome.includes('atomic: false')) return;
      current = it;
      expect(await writer.run(write, nameOf(ours, it), { ...it, call: 'inPlace' })).toBe('ok');
      expect(snapshot(`${ours}/${it.id}`)(dataOf(ours, it))).toEqual(expected);
      seen.add('a refusal');
    }

    for (const it of cases) {
      await check(it).catch((cause) => {
        const input = JSON.stringify({ ...it, steps: undefined });
        throw new Error(`seed ${SEED}: ${input}\n${cause.message}`);
      });
    }
    expect([...seen].sort()).toEqual(['a mode', 'a new owner', 'a refusal', 'a step', 'an ACL']);
  },
  180_000,
);
