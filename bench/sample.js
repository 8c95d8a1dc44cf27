// Runs the trials of one row.
const fs = require('node:fs');
const path = require('node:path');
const { FLOOR, OURS } = require('./contenders');
const { trial } = require('./trial');

const TRIAL_MS = 40_000;
const SET_UP_MS = 120_000;
/** A contender whose trial takes longer than this is measured once. */
const SLOW_MS = 6000;

const workloads = (group) => require.resolve(`./workloads/${group}`);

function newFile(folder) {
  const file = path.join(fs.mkdtempSync(`${folder}/`), 'data');
  fs.writeFileSync(file, '');
  return file;
}

const discard = (file) => fs.rmSync(path.dirname(file), { recursive: true, maxRetries: 5 });

async function setUp([group, work, ...args], folder) {
  const file = newFile(folder);
  const outcome = await trial(workloads(group), work, [file, ...args], SET_UP_MS);
  if (outcome !== true) throw new Error(`the set-up for ${group}: ${outcome}`);
  return file;
}

function runTrial(row, name, file, floorProgram) {
  if (name === FLOOR && row.floor !== true) {
    return trial(workloads('locking'), 'floor', [floorProgram, row.floor, file], TRIAL_MS);
  }
  const [group, work, ...args] = row.work;
  const contender = name === OURS ? (row.ours ?? OURS) : name;
  return trial(workloads(group), work, [contender, file, ...args], TRIAL_MS);
}

/** Returns, for each of `names`, its results, or the word with which a trial ended instead. */
async function sample(row, names, { rounds, folder, floorProgram }) {
  const shared = row.setUp && (await setUp(row.setUp, folder));
  const samples = {};
  const finished = new Set();
  const count = row.isLong ? Math.ceil(rounds / 2) : rounds;
  for (let round = 0; round < count; round++) {
    // Each round starts with another, so that a drift of the machine favours nobody.
    for (const name of names.map((_, place) => names[(place + round) % names.length])) {
      if (finished.has(name)) continue;
      const file = shared ?? newFile(folder);
      const began = performance.now();
      const result = await runTrial(row, name, file, floorProgram);
      const isWord = typeof result === 'string';
      samples[name] = isWord ? result : [...(samples[name] ?? []), result];
      if (isWord || performance.now() - began > SLOW_MS) finished.add(name);
      if (!shared) discard(file);
    }
  }
  if (shared) discard(shared);
  return samples;
}

module.exports = { sample };
