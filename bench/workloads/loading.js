// From the import of a library to the end of its first call, in microseconds.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { OURS } = require('../contenders');
const { median, times } = require('../measure');

function firstCall(job, name, file) {
  const library = name === OURS ? '../..' : '../node_modules/fs-native-extensions';
  const args = [require.resolve('./loading-program'), job, path.join(__dirname, library), file];
  const delays = times(9, () => Number(execFileSync(process.execPath, args)));
  return delays.some(Number.isNaN) ? 'wrong result' : median(delays);
}

function firstUpdate(name, file) {
  fs.writeFileSync(file, `${JSON.stringify({ count: 0, name: 'small' }, null, 2)}\n`);
  return firstCall('update', name, file);
}

module.exports = { firstLock: (name, file) => firstCall('lock', name, file), firstUpdate };
