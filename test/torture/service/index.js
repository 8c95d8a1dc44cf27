// The service profile: requests never stop, and each must be served. It looks for a call that
// starves, a stall of the event loop, an ELOCKED on a free lock, and anything that grows.
const { root } = require('../../../scripts/lib/tools');
const { released } = require('../../releases/released');
const { describe } = require('../report');
const { runRound } = require('./round');

/** The faults that a round must find when the library is broken so. See flaws.js. */
const SABOTAGED = {
  'updateJson has every flaw': [
    ...['starved', 'stall', 'false ELOCKED', 'lost update'],
    ...['heap grows', 'threads grow', 'descriptors grow'],
  ],
};

async function runSabotaged(sabotage, seed) {
  return (await runRound({ seed, seconds: 0, library: require.resolve('./flaws') })).faults;
}

async function torture({ seed, seconds, release }) {
  const library = release ? released(release) : root;
  const { faults, served, worst } = await runRound({ seed, seconds, library });
  console.log(`served: ${describe(served)}`);
  console.log(`at worst: ${describe(worst)}`);
  const alike = new Map();
  for (const fault of faults) {
    const title = [fault.kind, fault.request].filter(Boolean).join(' in ');
    alike.set(title, [...(alike.get(title) ?? []), fault.text]);
  }
  for (const [title, texts] of alike) console.log(`  ${title}, ${texts.length} times: ${texts[0]}`);
  if (faults.length > 0) throw new Error(`round ${seed} failed`);
  const total = Object.values(served).reduce((sum, count) => sum + count);
  console.log(`service: no fault in ${total} requests`);
}

module.exports = { SABOTAGED, runSabotaged, torture };
