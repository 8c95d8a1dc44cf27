// The files of a round. Each holds a counter, and is read here with nothing of the library.
const fs = require('node:fs');
const path = require('node:path');

const digits = (count) => String(count).padStart(12);

/** An update must change the two numbers and no other byte. */
const commented = (count) => `// Kept by hand.
{
  "count": ${count}, // goes up by one
  "ports": { "443": 1.0, "80": [1,2] },
  /* The same again. */
  "copy" : ${count},
}
`;

/** Returns NaN if anything but the count has changed. */
function parseCommented(text) {
  const count = Number(/"count": (\d+)/.exec(text)?.[1]);
  return text === commented(count) ? count : NaN;
}

const STORES = {
  file: { first: digits(0), parse: Number },
  json: { first: '[0]', parse: (text) => JSON.parse(text)[0] },
  commented: { first: commented(0), parse: parseCommented },
  dropin: { first: digits(0), parse: Number },
};

function createStores(folder) {
  for (const [name, { first }] of Object.entries(STORES)) {
    // The first update creates this one.
    if (name !== 'json') fs.writeFileSync(path.join(folder, name), first);
  }
}

function readStores(folder) {
  const read = ([name, { first, parse }]) => {
    const file = path.join(folder, name);
    return [name, parse(fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : first)];
  };
  return Object.fromEntries(Object.entries(STORES).map(read));
}

module.exports = { commented, createStores, digits, parseCommented, readStores };
