const fs = require('node:fs');
const lib = require('../..');
const s = require('../support');

const { readLocked, updateLocked, updateLockedSync } = lib;
const utf8 = { encoding: 'utf8' };

test.each(s.BACKENDS)('%s: processes lose no update, beside updateJson too', async (backend) => {
  const file = s.tempFile();
  const count = async ({ updateJson, updateLocked, updateLockedSync }, file, backend) => {
    const options = { backend, fsync: false, initial: '0' };
    const next = (content) => `${Number(String(content)) + 1}`;
    for (let round = 0; round < 5; round++) {
      await Promise.all([
        updateLocked(file, next, options),
        updateLocked(file, async (text) => next(text), { ...options, encoding: 'utf8' }),
        updateJson(file, (n) => n + 1, { ...options, initial: 0 }),
      ]);
      updateLockedSync(file, next, options);
    }
  };
  await Promise.all(s.inProcesses(3).map((actor) => actor.run(count, file, backend)));
  expect(Number(s.text(file))).toBe(60);
});

test('it resolves with what the updater returned, and a batch shares one write', async () => {
  const [file, bytes] = [s.tempFile('a'), Uint8Array.of(0x62)];
  const calls = [
    updateLocked(file, (content) => (expect(content).toEqual(Buffer.from('a')), bytes)),
    updateLocked(file, (content) => (content.fill(0), 5)).catch(({ name }) => name),
    updateLocked(file, (text) => `${text}${s.text(file)}`, utf8),
  ];
  expect(await Promise.all(calls)).toEqual([bytes, 'TypeError', 'ba']);
  expect([await readLocked(file, 'utf8'), lib.readLockedSync(file, 'hex')]).toEqual(['ba', '6261']);
});

test('nothing is written if nothing changed, but a change made in place is', async () => {
  const file = s.tempFile('\ufeffsame');
  const { ino } = fs.statSync(file);
  await updateLocked(file, (text) => text, utf8);
  expect(fs.statSync(file).ino).toBe(ino);
  await updateLocked(file, (content) => content.fill('x'));
  expect(s.text(file)).toBe('xxxxxxx');
});

test('`initial` stands in for a missing or empty file', async () => {
  const [file, shout] = [s.tempFile(), (text) => `${text}!`];
  await expect(updateLocked(file, shout)).rejects.toMatchObject({ code: 'ENOENT', path: file });
  expect([
    await updateLocked(file, (same) => same, { ...utf8, initial: '' }),
    s.text(file),
  ]).toEqual(['', '']);
  expect(await updateLocked(file, shout, { initial: Buffer.from('new') })).toBe('new!');
  expect(updateLockedSync(file, shout, { initial: 'unused' })).toBe('new!!');
  expect(await updateLocked(s.tempFile(''), shout)).toBe('!');
});

test.each([
  ['utf8', [0x5a, 0x6f, 0xeb]],
  ['utf16le', [0x61, 0, 0x62]],
  ['ascii', [0xe9]],
])('bytes that are not %s are EBADDATA', async (encoding, bytes) => {
  const [file, update] = [s.tempFile(Buffer.from(bytes)), jest.fn()];
  await expect(updateLocked(file, update, { encoding })).rejects.toMatchObject({
    code: 'EBADDATA',
  });
  expect([update.mock.calls, [...fs.readFileSync(file)]]).toEqual([[], bytes]);
});

test('a result that is neither text nor bytes, or cannot be encoded, changes nothing', async () => {
  const file = s.tempFile('kept');
  for (const [result, encoding] of [
    [undefined],
    [null],
    [5],
    [{}],
    [[1]],
    ['€', 'latin1'],
    ['\ud800'],
  ]) {
    const error = await s.failure(updateLocked(file, () => result, { encoding }));
    expect(error).toMatchObject({ name: 'TypeError', message: expect.stringContaining('result') });
  }
  expect(() => updateLockedSync(file, async () => 'x')).toThrow(/must not return a promise/);
  expect(s.text(file)).toBe('kept');
});

test("an editor's save during the update is kept, and the call is ELOST", async () => {
  const file = s.tempFile('old');
  const update = () => (fs.writeFileSync(file, 'new'), 'mine');
  await expect(updateLocked(file, update)).rejects.toMatchObject({ code: 'ELOST' });
  expect(s.text(file)).toBe('new');
});
