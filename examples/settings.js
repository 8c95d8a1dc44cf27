// Settings in YAML. Follow them: node settings.js FILE. Change one: node settings.js FILE KEY VALUE
const { on } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { isDeepStrictEqual } = require('node:util');
const { readLocked, updateLocked } = require('fs-mutex');
const YAML = require('yaml');

/** Keeps the comments. If the file is not YAML, it rejects and writes nothing. */
function set(file, key, value) {
  const edit = (text) => {
    const document = YAML.parseDocument(text);
    if (document.errors.length > 0) throw document.errors[0];
    document.set(key, value);
    return document.toString();
  };
  return updateLocked(file, edit, { encoding: 'utf8', initial: '' });
}

/** Returns null for a file that is missing, empty or broken, as it can be while somebody edits it. */
async function read(file) {
  try {
    return YAML.parse(await readLocked(file, 'utf8'));
  } catch (error) {
    if (error instanceof YAML.YAMLError) console.error(`${file}: ${error.message}`);
    else if (error.code !== 'ENOENT') throw error;
    return null;
  }
}

/** Yields the settings now, and again whenever they have changed. */
async function* follow(file) {
  // Each write puts a new file in place, which a watch on the old file would never hear of.
  const watcher = fs.watch(path.dirname(file));
  // These are queued from before the first read, so no change is missed.
  const events = on(watcher, 'change');
  try {
    let settings = (await read(file)) ?? {};
    yield settings;
    for await (const [, name] of events) {
      if (name && name !== path.basename(file)) continue;
      const latest = (await read(file)) ?? settings;
      if (!isDeepStrictEqual(latest, settings)) yield (settings = latest);
    }
  } finally {
    watcher.close();
  }
}

async function main([file = 'settings.yaml', key, value]) {
  if (key) await set(file, key, value);
  else for await (const settings of follow(file)) console.log(JSON.stringify(settings));
}

if (require.main === module) main(process.argv.slice(2));

module.exports = { follow, set };
