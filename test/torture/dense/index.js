// The dense profile: processes do nothing but lock, check and unlock, and some are killed.
const { released, RELEASES } = require('../../releases/released');
const { describe, requireSuccess, unfound } = require('../report');
const { runRound } = require('./round');

const PATIENCE_MS = 40_000;

/** The faults that a round must find when the library is broken so. */
const SABOTAGED = {
  'writers share the lock': ['overlap', 'lost'],
  'one reader in a hundred takes no lock': ['overlap'],
  'a release is forgotten': ['hang'],
};

async function runSabotaged(sabotage, seed) {
  const expected = SABOTAGED[sabotage];
  const patienceMs = expected.includes('hang') ? 500 : PATIENCE_MS;
  const isOver = (faults) => unfound(expected, faults).length === 0;
  const size = { holds: 1_000_000, kills: 0 };
  return (await runRound({ seed, ...size, patienceMs, sabotage, isOver })).faults;
}

async function torture({ seed, holds, kills }) {
  const isOver = (faults) => faults.length > 0;
  const releases = RELEASES.map((commit) => ({ commit, folder: released(commit) }));
  const result = await runRound({ seed, holds, kills, patienceMs: PATIENCE_MS, releases, isOver });
  console.log(`holds by lock: ${describe(result.byLock)}`);
  requireSuccess(seed, result);
  console.log(`dense: no fault in ${describe(result.counts)}`);
}

module.exports = { SABOTAGED, runSabotaged, torture };
