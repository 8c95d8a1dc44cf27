// The numbers that the addon and lib/ exchange are written once in each language.
const { body, members, source, typescript } = require('../support/enums');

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
