// Large files in a small heap. An update works or is refused, and the process never aborts.
const fs = require('node:fs');
const s = require('../support');

const MB = s.THOROUGH ? 10 : 1.2;
/** Node itself takes a few MiB. */
const heapFor = (bytesPerByte) => Math.ceil(12 + bytesPerByte * MB);
const inHeap = (size) => s.inProcess({ execArgv: [`--max-old-space-size=${size}`] });

function fileOf(item, [open, close] = '[]') {
  const items = [];
  for (let length = 0; length < MB * 1e6; length += items.at(-1).length + 1) {
    items.push(item(items.length));
  }
  return s.tempFile(`{"a": ${open}${items.join(',')}${close}}`);
}

/** Runs in the small heap. Returns the error, if there is one. */
function update({ updateJsonSync }, file, name) {
  const keysOf = (all) => (Array.isArray(all) ? all.keys() : Object.keys(all));
  const updaters = {
    add: (value) => Object.assign(value, { n: 1 }),
    rename: ({ a }) => ({ b: a }),
    drop: () => ({ b: 1 }),
    move: ({ a }) => ({ b: { c: a } }),
    reverse(value) {
      if (Array.isArray(value.a)) return { a: value.a.reverse() };
      const a = {};
      for (const key of Object.keys(value.a).reverse()) a[key] = value.a[key];
      return { a };
    },
    'edit all'(value) {
      for (const key of keysOf(value.a)) value.a[key][0] = 7;
      return value;
    },
  };
  try {
    updateJsonSync(file, updaters[name], { fsync: false, onBadData: () => ({}) });
  } catch (error) {
    return `${error.name}: ${error.message}`;
  }
}

// Each has its bytes of heap for a byte of the file, which is too few for a second copy of the value.
const SHAPES = {
  'small arrays': [() => fileOf((at) => `[${at}.00000, 2.50000]`), 6],
  'a wide object': [() => fileOf((at) => `"key${at}": [1, 2.50000]`, '{}'), 10],
};
const CASES = s.THOROUGH
  ? Object.keys(SHAPES).flatMap((shape) => {
      return ['add', 'rename', 'drop', 'move', 'reverse', 'edit all'].map((name) => [shape, name]);
    })
  : [
      ['small arrays', 'rename'],
      ['small arrays', 'edit all'],
      ['a wide object', 'reverse'],
    ];

test.each(CASES)(
  '%s: %s fits in the heap, and keeps the digits',
  async (shape, name) => {
    const [make, bytesPerByte] = SHAPES[shape];
    const file = make();
    const before = s.text(file);
    expect(await inHeap(heapFor(bytesPerByte)).run(update, file, name)).toBeUndefined();
    const [after, count] = [s.text(file), (text) => text.split('2.50000').length - 1];
    expect([after === before, count(after)]).toEqual([false, name === 'drop' ? 0 : count(before)]);
  },
  120_000,
);

test('a file that cannot fit is refused, and is not taken for bad data', async () => {
  const file = fileOf(() => '{}');
  const { size } = fs.statSync(file);
  const refusal = /^RangeError: cannot read .* needs a heap of over \d+ MiB; raise --max-old-space/;
  expect(await inHeap(heapFor(5)).run(update, file, 'add')).toMatch(refusal);
  expect(fs.statSync(file).size).toBe(size);
});

test('so is a result whose text cannot fit', async () => {
  const append = ({ appendJson }, file) => {
    return appendJson(file, Array(100).fill('x'.repeat(1e6))).catch(String);
  };
  expect(await inHeap(32).run(append, s.tempFile())).toMatch(
    /^RangeError: the record needs a heap/,
  );
});

test.each(['[', '{"a":[0,'])('endless nesting of %s is EBADDATA', async (unit) => {
  const file = s.tempFile(`[[],${unit.repeat(1e7 / unit.length)}]`);
  const read = ({ readJson }, file) => readJson(file).catch(({ code, message }) => [code, message]);
  expect(await inHeap(32).run(read, file)).toEqual(['EBADDATA', expect.stringMatching(/nested/)]);
});
