const fs = require('node:fs');
const { appendJson, appendLocked, readJsonLines, withLock, writeLocked } = require('../..');
const s = require('../support');

async function all(file, options) {
  const records = [];
  for await (const record of readJsonLines(file, options)) records.push(record);
  return records;
}

test.each([
  ['', []],
  ['{"a":1}\n\n \r\n[2]\r\n', [{ a: 1 }, [2]]],
  ['\ufeff1\n4611686018427387905\n', [1, 4611686018427387905n]],
  ['1\n{"whole":true}', [1, { whole: true }]],
])('%j is read', async (content, records) => {
  expect(await all(s.tempFile(content))).toEqual(records);
});

test('a bad line is EBADDATA with its number, unless onBadLine takes it', async () => {
  const [file, onBadLine] = [s.tempFile('1\n\n{to\r\n4\n'), jest.fn()];
  await expect(all(file)).rejects.toMatchObject({
    code: 'EBADDATA',
    message: expect.stringMatching(/line 3/),
  });
  expect([await all(file, { onBadLine }), onBadLine.mock.calls]).toEqual([[1, 4], [['{to', 3]]]);
  await expect(all(s.tempFile())).rejects.toMatchObject({ code: 'ENOENT' });
  expect(s.siblings(file)).toEqual(['data']);
});

test.each(s.BACKENDS)(
  '%s: it yields what was there when it began, and blocks no writer',
  async (backend) => {
    const records = Array.from({ length: 6 }, (_, at) => 'é'.repeat(at * 30_001));
    const file = s.tempFile(records.map((record) => `"${record}"\n`).join(''));
    const [seen, now] = [[], { backend, timeout: 0 }];
    for await (const record of readJsonLines(file, { backend })) {
      await appendJson(file, 'later', now);
      if (seen.push(record) === 2 && !s.WINDOWS) await writeLocked(file, '', now);
    }
    expect(seen).toEqual(records);
  },
);

test('a log that is cut short is ELOST, and a loop that ends early closes the file', async () => {
  const file = s.tempFile('1\n'.repeat(100_000));
  const lines = readJsonLines(file)[Symbol.asyncIterator]();
  await lines.next();
  await lines.return();
  if (s.LINUX) expect(s.resources(file).descriptors).toBe(0);
  const cut = async () => {
    for await (const record of readJsonLines(file))
      if (fs.statSync(file).size > record) fs.truncateSync(file, 1);
  };
  await expect(cut()).rejects.toMatchObject({ code: 'ELOST' });
});

test.each([['{"torn":'], ['{"a": tru'], ['[1.'], ['"\\u00'], [Buffer.from('"é').subarray(0, 2)]])(
  'the torn line %s is passed over with a warning, last or not, unless onBadLine takes it',
  async (torn) => {
    const file = s.tempFile(Buffer.concat([Buffer.from('1\n'), Buffer.from(torn)]));
    const read = async ({ readJsonLines }, file) => {
      const seen = [];
      process.emitWarning = (message, name) => seen.push(`${name}: ${message}`);
      for await (const record of readJsonLines(file)) seen.push(record);
      return seen;
    };
    const warning = expect.stringMatching(/^LockWarning: line 2 of .* is torn/);
    const onBadLine = jest.fn();
    expect(await all(file, { onBadLine })).toEqual([1]);
    await appendJson(file, 3, { fsync: false });
    expect(await s.inWorker().run(read, file)).toEqual([1, warning, 3]);
    expect(await all(file, { onBadLine })).toEqual([1, 3]);
    expect(onBadLine.mock.calls).toEqual(Array(2).fill([String(torn), 2]));
  },
);

test('a last line that is a bare number may be torn', async () => {
  const onBadLine = jest.fn();
  expect(await all(s.tempFile('1\n23'), { onBadLine })).toEqual([1]);
  expect(onBadLine.mock.calls).toEqual([['23', 2]]);
});

test('with bigint, every integer that is not safe is one', async () => {
  const file = s.tempFile('9007199254740991\n9007199254740992\n');
  expect(await all(file, { bigint: true })).toEqual([2 ** 53 - 1, 2n ** 53n]);
});

test.each([
  ['with a mark', Buffer.from('\ufeff{}\n', 'utf16le')],
  ['without', Buffer.from('{}\n', 'utf16le')],
  ['big-endian', Buffer.from('{}\n', 'utf16le').swap16()],
])('a log in UTF-16, %s, is EBADDATA, and takes only bytes', async (_, content) => {
  const file = s.tempFile(content);
  const calls = [appendJson(file, 1), appendLocked(file, content), appendJson(file, 2)];
  const refusal = { code: 'EBADDATA', message: expect.stringMatching(/not UTF-16/) };
  expect(await Promise.all(calls.map(s.failure))).toMatchObject([
    refusal,
    { code: 'no error' },
    refusal,
  ]);
  expect(fs.readFileSync(file)).toEqual(Buffer.concat([content, content]));
  expect(await s.failure(all(file, { onBadLine() {} }))).toMatchObject(refusal);
});

describe('a log that is rewritten in place during the loop is ELOST', () => {
  const old = '"old"\n'.repeat(40_000);
  async function loop(content) {
    const file = s.tempFile(old);
    const written = fs.statSync(file).ctimeMs;
    const seen = new Set();
    const read = async () => {
      for await (const record of readJsonLines(file)) {
        if (seen.size === 0) {
          // The first rewrite may fall in the same tick of the file system's clock.
          do await writeLocked(file, content, { atomic: false, fsync: false });
          while (fs.statSync(file).ctimeMs === written);
        }
        seen.add(record);
      }
    };
    expect(await s.failure(read())).toMatchObject({ code: 'ELOST' });
    return [...seen];
  }

  test.each([[40_000], [50_000]])('before any of %d new records is seen', async (count) => {
    expect(await loop('"new"\n'.repeat(count))).toEqual(['old']);
  });

  test('at its end, if the last lines are as they were', async () => {
    await loop('"new"\n'.repeat(20_000) + '"old"\n'.repeat(20_000));
  });
});

s.unlessWine('cannot rename over an open file')('a log is compacted through a hold', async () => {
  const file = s.tempFile('{"keep":false}\n{"keep":true}\n'.repeat(2500));
  async function* kept(hold) {
    for await (const record of readJsonLines(hold)) if (record.keep) yield '1\n';
  }
  let appended;
  const ended = await withLock(file, async (hold) => {
    appended = appendJson(file, 2, { fsync: false });
    expect(await s.failure(all(hold, { timeout: 1 }))).toMatchObject({ name: 'TypeError' });
    await hold.replace(kept(hold), { fsync: false });
    return hold;
  });
  await appended;
  expect(s.text(file)).toBe(`${'1\n'.repeat(2500)}2\n`);
  expect(await s.failure(all(ended))).toMatchObject({ code: 'ENOTHELD' });
});

test('a log whose lines end in a carriage return alone is not taken for one torn line', async () => {
  await expect(all(s.tempFile('{}\r{}\r'))).rejects.toThrow(/line 1: it has a carriage return/);
});
