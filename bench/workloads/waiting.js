// How long a caller waits among others that never stop.
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { library, OURS } = require('../contenders');
const { median, milliseconds, now, times } = require('../measure');
const { message, start } = require('../trial');

const PROCESSES = 8;
const SLOTS = 3;
const TAKING_TURNS_US = 2_500_000;

async function reader(file) {
  const { readJson } = library(OURS);
  await readJson(file);
  process.send('reading');
  const read = async () => {
    for (;;) await readJson(file);
  };
  await Promise.all(times(8, read));
}

async function writerAmongReaders(name, file) {
  const { updateJson } = library(name);
  const count = (value) => ({ ...value, count: value.count + 1 });
  await updateJson(file, count, { initial: { count: 0, text: times(10_000, () => 'a word') } });
  await Promise.all(times(3, () => message(start(__filename, 'reader', [file]))));
  const waits = [];
  for (let round = 0; round < 30; round++) {
    await setTimeout(20);
    waits.push(await milliseconds(() => updateJson(file, count)));
  }
  if (JSON.parse(fs.readFileSync(file, 'utf8')).count !== 31) return 'loses updates';
  return { 'ms as a rule': median(waits), 'ms at most': Math.max(...waits) };
}

/** The semaphore, or for its rival a plain lock, which counts as one slot. */
function open(name, file) {
  const { RWMutex, Semaphore } = library(OURS);
  return name === OURS ? new Semaphore(`${file}.slots`, SLOTS, { mkdir: true }) : new RWMutex(file);
}

/** Holds for 10 to 20 ms at a time, and returns the times of each hold. */
async function taker(name, file, end) {
  const [lock, holds] = [open(name, file), []];
  while (now() < end) {
    const asked = now();
    const hold = await lock.lock();
    const from = now();
    await setTimeout(10 + 10 * Math.random());
    holds.push({ slot: hold.slot ?? 0, asked, from, to: now() });
    await hold.unlock();
    await setTimeout(1);
  }
  return holds;
}

/** Returns the holds of the second half of the run, each with the gap since its slot's last. */
async function takeTurns(name, file) {
  const end = now() + TAKING_TURNS_US;
  const takers = times(PROCESSES, () => start(__filename, 'taker', [name, file, end]));
  const holds = (await Promise.all(takers.map((one) => message(one)))).flatMap((m) => m.result);
  const released = [];
  for (const hold of holds.sort((a, b) => a.from - b.from)) {
    hold.gap = hold.from - released[hold.slot];
    released[hold.slot] = hold.to;
  }
  if (holds.some(({ gap }) => gap < 0)) return 'wrong result';
  return holds.filter(({ asked, from }) => asked > end - 0.6 * TAKING_TURNS_US && from < end);
}

async function slotHandOver(name, file) {
  const holds = await takeTurns(name, file);
  return typeof holds === 'string' ? holds : median(holds.map(({ gap }) => gap));
}

async function slotWait(name, file) {
  const holds = await takeTurns(name, file);
  if (typeof holds === 'string') return holds;
  const waits = holds.map(({ asked, from }) => (from - asked) / 1000);
  return { 'ms as a rule': median(waits), 'ms at most': Math.max(...waits) };
}

async function keeper(name, file) {
  await open(name, file).lock({ onWait: () => process.send('waiting') });
  process.send(now());
  await message();
}

/** Kills a holder, and starts another waiter, again and again. */
async function slotCrash(name, file) {
  const holders = [];
  let onGranted;
  const add = async () => {
    const child = start(__filename, 'keeper', [name, file]);
    child.on('message', (at) => typeof at === 'number' && (holders.push(child), onGranted?.(at)));
    await message(child);
  };
  for (let count = 0; count < PROCESSES; count++) await add();
  const delays = [];
  for (let round = 0; round < 15; round++) {
    await setTimeout(20);
    const granted = new Promise((resolve) => (onGranted = resolve));
    const at = now();
    holders.shift().kill('SIGKILL');
    delays.push((await granted) - at);
    await add();
  }
  return median(delays);
}

module.exports = {
  slotCrash,
  slotHandOver,
  slotWait,
  writerAmongReaders,
  // For the processes that those start.
  keeper,
  reader,
  taker,
};
