// What every thread does until it is told to stop: its tasks take turns of every kind at random.
const { setImmediate } = require('node:timers/promises');
const { randomSource } = require('../random');
const { dropInTurns } = require('./drop-in-turns');
const { openJournal } = require('./journal');
const { jsonTurns } = require('./json-turns');
const { lockTurns } = require('./lock-turns');
const { slotTurns } = require('./slot-turns');
const { Task } = require('./task');

const TASKS = 3;
/** These use only the Semaphore, whose slots would otherwise seldom all be taken. */
const SLOT_TASKS = 2;

/** Resolves once `stop[0]` has been set and every task has finished its turn. */
async function runTasks(round, name, stop) {
  const library = require(round.release?.folder ?? 'fs-mutex');
  // The first release has no RWMutex, blocking helpers, streams, comments in JSON or drop-in.
  round = { ...round, isFirstRelease: !library.RWMutex };
  const length = TASKS + (library.Semaphore ? SLOT_TASKS : 0);
  const note = openJournal(round.journals, name);
  const tasks = Array.from({ length }, (_, index) => {
    const random = randomSource(round.seed, name, index);
    return new Task(round, library, random, note.bind(null, `${name}${index}`));
  });
  const { turns, close } = lockTurns(tasks[0]);
  const others = {
    ...jsonTurns(round),
    ...(!round.isFirstRelease && dropInTurns(round)),
  };
  const run = async (task, index) => {
    const slots = index >= TASKS && slotTurns(task);
    while (!Atomics.load(stop, 0)) {
      const ways = slots || (task.random() < 0.12 ? others : turns);
      if (!(await task.oneOf(ways, task))) await setImmediate();
    }
  };
  await Promise.all(tasks.map(run));
  close();
}

module.exports = { runTasks };
