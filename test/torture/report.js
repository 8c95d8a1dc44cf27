/** `{ holds: 2, kills: 1 }` becomes "2 holds, 1 kills". */
const describe = (counts) =>
  Object.entries(counts)
    .map(([name, count]) => `${count} ${name}`)
    .join(', ');

function addTo(total, counts) {
  for (const [name, count] of Object.entries(counts)) total[name] = (total[name] ?? 0) + count;
}

/** Prints the first faults and throws, unless there are none and the round did some work. */
function requireSuccess(seed, { faults, counts }) {
  for (const { kind, text } of faults.slice(0, 10)) console.log(`  ${kind}, ${text}`);
  if (faults.length > 0 || !counts.holds) throw new Error(`round ${seed} failed`);
}

/** Those of `kinds` that are not among the faults. */
const unfound = (kinds, faults) =>
  kinds.filter((kind) => !faults.some((fault) => fault.kind === kind));

module.exports = { addTo, describe, requireSuccess, unfound };
