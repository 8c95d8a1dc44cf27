// Each library in its best form. `acquire(path)` returns something for `release`, and either may
// return a promise. The native peers lock a descriptor, so they are given the rest of the job here:
// open synchronously, try before any wait, and release by closing alone.
const fs = require('node:fs');
const { promisify } = require('node:util');
const { DROP_IN, library, OURS, RELEASED } = require('./contenders');

const { O_CREAT, O_RDWR } = fs.constants;

let fsExt;

function stillNamed(fd, path) {
  const [open, named] = [fs.fstatSync(fd), fs.statSync(path, { throwIfNoEntry: false })];
  return open.ino === named?.ino && open.dev === named.dev;
}

function byDescriptor(tryLock, wait, checksName) {
  const keep = (fd, path) => {
    if (!checksName || stillNamed(fd, path)) return fd;
    fs.closeSync(fd);
    return acquire(path);
  };
  const acquire = (path) => {
    const fd = fs.openSync(path, O_RDWR | O_CREAT);
    return tryLock(fd) ? keep(fd, path) : wait(fd).then(() => keep(fd, path));
  };
  return { acquire, release: (fd) => fs.closeSync(fd) };
}

function tryFlock(fd) {
  try {
    (fsExt ??= require('fs-ext')).flockSync(fd, 'exnb');
    return true;
  } catch (error) {
    if (error.code === 'EAGAIN') return false;
    throw error;
  }
}

function byMutex({ Mutex }) {
  return { acquire: (path) => new Mutex(path).lock(), release: (hold) => hold.unlock() };
}

function byFolder({ lock }) {
  const retries = { forever: true, retries: 1, minTimeout: 5, maxTimeout: 5 };
  return {
    acquire: (path) => lock(path, { realpath: false, retries }),
    release: (unlock) => unlock(),
  };
}

const locks = {
  [OURS]: () => byMutex(library(OURS)),
  [RELEASED]: () => byMutex(library(RELEASED)),

  'fs-ext'(checksName) {
    const wait = promisify(require('fs-ext').flock);
    return byDescriptor(tryFlock, (fd) => wait(fd, 'ex'), checksName);
  },

  'fs-native-extensions'(checksName) {
    const { tryLock, waitForLock } = require('fs-native-extensions');
    return byDescriptor(tryLock, waitForLock, checksName);
  },

  // Its try goes through the thread pool as its wait does, so trying first would only slow it.
  'os-lock'(checksName) {
    const { lock } = require('os-lock');
    return byDescriptor(
      () => false,
      (fd) => lock(fd, { exclusive: true }),
      checksName,
    );
  },

  'proper-lockfile': () => byFolder(require('proper-lockfile')),
  [DROP_IN]: () => byFolder(library(DROP_IN)),
};

const open = (name, checksName) => locks[name](checksName);

/** The lock of a descriptor that stays open. Unless `triesFirst`, fs-ext uses its callbacks alone. */
function openDescriptor(name, fd, triesFirst) {
  if (name === OURS) {
    const mutex = new (library(OURS).RWMutex)(fd);
    return { acquire: () => mutex.lock(), release: (hold) => hold.unlock() };
  }
  const { flock, flockSync } = require('fs-ext');
  const call = promisify(flock);
  if (!triesFirst) return { acquire: () => call(fd, 'ex'), release: () => call(fd, 'un') };
  return { acquire: () => tryFlock(fd) || call(fd, 'ex'), release: () => flockSync(fd, 'un') };
}

module.exports = { open, openDescriptor, tryFlock };
