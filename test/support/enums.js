// Reads the numbers that the addon and lib/ exchange from the source, since no module exports them.
const fs = require('node:fs');
const path = require('node:path');

const source = (file) => fs.readFileSync(path.join(__dirname, '../..', file), 'utf8');
const body = (text, pattern) => pattern.exec(text)[1].replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, '');
const members = (text, pattern) =>
  Object.fromEntries([...text.matchAll(pattern)].map(([, name, value]) => [name, Number(value)]));

/** The members of these enums of types/addon.d.ts. */
const typescript = (...enums) =>
  members(
    enums
      .map((name) => body(source('types/addon.d.ts'), RegExp(`enum ${name} \\{(.*?)\\}`, 's')))
      .join(),
    /(\w+) = (-?\d+)/g,
  );

module.exports = { body, members, source, typescript };
