// The writes that a power cut interrupts. Each kind numbers its writes from 1, and `read` returns
// the number of the last one in the file, or throws if the file is not whole.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { appendJson, updateJson, withLock, writeLocked } = require('../../..');

/** From less than a block to several, so that a write can be torn and a file can shrink. */
const record = (n) => ({ n, text: `${n} `.repeat((n * 997) % 2500) });

function numberOf(text) {
  const value = JSON.parse(text);
  assert.ok(value.text === record(value.n).text, `write ${value.n} is damaged`);
  return value.n;
}

const readWhole = (file) => numberOf(fs.readFileSync(file, 'utf8'));

/** A cut can leave part of a line that was never acknowledged, and later records follow it. */
function readLog(file) {
  let last = 0;
  for (const line of fs.readFileSync(file, 'utf8').split('\n')) {
    if (/^\{"n":\d+,"text":"[\d ]*"\}$/.test(line)) assert.equal(numberOf(line), ++last);
  }
  return last;
}

module.exports = {
  updateJson: {
    write: (file, n, options) =>
      updateJson(file, (old) => record(old.n + 1), { initial: record(0), ...options }),
    read: readWhole,
  },
  writeLocked: {
    write: (file, n, options) => writeLocked(file, JSON.stringify(record(n)), options),
    read: readWhole,
  },
  replace: {
    write: (file, n, options) =>
      withLock(file, (hold) => hold.replace(JSON.stringify(record(n)), options)),
    // The lock creates the file, so it is empty until its first write.
    read: (file) => (fs.statSync(file).size === 0 ? 0 : readWhole(file)),
  },
  appendJson: {
    write: (file, n, options) => appendJson(file, record(n), options),
    read: readLog,
  },
};
