const fs = require('node:fs');
const { appendJson, readJsonLines, writeLocked } = require('../..');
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
  ['1\n{"torn":', [1]],
  ['1\n23', [1]],
  ['1\n{"whole":true}', [1, { whole: true }]],
])('%j is read', async (content, records) => {
  expect(await all(s.tempFile(content))).toEqual(records);
});

test('a bad line is EBADDATA with its number, unless onBadLine takes it', async () => {
  const [file, onBadLine] = [s.tempFile('1\n\n{"to\r\n4\n'), jest.fn()];
  await expect(all(file)).rejects.toMatchObject({
    code: 'EBADDATA',
    message: expect.stringMatching(/line 3/),
  });
  expect([await all(file, { onBadLine }), onBadLine.mock.calls]).toEqual([[1, 4], [['{"to', 3]]]);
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
