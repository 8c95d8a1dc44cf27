// Random JSON texts with random layout and comments, and random updates of their values.
const fc = require('fast-check');

const KEYS = ['a', 'b', 'name', '', 'é', 'a"b', '//', '0', '80', '443', '__proto__', 'toJSON'];

/** Each is a value and a way to spell it. */
const SCALARS = [
  [null, 'null'],
  [true, 'true'],
  [false, 'false'],
  [0, '0'],
  [-0, '-0.0'],
  [1, '1'],
  [1, '1.0'],
  [100, '1E+2'],
  [Math.PI, '3.14159265358979323846'],
  [2 ** 53, '9007199254740992'],
  [-(2n ** 64n) - 1n, '-18446744073709551617'],
  ['', '""'],
  ['Zoë', '"Zo\\u00eb"'],
  ['😀', '"😀"'],
  ['/* , ] \n', '"/* , ] \\n"'],
  ['a//b', '"a\\/\\/b"'],
  ['\ud800', '"\\ud800"'],
];

const SPACES = ['', '', ' ', ' ', '  ', '\t', '\n', '\n  ', '\r\n    ', '\r', '\n\n'];
const COMMENTS = [
  '/**/',
  '/* " , } */',
  '/* a\n b */',
  '// , ] "\n',
  '// "a": 1,\r\n',
  '// /*\n\n',
];

const trivia = fc
  .array(fc.constantFrom(...SPACES, ...SPACES, ...COMMENTS), { maxLength: 3 })
  .map((pieces) => pieces.join(''));

const entries = (member) =>
  fc.uniqueArray(fc.tuple(fc.constantFrom(...KEYS), member), {
    maxLength: 5,
    selector: ([key]) => key,
  });

function bracket(open, items, close, [inside, hasComma]) {
  return open + items.join(',') + (hasComma && items.length > 0 ? ',' : '') + inside + close;
}

/** A `{ value, text }` of at most the given depth. */
function documents(depth, space = trivia, trailingComma = fc.boolean()) {
  const scalar = fc.constantFrom(...SCALARS).map(([value, text]) => ({ value, text }));
  const padded = (inner) =>
    fc.tuple(space, inner, space).map(([before, { value, text }, after]) => {
      return { value, text: before + text + after };
    });
  if (depth === 0) return padded(scalar);
  const item = documents(depth - 1, space, trailingComma);
  const ending = fc.tuple(space, trailingComma);
  const array = fc.tuple(fc.array(item, { maxLength: 5 }), ending).map(([items, end]) => {
    const texts = items.map(({ text }) => text);
    return { value: items.map(({ value }) => value), text: bracket('[', texts, ']', end) };
  });
  const object = fc.tuple(entries(fc.tuple(space, space, item)), ending).map(([members, end]) => {
    const texts = members.map(
      ([key, [a, b, { text }]]) => `${a}${JSON.stringify(key)}${b}:${text}`,
    );
    const value = Object.fromEntries(members.map(([key, [, , member]]) => [key, member.value]));
    return { value, text: bracket('{', texts, '}', end) };
  });
  return padded(fc.oneof(scalar, array, object));
}

const isCollection = (value) => typeof value === 'object' && value !== null;

const collectionsIn = (value) =>
  isCollection(value) ? [value, ...Object.values(value).flatMap(collectionsIn)] : [];

/** Changes the entries of an array or object in place, by a function of their list. */
function editEntries(collection, edit) {
  const list = Object.entries(collection);
  const result = edit(list);
  if (Array.isArray(collection)) {
    collection.splice(0, Infinity, ...list.map(([, value]) => value));
    return result;
  }
  for (const key of Object.keys(collection)) delete collection[key];
  Object.defineProperties(collection, Object.getOwnPropertyDescriptors(Object.fromEntries(list)));
  return result;
}

const copy = (value) => {
  if (!isCollection(value)) return value;
  if (Array.isArray(value)) return value.map(copy);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, copy(member)]));
};

const changes = fc.record({
  kind: fc.constantFrom('add', 'remove', 'set', 'move', 'move away', 'reverse'),
  picks: fc.array(fc.nat(999), { minLength: 4, maxLength: 4 }),
  key: fc.constantFrom(...KEYS),
  fresh: documents(2, fc.constant('')).map(({ value }) => value),
});

/** Returns the value after one of `changes`, made at any depth. */
function applyChange(root, { kind, picks, key, fresh }) {
  if (!isCollection(root)) return copy(fresh);
  const choose = (pick) => {
    const all = collectionsIn(root);
    return all[pick % all.length];
  };
  const take = (list) => list.splice(picks[1] % (list.length || 1), 1);
  const put = (list, taken) => list.splice(picks[2] % (list.length + 1), 0, ...taken);
  const edits = {
    add: (list) => put(list, [[key, copy(fresh)]]),
    remove: take,
    set: (list) => list[picks[1] % list.length]?.splice(1, 1, copy(fresh)),
    move: (list) => put(list, take(list)),
    'move away': take,
    reverse: (list) => list.reverse(),
  };
  const taken = editEntries(choose(picks[0]), edits[kind]);
  if (kind === 'move away') editEntries(choose(picks[3]), (list) => put(list, taken));
  return root;
}

/** A text that shows the order of keys, and tells -0 and a bigint from a number. */
function describe(value) {
  return JSON.stringify(value, (_, item) => {
    if (typeof item === 'bigint') return `<${item}n>`;
    return Object.is(item, -0) ? '<-0>' : item;
  });
}

module.exports = { applyChange, changes, collectionsIn, describe, documents, editEntries };
