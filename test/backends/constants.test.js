// The numbers that the addon and lib/ exchange are written once in each language.
const path = require('node:path');
const s = require('../support');

const source = (file) => s.text(path.join(s.ROOT, file));
const body = (text, pattern) => pattern.exec(text)[1].replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, '');
const members = (text, pattern) =>
  Object.fromEntries([...text.matchAll(pattern)].map(([, name, value]) => [name, Number(value)]));

const typescript = (...enums) =>
  members(
    enums
      .map((name) => body(source('types/addon.d.ts'), RegExp(`enum ${name} \\{(.*?)\\}`, 's')))
      .join(),
    /(\w+) = (-?\d+)/g,
  );
const header = source('native/os.h') + source('native/lock.h');
const cpp = (name) =>
  members(
    body(header, RegExp(`enum (?:class )?${name}\\b[^{;]*\\{(.*?)\\}`, 's')),
    /k(\w+) = (-?\d+)/g,
  );

test('C++ and TypeScript agree on every shared number', () => {
  expect(cpp('Flag')).toEqual(typescript('Flag'));
  expect(cpp('Trait')).toEqual(typescript('Trait'));
  expect(cpp('Verb')).toEqual(typescript('PathVerb', 'LockVerb'));
  expect(cpp('Outcome')).toEqual({ ...typescript('Outcome'), Interrupted: expect.any(Number) });
  const { Gone, Hidden } = typescript('ProcessStart');
  expect(members(header, /constexpr \w+ k(\w+) = (-?\d+);/g)).toEqual({
    ...typescript('Granted', 'Limit'),
    ProcessGone: Gone,
    ProcessHidden: Hidden,
  });
  expect(Object.keys(cpp('Flag'))).toContain('Exclusive');
  expect(Math.max(...Object.values(cpp('Trait')))).toBeLessThan(
    2 ** typescript('Granted').TraitBits,
  );
});
