// What an update does to the text of a file.
const fs = require('node:fs');
const { updateJson } = require('../..');
const s = require('../support');

const lines = (...all) => `${all.join('\n')}\n`;
const set = (members) => (value) => Object.assign(value, members);
const without =
  (...keys) =>
  (value) =>
    Object.fromEntries(Object.entries(value).filter(([key]) => !keys.includes(key)));
const sortKeys = (value) => Object.fromEntries(Object.entries(value).sort());

const SETTINGS = lines(
  '// The header',
  '{ // The brace',
  '  // Above c',
  '  "c": 1.0, // Beside c',
  '  "b": /* Inside b */ [1, 2],',
  '  /* Before a */ "a": "Zo\\u00eb" // Beside a',
  '}',
);
const SERVERS = lines(
  '[',
  '  // The first',
  '  { "name": "x", "load": 1.0 },',
  '  { "name": "y", "load": 2.0 }, // The second',
  '  // The third',
  '  { "name": "z", "load": 3.0 }',
  ']',
);

// prettier-ignore
const CASES = {
  'setting a value': [
    ['keeps inline arrays, 1.0, escapes and the order of numeric keys',
      '{"n": 1, "l": ["x", "y"], "f": 1.0, "s": "Zo\\u00eb", "p": {"443": 1, "80": 2}}', set({ n: 2 }),
      '{"n": 2, "l": ["x", "y"], "f": 1.0, "s": "Zo\\u00eb", "p": {"443": 1, "80": 2}}'],
    ['keeps a comment and a trailing comma',
      '{ // why\n"on": false, }', set({ on: true }), '{ // why\n"on": true, }'],
    ['keeps the digits of what a double cannot hold',
      '{"id": 4611686018427387905, "pi": 3.14159265358979323846, "on": false}', set({ on: true }),
      '{"id": 4611686018427387905, "pi": 3.14159265358979323846, "on": true}'],
    ['writes a bigint as an integer',
      '{"id": 4611686018427387905}', ({ id }) => ({ id: id + 1n, ten: 10n ** 21n }),
      '{"id": 4611686018427387906, "ten": 1000000000000000000000}'],
    ['writes a bigint into a file laid out by JSON.stringify',
      '{\n\t"a": []\n}', set({ b: [2n ** 64n, -0] }),
      '{\n\t"a": [],\n\t"b": [\n\t\t18446744073709551616,\n\t\t-0\n\t]\n}'],
    ['takes a small bigint for the number', '[1.0, 2]', () => [1n, 3n], '[1.0, 3]'],
    ['leaves the comments of equal elements in place',
      '[0 /* a */, 0 /* b */, 0 /* c */]', () => [1, 0, 1], '[1 /* a */, 0 /* b */, 1 /* c */]'],
    ['escapes new text where the file is ASCII with escapes',
      '{"a": "Zo\\u00eb"}', set({ é: '😀' }), '{"a": "Zo\\u00eb", "\\u00e9": "\\ud83d\\ude00"}'],
    ['takes an escaped backslash, a comment or a lone surrogate for no such escape',
      '{"a": "C:\\\\users \\ud800"} // \\u00eb', set({ b: 'Zoë' }), '{"a": "C:\\\\users \\ud800", "b": "Zoë"} // \\u00eb'],
    ['gives a new number no digits of one that stays',
      '{"a": 1.00000000000000000001, "b": 1.0, "n": 0}', set({ n: 1 }), '{"a": 1.00000000000000000001, "b": 1.0, "n": 1}'],
    ['replaces the root', '/* a */ 1 // b', () => 'x', '/* a */ "x" // b'],
  ],

  adding: [
    ['puts the comma before a comment',
      lines('{', '\t"a": 1 // A', '}'), set({ b: { c: [2] } }),
      lines('{', '\t"a": 1, // A', '\t"b": {', '\t\t"c": [', '\t\t\t2', '\t\t]', '\t}', '}')],
    ['follows trailing commas and CRLF',
      '{\r\n  "a" : 1,\r\n}', set({ b: [2] }), '{\r\n  "a" : 1,\r\n  "b" : [\r\n    2,\r\n  ],\r\n}'],
    ['imitates an inline neighbour',
      SERVERS, (list) => [...list, { name: 'w', load: 4 }],
      SERVERS.replace('3.0 }', '3.0 },\n  { "name": "w", "load": 4 }')],
    ['leaves the first comment with its element',
      SERVERS, (list) => [{ name: 'w' }, ...list], SERVERS.replace('[\n', '[\n  { "name": "w" },\n')],
    ['extends an inline array of one',
      lines('{', '  "a": ["x"]', '}'), set({ a: ['x', 'y'] }), lines('{', '  "a": ["x", "y"]', '}')],
    ['stays compact', '{"a":1.0,"b":[]}', set({ b: [{ c: 1 }, 2] }), '{"a":1.0,"b":[{"c":1},2]}'],
    ['opens an empty object',
      lines('{', '    "a": {}, // A', '}'), set({ a: { b: 1 } }),
      lines('{', '    "a": {', '        "b": 1,', '    }, // A', '}')],
    ['keeps the comment of an empty object',
      lines('{', '  // "a": 1', '}'), set({ b: 2 }), lines('{', '  "b": 2', '  // "a": 1', '}')],
    ['follows commas that come first',
      lines('{ "a": 1', ', "b": 2', '}'), set({ c: 3 }), lines('{ "a": 1', ', "b": 2', ', "c": 3', '}')],
    ['does not copy the blank line of a group',
      lines('[', '  1,', '  2,', '', '  3', ']'), (list) => [...list, 4],
      lines('[', '  1,', '  2,', '', '  3,', '  4', ']')],
    ['puts a numeric key last among unsorted ones',
      '{"443": 1, "x": 0, "80": 2}', set({ 22: 3 }), '{"443": 1, "x": 0, "80": 2, "22": 3}'],
    ['puts a numeric key in its place among sorted ones',
      '{"x": 0, "22": 1, "443": 2}', set({ 80: 3 }), '{"x": 0, "22": 1, "80": 3, "443": 2}'],
    ['goes below the comments of a file with no value',
      '// Nothing yet', set({ a: 1 }), lines('// Nothing yet', '{', '  "a": 1', '}')],
  ],

  removing: [
    ['the first member takes its comments',
      SETTINGS, without('c'), SETTINGS.replace('  // Above c\n  "c": 1.0, // Beside c\n', '')],
    ['the last member takes the comma before it',
      SETTINGS, without('a'), SETTINGS.replace(/,\n.*Beside a/, '')],
    ['all members leaves the comments that are not theirs',
      SETTINGS, () => ({}), lines('// The header', '{ // The brace', '}')],
    ['all elements closes the array', SERVERS, () => [], '[]\n'],
    ['an element while editing the next keeps the right comment',
      SERVERS, ([x, , z]) => [x, { ...z, load: 4 }], SERVERS.replace(/.*The second\n/, '').replace('3.0', '4')],
    ['a member spares a comment that a blank line sets apart',
      lines('{', '  "a": 1,', '  // Apart', '', '  // B', '  "b": 2,', '  "c": 3', '}'), without('b'),
      lines('{', '  "a": 1,', '  // Apart', '', '  "c": 3', '}')],
    ['a member spares what is commented out above it',
      lines('{', '  // "off": 0, // Off', '  // B', '  "b": 2,', '  // "on": [', '  // ],', '  "c": 3', '}'), () => ({}),
      lines('{', '  // "off": 0, // Off', '  // "on": [', '  // ],', '}')],
    ...['// 8080,', '/* "old", */', '// -1.5e3, // Was', '// { "a": [null] },', '// true'].map((old) => [
      `an element spares ${old}`,
      lines('[', `  ${old}`, '  1,', '  2', ']'), () => [2], lines('[', `  ${old}`, '  2', ']')]),
    ...['// 3 are enough', '// 2024-01-05', '/* 0 */', '// [sic]', '// null, or a path'].map((prose) => [
      `an element takes ${prose}`,
      lines('[', `  ${prose}`, '  1,', '  2', ']'), () => [2], lines('[', '  2', ']')]),
    ...[(list) => list, structuredClone].map((copy, isCopy) => [
      `a record while editing inside the next keeps its digits${isCopy ? ', in a copy' : ''}`,
      lines('[', '  // A', '  {"in": {"n": 1}},', '  // B', '  {"in": {"n": 2, /* Pi */ "pi": 3.14159265358979323846}}', ']'),
      (list) => (list.shift(), (list[0].in.n = 3), copy(list)),
      lines('[', '  // B', '  {"in": {"n": 3, /* Pi */ "pi": 3.14159265358979323846}}', ']')]),
    ['one of two equal elements keeps the comment of the other',
      '[{} /* A */, {} /* B */]', (list) => list.slice(1), '[{} /* B */]'],
    ['the first of a group keeps the group apart',
      lines('[', '  1,', '', '  2,', '  3', ']'), () => [1, 3], lines('[', '  1,', '', '  3', ']')],
    ['one object and adding another moves no comment between them',
      lines('{', '  "a": { "port": 80 /* A */, "x": 1 }', '}'), () => ({ b: { port: 80, x: 2 } }),
      lines('{', '  "b": { "port": 80, "x": 2 }', '}')],
  ],

  moving: [
    ['sorts keys, each with its comments',
      SETTINGS, sortKeys,
      lines('// The header', '{ // The brace', '  /* Before a */ "a": "Zo\\u00eb", // Beside a',
        '  "b": /* Inside b */ [1, 2],', '  // Above c', '  "c": 1.0 // Beside c', '}')],
    ['sorts keys around numeric ones',
      '{"b": 1, "443": 2, "a": 3, "80": 4}', sortKeys, '{"a": 3, "443": 2, "b": 1, "80": 4}'],
    ['follows elements that are also edited',
      SERVERS, (list) => list.toReversed().map((server) => ({ ...server, up: true })),
      lines('[', '  // The third', '  { "name": "z", "load": 3.0, "up": true },',
        '  { "name": "y", "load": 2.0, "up": true }, // The second',
        '  // The first', '  { "name": "x", "load": 1.0, "up": true }', ']')],
    ['gives an edited element to the one most like it',
      '[{"id": 1, "a": 2, "b": 3} /* A */]', () => [{ id: 9, b: 3 }, { id: 1, a: 2 }],
      '[{"id": 9, "b": 3}, {"id": 1, "a": 2} /* A */]'],
    ['keeps the lines of a wrapped array',
      '[4, 3,\n 2, 1]', (list) => list.sort(), '[1, 2,\n 3, 4]'],
    ['never lets a line comment swallow what follows',
      '[1, // One\n 2]', (list) => list.reverse(), '[2,\n 1 // One\n]'],
    ['carries a member to another parent',
      lines('{', '  // Why', '  "a": 1.0, // So', '  "in": {', '    "b": 2', '  }', '}'),
      ({ a, in: rest }) => ({ in: { ...rest, a } }),
      lines('{', '  "in": {', '    "b": 2,', '    // Why', '    "a": 1.0 // So', '  }', '}')],
    ['carries an element to another array',
      lines('{', '  "todo": [', '    "x" // X', '  ],', '  "done": []', '}'), () => ({ todo: [], done: ['x'] }),
      lines('{', '  "todo": [],', '  "done": [', '    "x" // X', '  ]', '}')],
    ['renames an object',
      lines('{', '  // Why', '  "old": { "a": 1.0 /* A */ }', '}'), ({ old }) => ({ new: old }),
      lines('{', '  // Why', '  "new": { "a": 1.0 /* A */ }', '}')],
    ['renames an object that is also edited',
      lines('{', '  // Why', '  "old": { "a": 1.0 /* A */, "b": 1 }', '}'), ({ old }) => ({ new: Object.assign(old, { b: 2 }) }),
      lines('{', '  // Why', '  "new": { "a": 1.0 /* A */, "b": 2 }', '}')],
    ['renames a number',
      lines('{', '  "old": 1.0 // Why', '}'), ({ old }) => ({ new: old }), lines('{', '  "new": 1.0 // Why', '}')],
    ['swaps two values, and leaves the keys their comments',
      '{"a": [1.0 /* In */] /* A */, "b": 3.14159265358979323846}', ({ a, b }) => ({ a: b, b: a }),
      '{"a": 3.14159265358979323846 /* A */, "b": [1.0 /* In */]}'],
    ['copies an object with its text',
      '{"a": {"x": 1.0 /* X */}}', (value) => ({ b: value.a, ...value, c: value.a }),
      '{"b": {"x": 1.0 /* X */}, "a": {"x": 1.0 /* X */}, "c": {"x": 1.0 /* X */}}'],
    ['follows objects among numeric keys that are not in order',
      '{"9": [{"a": 1.0}], "x": [], "2": [{"a": 1.00}]}', (value) => ({ ...value, x: [value[9].pop(), value[2].pop()] }),
      '{"9": [], "x": [{"a": 1.0}, {"a": 1.00}], "2": []}'],
    ['wraps members, and indents them',
      lines('{', '  "a": [', '    1.0 // A', '', '  ]', '}'), (all) => ({ all }),
      lines('{', '  "all": {', '    "a": [', '      1.0 // A', '', '    ]', '  }', '}')],
    ['unwraps members',
      lines('{', '  "all": {', '    // Why', '    "a": 1.0', '  }', '}'), ({ all }) => all,
      lines('{', '  // Why', '  "a": 1.0', '}')],
  ],
};

describe.each(Object.keys(CASES))('%s', (group) => {
  test.each(CASES[group])('%s', async (_, before, update, after) => {
    const file = s.tempFile(before);
    await updateJson(file, update, { fsync: false, initial: {} });
    expect(s.text(file)).toBe(after);
  });
});

test('updates at once each see the last, and one that fails leaves no trace', async () => {
  for (const layout of ['{"a":[0]}', '{"a": [0] /* A */}']) {
    const file = s.tempFile(layout);
    const kept = [];
    const push = (item) => (value) => {
      for (const earlier of kept) earlier.a.push('too late');
      kept.push(value);
      value.a.push(item);
      return value;
    };
    const updates = [NaN, 1, NaN, 2].map((item) => updateJson(file, push(item), { fsync: false }));
    await Promise.allSettled(updates);
    expect(s.text(file)).toBe(layout.replace('0', layout.includes(' ') ? '0, 1, 2' : '0,1,2'));
  }
});

s.unix('stack for such a depth')('an edit at the greatest depth keeps the rest', async () => {
  const nested = (inner) => `${'[ '.repeat(4000)}${inner}${' ]'.repeat(4000)}`;
  const file = s.tempFile(nested('1.0, 2'));
  const update = (root) => {
    let inner = root;
    while (Array.isArray(inner[0])) [inner] = inner;
    inner[1] = 3;
    return root;
  };
  await updateJson(file, update, { fsync: false });
  expect(fs.readFileSync(file, 'utf8')).toBe(nested('1.0, 3'));
});
