// The mixed profile: the whole API, from processes and Workers that are killed, stopped and
// terminated. Every event goes into a journal, which is checked after the round.
const { released, RELEASES } = require('../../releases/released');
const { addTo, describe, requireSuccess, unfound } = require('../report');
const { runRound } = require('./round');

// A descriptor stays on its file, so no round has both descriptors and `replace`.
const LOCKS = [
  { options: { backend: 'flock' }, replace: true },
  { options: { backend: 'fcntl' }, descriptors: true },
  { options: { backend: 'flock', fair: true }, replace: true },
  { options: { backend: 'fcntl', fair: true, range: { start: 0, length: 64 } } },
  { options: { backend: 'flock', remove: true } },
  { options: { backend: 'fcntl', fair: true, remove: true } },
  { options: { backend: 'soft', stale: 200 }, replace: true },
  { options: { backend: 'flock' }, descriptors: true },
  { options: { backend: 'fcntl' }, replace: true },
];
const LONGEST_ROUND_MS = 10_000;
/** A crash can cost the soft lock of a JSON file its ten seconds. */
const PATIENCE_MS = 40_000;

/** The faults that a round must find when the library is broken so. */
const SABOTAGED = {
  'writers share the lock': ['overlap', 'torn', 'lost', 'slot held twice', 'over the limit'],
  'a release is forgotten': ['hang'],
  'a descriptor is left open': ['leak'],
};

async function runSabotaged(sabotage, seed) {
  // A round that is only slow to end must not pass for one that hangs.
  const patienceMs = SABOTAGED[sabotage].includes('hang') ? 8000 : PATIENCE_MS;
  const options = { backend: 'flock' };
  // A busy machine needs longer to get as far.
  for (let ms = 1000; ; ms *= 3) {
    const { faults } = await runRound({ seed, options, ms, patienceMs, sabotage });
    if (unfound(SABOTAGED[sabotage], faults).length === 0 || ms > LONGEST_ROUND_MS) return faults;
  }
}

async function torture({ seconds, seed: runSeed }) {
  const rounds = LOCKS.length * Math.ceil((1000 * seconds) / LOCKS.length / LONGEST_ROUND_MS);
  const releases = RELEASES.map((commit) => ({ commit, folder: released(commit) }));
  const common = { ms: (1000 * seconds) / rounds, patienceMs: PATIENCE_MS, releases };
  const [total, used] = [{}, {}];
  for (let round = 0; round < rounds; round++) {
    const lock = LOCKS[round % LOCKS.length];
    const seed = `${runSeed}/${round}`;
    const result = await runRound({ seed, ...lock, ...common });
    console.log(`${JSON.stringify(lock)}: ${describe(result.counts)}`);
    requireSuccess(seed, result);
    addTo(total, result.counts);
    addTo(used, result.used);
  }
  console.log(`used: ${describe(Object.fromEntries(Object.entries(used).sort()))}`);
  console.log(`mixed: no fault in ${describe(total)}`);
}

module.exports = { SABOTAGED, runSabotaged, torture };
