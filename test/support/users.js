// Other users and real mounts, for tests that run as root on Linux.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const [ALICE, BOB, STAFF] = [61_001, 61_002, 61_100];
const OWN_MOUNTS = ['unshare', '--mount'];

/** Makes a process a user's, whose own group has the same number. */
async function become(actor, uid, { umask = 0o077, groups = [] } = {}) {
  await actor.run(
    (_, uid, umask, groups) => {
      process.umask(umask);
      process.setgroups(groups);
      process.setgid(uid);
      process.setuid(uid);
    },
    uid,
    umask,
    groups,
  );
  return actor;
}

function give(file, uid, mode, gid = uid) {
  fs.chownSync(file, uid, gid);
  fs.chmodSync(file, mode);
  return file;
}

/** Gives a file's folder an owner and a mode, and returns the file. */
function inFolder(file, uid, mode, gid = uid) {
  give(path.dirname(file), uid, mode, gid);
  return file;
}

/** The wrapper for a process that sees the mounts of one that was started with `OWN_MOUNTS`. */
const mountsOf = ({ pid }) => ['nsenter', `--mount=/proc/${pid}/ns/mnt`];

/** Runs a shell script as root among an actor's mounts, with the file as `$1` and its folder as `$2`. */
function shell(actor, script, file) {
  const [command, ...args] = mountsOf(actor);
  const line = ['sh', '-ec', script, 'sh', file, path.dirname(file)];
  return execFileSync(command, [...args, ...line], { encoding: 'utf8' });
}

const tmpfs = (options) =>
  `mount -t tmpfs -o ${options} none "$2"; printf 1 > "$1"; chown ${ALICE} "$1" "$2"`;

/** Scripts that leave Alice's file, with the content 1, where it cannot be replaced. */
const PLACES = {
  'a closed folder': `${tmpfs('mode=755')}; chown 0 "$2"`,
  'a sticky folder': `${tmpfs('mode=1777')}; chown 0 "$1" "$2"; chmod 666 "$1"`,
  'a full disk': `${tmpfs('size=4k')}`,
  'a disk with no inode left': `${tmpfs('nr_inodes=2')}`,
  'a mount of its own': `${tmpfs('mode=755')}; mount --bind "$1" "$1"`,
  'a mount of its own in a read-only folder': `${tmpfs('mode=755')}; mount --bind "$1" "$1"; mount -o remount,bind,ro "$2"`,
};
const READ_ONLY = `${tmpfs('mode=755')}; mount -o remount,ro "$2"`;

module.exports = {
  ALICE,
  become,
  BOB,
  give,
  inFolder,
  mountsOf,
  OWN_MOUNTS,
  PLACES,
  READ_ONLY,
  shell,
  STAFF,
};
