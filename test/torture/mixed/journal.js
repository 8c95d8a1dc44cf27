// What each thread did, written at once so that a kill loses none of it. A line is
// `time task event value`, in nanoseconds on the clock that all processes share.
const fs = require('node:fs');
const path = require('node:path');

const now = () => process.hrtime.bigint();

/** Returns a function that notes an event. */
function openJournal(folder, name) {
  const fd = fs.openSync(path.join(folder, name), 'a');
  return (task, event, value = 0) => fs.writeSync(fd, `${now()} ${task} ${event} ${value}\n`);
}

/** All events in the order of time. */
function readJournals(folder) {
  return fs
    .readdirSync(folder)
    .flatMap((name) => fs.readFileSync(path.join(folder, name), 'utf8').split('\n').slice(0, -1))
    .map((line) => line.split(' '))
    .map(([time, task, event, value]) => ({ time: BigInt(time), task, event, value }))
    .sort((a, b) => Number(a.time - b.time));
}

module.exports = { openJournal, readJournals };
