// From the import of a library to holding its first lock.
const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { OURS } = require('../contenders');
const { median, times } = require('../measure');

/** Returns microseconds. */
function firstLock(name, file) {
  const folder = path.join(__dirname, name === OURS ? '../..' : `../node_modules/${name}`);
  const args = [require.resolve('./loading-program'), folder, file];
  const delays = times(9, () => Number(execFileSync(process.execPath, args)));
  return delays.some(Number.isNaN) ? 'wrong result' : median(delays);
}

module.exports = { firstLock };
