// Every call that reads or writes a file under its lock, on a file that holds the JSON value 1.
const library = require('../..');

const { FileCache, readJsonLines, withLock, withLockSync } = library;

async function countLines(file, options) {
  const records = [];
  // A number with no line break after it counts as torn.
  const onBadLine = (text) => records.push(text);
  for await (const record of readJsonLines(file, { ...options, onBadLine })) records.push(record);
  return records.length;
}

/** A function and its blocking form, with these arguments between the path and the options. */
function bothForms(name, ...args) {
  const entry = (form) => [form, (file, options) => library[form](file, ...args, options)];
  return Object.fromEntries([name, `${name}Sync`].map(entry));
}

const KINDS = {
  reads: { ...bothForms('readLocked'), ...bothForms('readJson'), readJsonLines: countLines },
  cache: { FileCache: (file) => new FileCache().getOrFetch(file) },
  writes: { ...bothForms('writeLocked', '2'), ...bothForms('updateJson', (n) => n + 1) },
  replaces: {
    replace: (file, options) => withLock(file, (hold) => hold.replace('7'), options),
    replaceSync: (file, options) => withLockSync(file, (hold) => hold.replaceSync('7'), options),
  },
  appends: { ...bothForms('appendLocked', ' '), ...bothForms('appendJson', 0) },
};

/** Makes each call of a kind, and returns the distinct outcomes: 'ok', or an error's message. */
async function tryCalls(kind, file, options) {
  const outcomes = new Set();
  for (const call of Object.values(KINDS[kind])) {
    try {
      await call(file, options);
      outcomes.add('ok');
    } catch (error) {
      outcomes.add(error.message.replace(/^(?!E[A-Z]+:)/, `${error.code}: `));
    }
  }
  return [...outcomes].join('\n');
}

module.exports = { tryCalls };
