// fs-mutex/proper-lockfile, on a lock and a counter of its own.
const { createRequire } = require('node:module');
const { useCounter } = require('./counter');

const RETRIES = [0, [2], { forever: true, minTimeout: 100, maxTimeout: 100 }];

async function turn(task, lock) {
  const release = await task.attempt(() => lock(task.pathOf('dropin')), 'ELOCKED');
  if (!release) return;
  task.note('exclusive', 'dropin');
  await useCounter(task, { state: 'exclusive' }, 'dropin');
  task.note('unlocked');
  await release();
  return true;
}

function dropInTurns({ release }) {
  const load = release ? createRequire(`${release.folder}/package.json`) : require;
  const lockfile = load('fs-mutex/proper-lockfile');
  return {
    dropIn: (task) =>
      turn(task, (file) => lockfile.lock(file, { retries: task.random.pick(RETRIES) })),
    dropInSync: (task) => turn(task, lockfile.lockSync),
  };
}

module.exports = { dropInTurns };
