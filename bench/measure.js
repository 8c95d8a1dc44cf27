// Clocks, loops and averages for the workloads.
const fs = require('node:fs');

const WARM_UP_US = 600_000;
const MEASURE_US = 700_000;
/** A call that takes this long has warmed itself up, and is not made twice. */
const LONG_US = 3_000_000;

/** Microseconds, on a clock that all processes share. */
const now = () => Number(process.hrtime.bigint()) / 1000;

const times = (count, make) => Array.from({ length: count }, make);

const sum = (values) => values.reduce((a, b) => a + b);

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

async function milliseconds(work) {
  const began = now();
  await work();
  return (now() - began) / 1000;
}

/** Returns how often `work` ran. */
async function repeatUntil(end, work) {
  let count = 0;
  for (; now() < end; count++) await work();
  return count;
}

/** Returns the time of one call after a warm-up, and the number of calls with the warm-up's. */
async function timed(work) {
  const started = now();
  const before = await repeatUntil(started + WARM_UP_US, work);
  const began = now();
  if (before === 1 && began - started > LONG_US) return { microseconds: began - started, calls: 1 };
  const count = await repeatUntil(began + MEASURE_US, work);
  return { microseconds: (now() - began) / count, calls: before + count };
}

/** The most that has been resident. getrusage would count the parent's memory at the fork too. */
function peakMegabytes() {
  return (/VmHWM:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1] * 1024) / 1e6;
}

module.exports = {
  MEASURE_US,
  median,
  milliseconds,
  now,
  peakMegabytes,
  repeatUntil,
  sum,
  timed,
  times,
};
