// Taking a lock and handing it over. Each function takes a contender's name and a file, and returns
// microseconds.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { setImmediate, setTimeout } = require('node:timers/promises');
const { open, openDescriptor, tryFlock } = require('../locks');
const { MEASURE_US, median, now, timed } = require('../measure');
const { message, start } = require('../trial');

const NEVER = new Int32Array(new SharedArrayBuffer(4));

async function lockAndUnlock({ acquire, release }, file) {
  const { microseconds } = await timed(async () => {
    for (let round = 0; round < 100; round++) await release(await acquire(file));
  });
  return microseconds / 100;
}

async function descriptor(name, file, triesFirst) {
  const lock = openDescriptor(name, fs.openSync(file, 'r+'), triesFirst);
  const microseconds = await lockAndUnlock(lock);
  const other = fs.openSync(file, 'r+');
  const held = await lock.acquire();
  const excludes = !tryFlock(other);
  await lock.release(held);
  return excludes && tryFlock(other) ? microseconds : 'wrong result';
}

async function waiter(name, file) {
  const { acquire, release } = open(name, true);
  for (;;) {
    process.send('ready');
    await message();
    const held = await acquire(file);
    const at = now();
    await release(held);
    process.send(at);
    await message();
  }
}

/** `practice` is the number of quick hand-overs that come first, to have the code compiled. */
async function handOver(name, file, practice) {
  const { acquire, release } = open(name, true);
  const other = start(__filename, 'waiter', [name, file]);
  const delays = [];
  for (let round = 0; round < practice + 150; round++) {
    await message(other);
    const held = await acquire(file);
    const running = message(other);
    other.send('wait');
    // Long enough for the waiter to fall asleep, and uneven, so as not to beat with its polling.
    if (round >= practice - 50) await setTimeout(2 + (round % 5));
    else await setImmediate().then(() => Atomics.wait(NEVER, 0, 0, 0.25));
    const at = now();
    await release(held);
    delays.push((await running) - at);
    other.send('next');
  }
  return median(delays.slice(practice));
}

async function holder(name, file) {
  await open(name, true).acquire(file);
  process.send('holding');
  await message();
}

async function crash(name, file) {
  const { acquire, release } = open(name, true);
  const delays = [];
  for (const end = now() + 2 * MEASURE_US; now() < end;) {
    const victim = start(__filename, 'holder', [name, file]);
    await message(victim);
    const waiting = acquire(file);
    await setTimeout(10);
    const at = now();
    victim.kill('SIGKILL');
    const held = await waiting;
    delays.push(now() - at);
    await release(held);
  }
  return median(delays);
}

module.exports = {
  uncontended: (name, file) => lockAndUnlock(open(name, true), file),
  unchecked: (name, file) => lockAndUnlock(open(name, false), file),
  descriptor: (name, file) => descriptor(name, file, true),
  descriptorByCallback: (name, file) => descriptor(name, file, false),
  handOver: (name, file) => handOver(name, file, 50),
  warmHandOver: (name, file) => handOver(name, file, 4000),
  crash,
  floor: (program, ...args) => Number(execFileSync(program, args)),
  // For the processes that those start.
  holder,
  waiter,
};
