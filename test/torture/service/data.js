// The files that the servers share.
const fs = require('node:fs');
const path = require('node:path');

function createData(folder) {
  for (const name of ['counters', 'keys', 'locks', 'private'])
    fs.mkdirSync(path.join(folder, name));
  // About 100 KB, so that a read takes several turns of the event loop and reads overlap.
  const lines = Array.from({ length: 100 }, (_, at) => String(at).repeat(500));
  fs.writeFileSync(path.join(folder, 'settings.json'), JSON.stringify({ version: 0, lines }));
}

function sumOfCounters(folder) {
  const counters = path.join(folder, 'counters');
  return fs
    .readdirSync(counters)
    .filter((name) => name.endsWith('.json'))
    .reduce((sum, name) => sum + JSON.parse(fs.readFileSync(path.join(counters, name))).count, 0);
}

module.exports = { createData, sumOfCounters };
