// Finds out from the kernel who can use a file, for tests that run as root on Linux.
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const s = require('.');
const { ALICE, become, BOB, give, STAFF } = require('./users');

const [CAROL, DAVE, AUDIT] = [61_003, 61_004, 61_101];

/** Each user's groups, beside the one that has the user's own number. */
const GROUPS = { 0: [], [ALICE]: [STAFF], [BOB]: [STAFF, AUDIT], [CAROL]: [AUDIT], [DAVE]: [] };

/** Those users, and strangers who are in none, one or two of their groups. */
const PEOPLE = [ALICE, BOB, CAROL, DAVE].map((uid) => ({ uid, groups: [uid, ...GROUPS[uid]] }));
const pairs = [ALICE, BOB, CAROL, DAVE].flatMap((gid) => [[gid], [gid, STAFF], [gid, AUDIT]]);
for (const groups of [[], [0], [STAFF], [AUDIT], [STAFF, AUDIT], ...pairs]) {
  PEOPLE.push({ uid: 62_000 + PEOPLE.length, groups });
}

const membersOf = (gid) =>
  PEOPLE.filter(({ groups }) => groups.includes(gid)).map(({ uid }) => uid);

const withAcls = s.needs(
  'root, setfacl, setfattr, a C compiler, and ACLs in the temp folder',
  () => {
    const file = s.tempFile('');
    return (
      process.getuid() === 0 &&
      s.works('setfacl', '-m', `u:${BOB}:r`, file) &&
      s.works('setfattr', '-n', 'user.test', file) &&
      s.works('cc', '--version')
    );
  },
);

const command = (program, ...args) => execFileSync(program, args, { encoding: 'utf8' });
const aclOf = (file) => command('getfacl', '-cEnp', file).trim().split('\n').join();

const user = (uid, options) =>
  become(s.inProcess(options), uid, { groups: GROUPS[uid], ...options });

function probe({ fs }, people, files) {
  Error.stackTraceLimit = 0;
  const { O_RDONLY, O_WRONLY, O_NOFOLLOW } = fs.constants;
  const opens = (file, flags) => {
    try {
      fs.closeSync(fs.openSync(file, flags | O_NOFOLLOW));
      return true;
    } catch (error) {
      if (error.code !== 'EACCES' && error.code !== 'ENOENT') throw error;
      return false;
    }
  };
  const found = files.map(() => []);
  for (const { uid, groups } of people) {
    process.setgroups(groups);
    process.setegid(uid);
    process.seteuid(uid);
    for (const [at, file] of files.entries()) {
      if (opens(file, O_RDONLY)) found[at].push(`${uid} reads`);
      if (opens(file, O_WRONLY)) found[at].push(`${uid} writes`);
    }
    process.seteuid(0);
  }
  return found;
}

/** Returns a function that lists for each file who can open it, as `61001 reads` and so on. */
function observer() {
  // Each change of user has to signal every thread.
  const actor = s.inProcess({ execArgv: ['--v8-pool-size=1'] });
  return (...files) => actor.run(probe, PEOPLE, files);
}

/** Returns the `env` for processes that wait for `onStep` before each change of a file's access. */
async function pausing(onStep) {
  const folder = give(s.tempFolder(), 0, 0o755);
  const [shim, socket] = ['shim.so', 'socket'].map((name) => path.join(folder, name));
  command('cc', '-shared', '-fPIC', '-o', shim, require.resolve('./pause-access.c'));
  const server = net.createServer((paused) => onStep().finally(() => paused.destroy()));
  await once(server.listen(socket).unref(), 'listening');
  fs.chmodSync(socket, 0o777);
  return { LD_PRELOAD: `${process.env.LD_PRELOAD ?? ''} ${shim}`, PAUSE_SOCKET: socket };
}

module.exports = {
  aclOf,
  AUDIT,
  CAROL,
  command,
  DAVE,
  GROUPS,
  membersOf,
  observer,
  pausing,
  user,
  withAcls,
};
