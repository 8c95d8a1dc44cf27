// Compacts or rotates a log while others call appendJson on it: node log.js FILE [KEY VALUE]
const { randomUUID } = require('node:crypto');
const fs = require('node:fs/promises');
const { appendJson, readJsonLines, withLock } = require('fs-mutex');

/** Keeps the last record of each key. Appenders wait, and then go on in the new file. */
function compact(file) {
  return withLock(file, async (hold) => {
    const lines = new Map();
    for await (const record of readJsonLines(hold)) {
      lines.set(record.key, `${JSON.stringify(record)}\n`);
    }
    await hold.replace([...lines.values()].join(''));
  });
}

/** Moves the log aside if it has grown past `maxBytes`. The next append starts a new one. */
function rotate(file, maxBytes) {
  return withLock(file, async (hold) => {
    if ((await hold.stat()).size <= maxBytes) return;
    await fs.rename(file, `${file}.${Date.now()}-${randomUUID()}`);
  });
}

if (require.main === module) {
  const [file = 'log.jsonl', key, value] = process.argv.slice(2);
  if (key) appendJson(file, { key, value });
  else compact(file).then(() => rotate(file, 1 << 20));
}

module.exports = { compact, rotate };
