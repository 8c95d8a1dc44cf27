// What a server uses, and whether that grows.
const fs = require('node:fs');

const MB = 2 ** 20;

/** By how much the least of the last third of a run may exceed the most of its first third. */
const ALLOWANCES = [
  ['heap grows', 'heap', 4 * MB],
  ['resident memory grows', 'resident', 64 * MB],
  ['threads grow', 'threads', 32],
  ['descriptors grow', 'descriptors', 64],
];

const countHandles = () => ({
  threads: fs.readdirSync('/proc/self/task').length,
  descriptors: fs.readdirSync('/proc/self/fd').length,
});

function takeSample() {
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  return { heap: heapUsed + external, resident: rss, ...countHandles() };
}

/** `extra` has what the server, idle again, has more than before its first request. */
function findGrowth(samples, extra) {
  const third = Math.floor(samples.length / 3);
  // In a short run, code is still being compiled and caches are filling.
  const slack = third < 10 ? 4 : 1;
  return ALLOWANCES.flatMap(([kind, name, allowance]) => {
    const values = samples.map((sample) => sample[name]);
    const [early, late] = [Math.max(...values.slice(0, third)), Math.min(...values.slice(-third))];
    if (late > early + slack * allowance) return { kind, text: `from ${early} to ${late}` };
    return extra[name] > 0 ? { kind, text: `${extra[name]} more when idle` } : [];
  });
}

module.exports = { countHandles, findGrowth, takeSample };
