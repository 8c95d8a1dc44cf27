// The library with an updateJson that has one flaw for each check, to show that they can fail.
const fs = require('node:fs');
const { Worker } = require('node:worker_threads');
const lib = require('../../..');

const kept = [];
let calls = 0;

async function updateJson(file, update, options) {
  calls++;
  kept.push(new Array(10_000).fill(calls));
  if (calls === 1) {
    await new Promise(() => {});
  } else if (calls === 2) {
    const { user } = process.cpuUsage();
    while (process.cpuUsage().user - user < 1_000_000) Math.random();
  } else if (calls === 3) {
    fs.openSync(__filename);
    new Worker('setInterval(() => {}, 1e6)', { eval: true });
  } else if (calls % 50 === 0) {
    if (options?.timeout === undefined) return;
    throw Object.assign(new Error('busy'), { code: 'ELOCKED' });
  }
  return lib.updateJson(file, update, options);
}

module.exports = { ...lib, updateJson };
