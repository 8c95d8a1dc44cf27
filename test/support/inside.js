// Tools that both tests and actors use.
const fs = require('node:fs');
const path = require('node:path');
const { setImmediate, setTimeout } = require('node:timers/promises');
const { threadId } = require('node:worker_threads');

/** Notes when a hold began and ended, on the clock that all processes share, in the folder `log`. */
async function logHold(log, mode, work = setImmediate) {
  const from = process.hrtime.bigint();
  await work();
  const own = path.join(log, `${process.pid}.${threadId}`);
  fs.appendFileSync(own, `${from} ${process.hrtime.bigint()} ${mode}\n`);
}

/** Counts the logged holds, and those that overlap one they should have excluded. */
function readHolds(log) {
  const holds = fs
    .readdirSync(log)
    .flatMap((name) => fs.readFileSync(path.join(log, name), 'utf8').trim().split('\n'))
    .map((line) => line.split(' '))
    .map(([from, to, mode]) => ({ from: BigInt(from), to: BigInt(to), shared: mode === 'shared' }));
  const clash = (a, b) => a !== b && !(a.shared && b.shared) && a.from < b.to && b.from < a.to;
  const overlaps = holds.filter((a) => holds.some((b) => clash(a, b))).length;
  return { holds: holds.length, overlaps };
}

/** For what announces itself by no event. The test's own time limit ends it. */
async function until(condition) {
  while (!(await condition())) await setTimeout(5);
}

/** Starts a wait, and resolves once it is blocked, with `{ granted }`. */
function blocked(start) {
  return new Promise((resolve, reject) => {
    const granted = start(() => resolve({ granted }));
    granted.then(() => reject(new Error('it did not have to wait')), reject);
  });
}

/** Whether the promise is still open after whatever could settle it at once has run. */
async function isPending(promise) {
  const open = Symbol();
  return (await Promise.race([promise.catch(() => {}), setTimeout(30, open)])) === open;
}

/** This process's descriptors for files in a folder, and the addon's threads. Linux only. */
function resources(folder) {
  const each = (under, read) =>
    fs.readdirSync(`/proc/self/${under}`).map((name) => {
      try {
        return read(`/proc/self/${under}/${name}`);
      } catch {
        return '';
      }
    });
  const names = each('task', (task) => fs.readFileSync(`${task}/comm`, 'utf8'));
  return {
    descriptors: each('fd', fs.readlinkSync).filter((name) => name.startsWith(folder)).length,
    threads: names.filter((name) => name === 'fs-mutex\n').length,
  };
}

/** Returns the error, for tests that compare several. */
const failure = (promise) =>
  promise.then(
    () => ({ code: 'no error' }),
    (error) => ({ ...error, name: error.name, message: error.message }),
  );

/** Points a symlink elsewhere in one step, as a deployment does. */
function repoint(link, target) {
  fs.symlinkSync(target, `${link}.next`);
  fs.renameSync(`${link}.next`, link);
}

/** Returns a function that resolves with this thread's warnings so far. */
function collectWarnings() {
  const warnings = [];
  process.removeAllListeners('warning');
  process.on('warning', ({ name, message }) => warnings.push(`${name}: ${message}`));
  return () => setImmediate(warnings);
}

module.exports = {
  blocked,
  collectWarnings,
  failure,
  isPending,
  logHold,
  readHolds,
  repoint,
  resources,
  until,
};
