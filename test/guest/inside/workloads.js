// Loops that both clients run at once on one file.
const { text } = require('node:stream/consumers');
const { pipeline } = require('node:stream/promises');
const { setTimeout: sleep } = require('node:timers/promises');
const {
  appendJson,
  Mutex,
  readJsonLines,
  RWMutex,
  updateJson,
  withLock,
  withRLock,
} = require('../../..');

// Both clients run on one kernel, so their readings can be compared.
const now = () => process.hrtime.bigint();

/** Long enough for the other client to get in, if the lock lets it. */
const HOLD_MS = 50;

/**
 * Takes the lock `rounds` times, and returns when each hold began and ended. With `count`, each
 * hold adds one to the number in the file.
 */
async function takeTurns(file, { rounds, count, ...options }) {
  const mutex = new Mutex(file, options);
  const turns = [];
  while (turns.length < rounds) {
    let waited = false;
    await mutex.lock({ onWait: () => (waited = true) });
    const from = now();
    const before = count && Number(await mutex.readFile('utf8'));
    await sleep(HOLD_MS);
    if (count) await mutex.writeFile(String(before + 1));
    turns.push({ from, to: now(), waited });
    await mutex.unlock();
    // No lock here serves its waiters in order, so leave the other client a chance.
    await sleep(Math.random() * HOLD_MS);
  }
  return turns;
}

/** Adds one to a JSON counter `rounds` times, and returns the values that it wrote. */
async function increment(file, { rounds, ...options }) {
  const values = [];
  while (values.length < rounds) {
    values.push(await updateJson(file, (value) => value + 1, { initial: 0, ...options }));
  }
  return values;
}

async function append(file, { records, ...options }) {
  for (const record of records) await appendJson(file, record, options);
}

async function readLines(file, options) {
  const records = [];
  for await (const record of readJsonLines(file, options)) records.push(record);
  return records;
}

/** Has tasks share one RWMutex. Each adds one to the number in the file, and reads it back. */
async function countInTasks(file, { tasks, ...options }) {
  const mutex = new RWMutex(file, options);
  const read = async (hold) => Number(await hold.readFile('utf8'));
  async function task() {
    await mutex.withLock(async (hold) => hold.writeFile(String((await read(hold)) + 1)));
    return mutex.withRLock(read);
  }
  return Math.max(...(await Promise.all(Array.from({ length: tasks }, task))));
}

const writeStream = (file, { chunks, ...options }) =>
  withLock(file, (hold) => pipeline(chunks, hold.createWriteStream()), options);

const readStream = (file, options) =>
  withRLock(file, (hold) => text(hold.createReadStream()), options);

module.exports = { append, countInTasks, increment, readLines, readStream, takeTurns, writeStream };
