// A Semaphore, whose holders sometimes say who they are. Each turn returns true if it had a slot.
const { setTimeout } = require('node:timers/promises');
const { SLOTS } = require('./check');

/** Whoever had the slot before may have been killed, and has then left its info behind. */
async function useInfo(task, hold) {
  const expectInfo = async (expected) => {
    const found = await task.library.holders(hold.path, { backend: task.options.backend });
    if (found.length !== 1 || found[0].info !== expected) task.note('fault', 'info');
  };
  await expectInfo(undefined);
  const info = task.random();
  await hold.setInfo(info);
  await expectInfo(info);
  task.count('setInfo');
}

async function useSlot(task, hold) {
  task.note('exclusive', `slot-${hold.slot}`);
  if (task.random() < 0.3) await useInfo(task, hold);
  await setTimeout(task.random() * 10);
  task.note('unlocked');
  return true;
}

function slotTurns(task) {
  const { backend } = task.options;
  const semaphore = new task.library.Semaphore(task.pathOf('slots'), SLOTS, {
    backend,
    mkdir: true,
  });
  return {
    Semaphore: () =>
      task.attempt((wait) => semaphore.withLock((hold) => useSlot(task, hold), wait)),
    async trySlot() {
      const hold = semaphore.tryLock();
      return hold && useSlot(task, hold).finally(() => hold.unlock());
    },
  };
}

module.exports = { slotTurns };
