// The ways to take the round's lock. Each returns true if it held it, or else undefined.
const fs = require('node:fs');
const { useCounter, useCounterSync } = require('./counter');

const pickLock = (task) => task.random.pick(['lock', 'rLock']);
const pickScope = (task) => task.random.pick(['withLock', 'withRLock']);

function acquire(task, mutex) {
  const method = pickLock(task);
  const dice = task.random();
  if (dice < 0.08) return method === 'lock' ? mutex.tryLock() : mutex.tryRLock();
  if (dice < 0.1) return task.attemptSync((wait) => mutex[`${method}Sync`](wait));
  return task.attempt((wait) => mutex[method](wait));
}

async function convert(task, held, { downgrade, upgrade, tryUpgrade }) {
  if (held.state === 'exclusive') {
    task.note('shared');
    return downgrade();
  }
  // Only a fair upgrade promises that no writer comes in between.
  const { fair } = task.options;
  if (!fair) task.note('unlocked');
  if (task.random() < 0.3) await task.attempt(tryUpgrade, !fair && 'ELOST');
  else await task.attempt(upgrade, fair ? 'EDEADLK' : 'ELOST');
  if (fair && held.state === 'unlocked') task.note('fault', 'dropped');
  task.note(held.state);
}

/** `held` is a Mutex or a Hold. */
async function useAndUnlock(task, held, conversions) {
  task.note(held.state);
  await useCounter(task, held);
  while (held.state !== 'unlocked' && task.random() < 0.25) {
    await convert(task, held, conversions);
    if (held.state !== 'unlocked') await useCounter(task, held);
  }
  task.note('unlocked');
  if (task.random() < 0.1) held.unlockSync();
  else await held.unlock();
  return true;
}

async function mutexTurn(task) {
  const { mutex } = task;
  if (!(await acquire(task, mutex))) return;
  return useAndUnlock(task, mutex, {
    downgrade: () => mutex.rLock(),
    upgrade: (wait) => mutex.lock(wait),
    tryUpgrade: () => mutex.tryLock(),
  });
}

async function rwMutexTurn(task, mutex) {
  const hold = await acquire(task, mutex);
  if (!hold) return;
  return useAndUnlock(task, hold, {
    downgrade: () => hold.downgrade(),
    upgrade: (wait) => hold.upgrade(wait),
    tryUpgrade: () => hold.tryUpgrade(),
  });
}

function blockingTurn(task) {
  const use = (hold) => {
    task.note(hold.state);
    useCounterSync(task, hold);
    task.note('unlocked');
    return true;
  };
  const call = task.library[`${pickScope(task)}Sync`];
  return task.attemptSync((wait) => call(task.lockPath, use, { ...task.options, ...wait }));
}

/** Two calls join the outer one at once. If they did not take turns, an increment would be lost. */
function reentrantTurn(task) {
  const call = task.library[pickScope(task)];
  const options = { ...task.options, reentrant: true };
  const join = () => call(task.lockPath, (hold) => useCounter(task, hold), options);
  const outer = async (hold) => {
    task.note(hold.state);
    await (hold.state === 'exclusive' ? Promise.all([join(), join()]) : join());
    await useCounter(task, hold);
    task.note('unlocked');
    return true;
  };
  return task.attempt((wait) => call(task.lockPath, outer, { ...options, ...wait }));
}

/** Returns the turns that a thread's tasks choose from, and a function that cleans up after them. */
function lockTurns({ round, library, lockPath, options }) {
  if (round.isFirstRelease) return { turns: { Mutex: mutexTurn }, close() {} };
  const shared = new library.RWMutex(lockPath, options);
  const turns = {
    Mutex: mutexTurn,
    RWMutex: (task) => rwMutexTurn(task, shared),
    blocking: blockingTurn,
    reentrant: reentrantTurn,
  };
  if (!round.descriptors) return { turns, close() {} };
  // The tasks pass one descriptor, so the kernel does not keep them apart.
  const fd = fs.openSync(lockPath, 'r+');
  turns.descriptor = (task) => rwMutexTurn(task, new library.RWMutex(fd, options));
  return { turns, close: () => fs.closeSync(fd) };
}

module.exports = { lockTurns };
