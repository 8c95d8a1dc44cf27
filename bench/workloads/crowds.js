// Many callers on one file, whose count is checked afterwards. Each function takes a contender's
// name and a file, and returns calls for each second.
const fs = require('node:fs');
const { setImmediate } = require('node:timers/promises');
const { FLOOR, library, OURS, RELEASED } = require('../contenders');
const { open } = require('../locks');
const { MEASURE_US, now, repeatUntil, sum, timed, times } = require('../measure');
const { message, start } = require('../trial');

/** Four processes on two cores take this long to have their code compiled. */
const WARM_UP_US = 1_500_000;
const PROCESSES = 4;

/** A number in the file, behind a descriptor that stays open. */
function counterIn(file) {
  const [fd, cell] = [fs.openSync(file, 'r+'), new Float64Array(1)];
  return {
    read: () => (fs.readSync(fd, cell, 0, 8, 0) === 8 ? cell[0] : 0),
    write: (value) => fs.writeSync(fd, cell.fill(value), 0, 8, 0),
  };
}

/** For each kind of crowd: how many callers a process has, what they do, and how to count it. */
const CROWDS = {
  counter(name, file) {
    const [{ acquire, release }, counter] = [open(name, true), counterIn(file)];
    const work = async () => {
      const held = await acquire(file);
      counter.write(counter.read() + 1);
      await release(held);
    };
    return { callers: 1, work, total: counter.read };
  },

  json(name, file) {
    const update = ({ count }) => ({ count: count + 1 });
    const read = () => JSON.parse(fs.readFileSync(file, 'utf8') || '{"count":0}');
    const crowd = { callers: 16, total: () => read().count };
    if (name === OURS || name === RELEASED) {
      const { updateJson } = library(name);
      return { ...crowd, work: () => updateJson(file, update, { initial: { count: 0 } }) };
    }
    const [{ acquire, release }, writeFileAtomic] = [
      open(name, true),
      require('write-file-atomic'),
    ];
    const work = async () => {
      const held = await acquire(`${file}.guard`);
      // The asynchronous form would hang behind the waits of a peer that uses the thread pool.
      writeFileAtomic.sync(file, JSON.stringify(update(read())));
      await release(held);
    };
    return { ...crowd, work };
  },
};

async function member(kind, name, file) {
  const { callers, work } = CROWDS[kind](name, file);
  process.send('ready');
  for (;;) {
    const end = await message();
    // The turn lets a peer's other callers start their waits.
    const call = callers > 1 ? () => setImmediate().then(work) : work;
    process.send(sum(await Promise.all(times(callers, () => repeatUntil(end, call)))));
  }
}

async function crowd(kind, name, file) {
  const members = times(PROCESSES, () => start(__filename, 'member', [kind, name, file]));
  const replies = () => Promise.all(members.map((one) => message(one)));
  const runUntil = async (end) => (members.forEach((one) => one.send(end)), sum(await replies()));
  await replies();
  const before = await runUntil(now() + WARM_UP_US);
  const began = now();
  const count = await runUntil(began + MEASURE_US);
  const rate = (count * 1e6) / (now() - began);
  return CROWDS[kind](name, file).total() === before + count ? rate : 'loses updates';
}

/** `pause` comes between each task's read and its write, so that the others have to wait. */
async function tasks(name, file, pause) {
  const counter = counterIn(file);
  const work = async () => {
    const value = counter.read();
    await pause();
    counter.write(value + 1);
  };
  const { acquire, release } = name === FLOOR ? {} : open(name, true);
  const task = async () => {
    const held = await acquire(file);
    await work();
    await release(held);
  };
  const thousand = async () => {
    if (name !== FLOOR) return Promise.all(times(1000, task));
    for (let done = 0; done < 1000; done++) await work();
  };
  const { calls, microseconds } = await timed(thousand);
  return counter.read() === 1000 * calls ? 1e9 / microseconds : 'loses updates';
}

module.exports = {
  counter: (name, file) => crowd('counter', name, file),
  json: (name, file) => crowd('json', name, file),
  tasks: (name, file) => tasks(name, file, setImmediate),
  tasksWithIo: (name, file) => tasks(name, file, () => fs.promises.access(file)),
  // For the processes that those start.
  member,
};
