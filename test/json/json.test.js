// How JSON files are read, and which files and values are refused.
const fs = require('node:fs');
const { appendJson, readJson, readJsonSync, updateJson, updateJsonSync } = require('../..');
const { parseLine } = require('../../dist/json');
const s = require('../support');

const quick = { fsync: false };
const bump = (value) => ({ ...value, n: 2 });
const utf16 = (text) => Buffer.from(text, 'utf16le');
const pretty =
  (indent, end = '\n') =>
  (n) =>
    `{${end}${indent}"n": ${n},${end}${indent}"é": "😀"${end}}`;

test.each([
  ['two spaces', (n) => `${pretty('  ')(n)}\n`],
  ['tabs and no final newline', pretty('\t')],
  ['one line', (n) => `{"n":${n},"é":"😀"}`],
  ['CRLF', (n) => `${pretty('    ', '\r\n')(n)}\r\n`],
  ['blank lines around it', (n) => `\n\n${pretty('  ')(n)}\n\n \n`],
  ['a byte-order mark', (n) => `\ufeff${pretty('  ')(n)}\n`],
  ['UTF-16LE', (n) => utf16(`\ufeff${pretty('    ', '\r\n')(n)}\r\n`)],
  ['UTF-16BE', (n) => utf16(`\ufeff${pretty(' ')(n)}`).swap16()],
  ['comments in UTF-16', (n) => utf16(`\ufeff// é\r\n${pretty(' ', '/**/\r\n')(n)}`)],
  ['UTF-16 without a mark', (n) => utf16(pretty(' ')(n))],
])('a file with %s is read, and keeps its looks', async (_, make) => {
  const file = s.tempFile(make(1));
  expect(await readJson(file)).toEqual({ n: 1, é: '😀' });
  await updateJson(file, bump, quick);
  expect(fs.readFileSync(file)).toEqual(Buffer.from(make(2)));
});

test.each([
  ['{\n  /* note\n  "n": 1}', /comment is never closed, at line 2, column 3/],
  ['{"n": 1} /*', /comment is never closed/],
  ['{"n": [1,\r,]}', /expected a value but found ",", at line 2, column 1/],
  [
    '\ufeff{"n": 1 "m": 2}',
    /expected a comma or "}" but found the string "m", at line 1, column 9/,
  ],
  ['{\r\n"n": "C:\\dir"}', /unknown escape \(write \\\\ for a backslash\), at line 2, column 6/],
  ['{"n": "a\nb"}', /not closed on its line/],
  ['{"n": "a\tb"}', /control character/],
  ['{"n":\u00a01}', /found "<U\+00A0>1"/],
  ['{"n": 1.}', /lacks its last digits/],
  ['{"n": "unfinish', /truncated, at line 1, column 16/],
  ["{'n': 1}", /expected a key in double quotes/],
  ['{"n": NaN}', /expected a value/],
  ['{"n": 1}{"n": 1}', /expected the end/],
  ['\0\0\0\0', /expected a value/],
  ['{"n": 1e999}', /too large/],
  [Buffer.from('{"n": "caf\xe9"}', 'latin1'), /not valid UTF-8, near byte 10/],
  [utf16('\ufeff{"n": 1}').subarray(0, -1), /not valid UTF-16/],
])('%j is EBADDATA, and is left alone', async (content, message) => {
  const file = s.tempFile(content);
  for (const call of [readJson(file, { initial: {} }), updateJson(file, bump, { initial: {} })].map(
    s.failure,
  )) {
    expect(await call).toMatchObject({
      code: 'EBADDATA',
      path: file,
      message: expect.stringMatching(message),
    });
  }
  expect(fs.readFileSync(file)).toEqual(Buffer.from(content));
});

test('a key that appears twice can be read, but not updated', async () => {
  const file = s.tempFile('{"a": 1, "\\u0061": 2}');
  expect(await readJson(file)).toEqual({ a: 2 });
  await expect(updateJson(file, bump)).rejects.toThrow(/"a" appears twice, at line 1, column 10/);
});

test.each([
  ['9007199254740991', 2 ** 53 - 1],
  ['9007199254740992', 2 ** 53],
  ['9007199254740993', 2n ** 53n + 1n],
  ['-9007199254740993.0', -(2n ** 53n) - 1n],
  ['4611686018427387904', 2n ** 62n],
  ['4611686018427388000', 2 ** 62],
  ['1000000000000000000000', 1e21],
  ['1.5e300', 1.5e300],
])('%s is a bigint only if a number would have other digits', async (text, value) => {
  expect(await readJson(s.tempFile(`[${text}]`))).toEqual([value]);
  expect(parseLine(Buffer.from(text))).toBe(value);
});

test.each([
  ['{"a": 1,}', 'JSON has no trailing commas, at column 8'],
  ['1 // note', 'JSON has no comments, at column 3'],
  ['{"a": tr', 'it ends early, as if truncated, at column 9'],
  ['{"a": tr}', 'expected a value but found "tr", at column 7'],
  [Buffer.from('"\xe9"', 'latin1'), 'it is not valid UTF-8, near byte 1'],
])('%j is no record of a log', (line, message) => {
  expect(parseLine(Buffer.from(line))).toMatchObject({ name: 'SyntaxError', message });
});

const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

const deep = s.unix('stack on which JSON.stringify gets much past 1,000 levels');

deep.each([
  ['depth', nested(4000), nested(4001), /nested more than 4000 deep, at line 1, column 4001/],
  ['depth, by far', nested(4000), nested(200_000), /nested more than \d+ deep/],
  ['digits', '7'.repeat(10_000), '7'.repeat(10_001), /more than 10000 digits/],
])('a file at the limit of %s is updated, and one past it refused', async (_, at, past, cause) => {
  const file = s.tempFile(at);
  await updateJson(file, (value) => value, quick);
  expect(s.text(file)).toBe(at);
  // What could not be read again is not written.
  const grow = (value) => (Array.isArray(value) ? [value] : value * 10n);
  expect(await s.failure(updateJson(file, grow))).toMatchObject({ name: 'RangeError' });

  fs.writeFileSync(file, past);
  const refusal = { code: 'EBADDATA', message: expect.stringMatching(cause) };
  expect(await s.failure(updateJson(file, bump))).toMatchObject(refusal);
  // Plain JSON can be read to a far greater depth.
  const read = await s.failure(readJson(file));
  expect(read).toMatchObject(past === nested(4001) ? { code: 'no error' } : refusal);
});

test("a program's own toJSON for bigints is used where the file has none", async () => {
  const store = async ({ appendJson, updateJson }, file, log) => {
    BigInt.prototype.toJSON = () => 'a string';
    await Promise.all([updateJson(file, () => [1n]), appendJson(log, 1n)]);
  };
  const files = [s.tempFile('[0]'), s.tempFile()];
  await s.inWorker().run(store, ...files);
  expect(files.map(s.text)).toEqual(['["a string"]', '"a string"\n']);
});

test('brackets in a string are not depth', async () => {
  const text = '['.repeat(200_000);
  expect(await readJson(s.tempFile(JSON.stringify(text)))).toBe(text);
});

test('unusual values that a double or a string can hold survive', async () => {
  const content =
    '{"n":1,"z":-0,"big":9007199254740992,"s":"\\ud800 12345678901234567890","__proto__":1}';
  const file = s.tempFile(content);
  await updateJson(file, (value) => Object.assign(value, { n: 2, gone: undefined }), quick);
  expect(s.text(file)).toBe(content.replace(':1', ':2'));
});

const cycle = { list: [] };
cycle.list.push(cycle);

test.each([
  [NaN],
  [new Map([[1, 2]])],
  [new Set()],
  [() => {}],
  [Symbol()],
  [[undefined]],
  [cycle],
])('%p is refused, not changed', async (value) => {
  const file = s.tempFile('{}');
  await expect(updateJson(file, () => ({ value }))).rejects.toThrow(/JSON cannot hold/);
  await expect(appendJson(file, { value })).rejects.toThrow(/JSON cannot hold/);
  expect(s.text(file)).toBe('{}');
});

test('a file over the limit is refused unread', async () => {
  const file = s.tempFile('');
  fs.truncateSync(file, 256 * 2 ** 20 + 1);
  await expect(readJson(file)).rejects.toThrow(/larger than 256 MiB/);
  await expect(updateJson(file, bump)).rejects.toThrow(/larger than 256 MiB/);
});

test('a result over the limit is refused', async () => {
  const file = s.tempFile('[]');
  const update = () => Array(257).fill('x'.repeat(2 ** 20));
  await expect(updateJson(file, update)).rejects.toThrow(/result is larger than 256 MiB/);
  expect(s.text(file)).toBe('[]');
});

test('a value is stored as its toJSON says, and an instance by its own properties', async () => {
  class Point {
    x = 1;
    get y() {
      return 2;
    }
  }
  const file = s.tempFile();
  await appendJson(file, [new Date(0), new Point(), { toJSON: (key) => key }, 2n ** 64n], quick);
  expect(s.text(file)).toBe('["1970-01-01T00:00:00.000Z",{"x":1},"2",18446744073709551616]\n');
});

test("a program's own toJSON for bigints does not turn a file's integers into strings", async () => {
  const file = s.tempFile('{"id": 4611686018427387905, "n": 1}');
  await s.inWorker().run(async ({ updateJson }, file) => {
    BigInt.prototype.toJSON = () => 'a string';
    await updateJson(file, (value) => ({ ...value, n: 2 }));
  }, file);
  expect(s.text(file)).toBe('{"id": 4611686018427387905, "n": 2}');
});

test('keys that a frozen Object.prototype has too are read and written', async () => {
  const text = '{"constructor": 1, "toString": {"valueOf": 4611686018427387905}} // Why';
  const file = s.tempFile(text);
  await s.inWorker().run(async ({ readJson, updateJson }, file) => {
    Object.freeze(Object.prototype);
    const { constructor } = await readJson(file);
    await updateJson(file, (value) => ({ ...value, constructor: constructor + 1 }));
  }, file);
  expect(s.text(file)).toBe(text.replace(' 1', ' 2'));
});

deep('a record can be as deep as a file', async () => {
  const file = s.tempFile();
  await appendJson(file, JSON.parse(nested(3000)), quick);
  expect(s.text(file)).toBe(`${nested(3000)}\n`);
});

test.each([
  (value) => (value.n = 5),
  (value) => value.list.push(5),
  (value) => (value.n = null),
  (value) => (value.when = new Date()),
  (value) => (value.window = { x: 1 }),
  (value) => (value.window.inner = [new Map()]),
  (value) => (value.window = {}),
  (value) => (value.other = value.window),
  (value) => Object.assign(value.window, { x: 1 }),
  (value) => value.list.sort(),
  (value) => (value.list[0] = 2),
  (value) => delete value.absent,
])('%s returns a part of what it has changed, and does not replace the file', async (slip) => {
  const initial = { list: [2, 1], window: {} };
  const [file, missing] = [s.tempFile(JSON.stringify(initial)), s.tempFile()];
  for (const path of [file, missing]) {
    await expect(updateJson(path, slip, { initial })).rejects.toThrow(
      /would replace the whole file/,
    );
  }
  expect([s.text(file), fs.existsSync(missing)]).toEqual([JSON.stringify(initial), false]);
});

test.each([
  [(value) => value.list.length, '2'],
  [(value) => value.list, '[2,1]'],
  [(value) => [...value.list.sort()], '[1,2]'],
  [(value) => (value.list.push(3), value.list), '[2,1,3]'],
  [(value) => ({ ...value, n: value.list.pop() }), '{"list":[2],"n":1}'],
])('%s replaces the file', async (update, text) => {
  const file = s.tempFile('{"list":[2,1]}');
  await updateJson(file, update, quick);
  expect(s.text(file)).toBe(text);
});

test('each call gets its own copy of initial', async () => {
  const initial = { list: [{}], since: new Date(0) };
  const [missing, other] = [s.tempFile(), s.tempFile()];
  const read = await readJson(missing, { initial });
  expect(read).toEqual(initial);
  read.list[0].secret = readJsonSync(missing, { initial }).list.push('secret');
  await updateJson(other, (value) => (value.list.push(1), value), { initial });
  expect([initial.list, (await readJson(other)).list]).toEqual([[{}], [{}, 1]]);
});

test.each([
  [{}, 1e18],
  [{ bigint: true }, 10n ** 18n],
])('with %j, an integer is read alike whether or not it was just written', async (options, id) => {
  const file = s.tempFile(JSON.stringify({ padding: 'x'.repeat(100_000), safe: 2 ** 53 - 1 }));
  const update = (change) => updateJson(file, change, { ...quick, ...options });
  const same = (value) => value;
  const [, batched] = await Promise.all([
    update((value) => ({ ...value, id: 10n ** 18n })),
    update(same),
  ]);
  for (const value of [batched, await update(same), await readJson(file, options)]) {
    expect([value.id, value.safe]).toEqual([id, 2 ** 53 - 1]);
  }
});

describe('onBadData', () => {
  const count = ({ n }) => ({ n: n + 1 });

  test.each(['{"n": 5', '', '\xff'])(
    'gives a read the value for %j, and changes nothing',
    async (text) => {
      const content = Buffer.from(text, 'latin1');
      const file = s.tempFile(content);
      const onBadData = ({ code }, bytes) => [code, bytes];
      expect(await readJson(file, { onBadData })).toEqual(['EBADDATA', content]);
      expect(readJsonSync(file, { onBadData })).toEqual(['EBADDATA', content]);
      expect(fs.readFileSync(file)).toEqual(content);
      expect(await s.failure(readJson(s.tempFile(), { onBadData }))).toMatchObject({
        code: 'ENOENT',
      });
    },
  );

  test.each([
    ['at once', (value) => value],
    ['later', (value) => new Promise((resolve) => setImmediate(resolve, value))],
  ])('that answers %s mends the file for the updates behind it', async (_, answer) => {
    const [file, fallback] = [s.tempFile('{"n": 5'), { n: 10 }];
    const onBadData = jest.fn((_, bytes) => (bytes.fill(0), answer(fallback)));
    const edit = (value) => (value.n++, value);
    const calls = [{}, { onBadData }, { onBadData }, {}].map((options) => {
      return updateJson(file, edit, { ...quick, ...options }).catch(({ code }) => code);
    });
    expect(await Promise.all(calls)).toEqual(['EBADDATA', { n: 11 }, { n: 12 }, { n: 13 }]);
    expect([s.text(file), onBadData.mock.calls.length, fallback]).toEqual([
      '{\n  "n": 13\n}\n',
      1,
      { n: 10 },
    ]);
  });

  test('leaves the file as it is if it throws, gives nothing, or the updater throws', async () => {
    const file = s.tempFile('{"n": 5');
    const fail = () => {
      throw new Error('on purpose');
    };
    await expect(updateJson(file, count, { onBadData: fail })).rejects.toThrow('on purpose');
    await expect(updateJson(file, fail, { onBadData: () => ({}) })).rejects.toThrow('on purpose');
    await expect(updateJson(file, count, { onBadData() {} })).rejects.toThrow(
      /onBadData: it is undefined/,
    );
    expect(() => updateJsonSync(file, count, { onBadData: async () => ({ n: 0 }) })).toThrow(
      /promise/,
    );
    expect(s.text(file)).toBe('{"n": 5');
    expect(updateJsonSync(file, count, { onBadData: () => ({ n: 0 }) })).toEqual({ n: 1 });
  });

  test('is called in one process only', async () => {
    const file = s.tempFile('{"n": 5');
    const update = async ({ updateJson }, file) => {
      let calls = 0;
      await updateJson(file, ({ n }) => ({ n: n + 1 }), { onBadData: () => ({ n: calls++ }) });
      return calls;
    };
    const calls = await Promise.all([1, 2, 3].map(() => s.inProcess().run(update, file)));
    expect([calls.sort(), await readJson(file)]).toEqual([[0, 0, 1], { n: 3 }]);
  });
});

test('updates of a large file in quick succession see only what is in the file', async () => {
  const padding = 'x'.repeat(100_000);
  const file = s.tempFile(JSON.stringify({ n: 0, padding }));
  const count = (value) => ({ ...value, n: value.n + 1 });
  const returned = await updateJson(file, count, quick);
  returned.n = 100;
  expect((await updateJson(file, count, quick)).n).toBe(2);
  await expect(updateJson(file, (value) => void (value.n = 100))).rejects.toThrow(/must return/);
  expect((await updateJson(file, count, quick)).n).toBe(3);
  fs.writeFileSync(file, s.text(file).replace('"n":3', '"n": 7'));
  await updateJson(file, count, quick);
  expect(s.text(file)).toBe(`{"n": 8,"padding":"${padding}"}`);
});

test('a read in a missing folder names `mkdir`, with which it gives `initial`', async () => {
  const file = `${s.tempFile()}/below`;
  await expect(readJson(file, { initial: 1 })).rejects.toThrow(/^ENOENT.*pass `mkdir`/);
  expect(await readJson(file, { initial: 1, mkdir: true })).toBe(1);
});
