const { once } = require('node:events');
const fs = require('node:fs');
const { Readable } = require('node:stream');
const { buffer, text } = require('node:stream/consumers');
const { pipeline } = require('node:stream/promises');
const { RWMutex, withLock, withRLock } = require('../..');
const s = require('../support');

const NOT_HELD = { code: 'ENOTHELD' };
const put = (hold, chunks, options) =>
  pipeline(Readable.from(chunks), hold.createWriteStream(options));

describe.each(s.BACKENDS)('%s', (backend) => {
  const locked = (content, fn) => withLock(s.tempFile(content), fn, { backend });

  test('what is streamed in can be streamed out', () =>
    locked('old', async (hold) => {
      const chunks = Array.from({ length: 40 }, (_, at) => Buffer.alloc(70_001, at));
      await put(hold, chunks);
      expect((await buffer(hold.createReadStream())).equals(Buffer.concat(chunks))).toBe(true);
    }));

  test('start, end and encoding mean what they do in node:fs', () =>
    locked('0123456789', async (hold) => {
      expect(await text(hold.createReadStream({ start: 2, end: 4 }))).toBe('234');
      await put(hold, ['ab'], { start: 3 });
      expect(await hold.readFile('utf8')).toBe('012ab56789');
      await put(hold, ['w6nDqQ=='], 'base64');
      expect(await hold.createReadStream({ encoding: 'utf8', highWaterMark: 1 }).toArray()).toEqual(
        ['é', 'é'],
      );
      await put(hold, []);
      expect(await hold.readFile('utf8')).toBe('');
      expect(() => hold.createWriteStream({ flags: 'a' })).toThrow(/unknown option 'flags'/);
      expect(() => hold.createReadStream({ start: 2, end: 1 })).toThrow(RangeError);
    }));

  test("a stream stops with its hold, and spares the next holder's file", async () => {
    const mutex = new RWMutex(s.tempFile('old'), { backend });
    const hold = await mutex.lock();
    const [reader, writer, watched] = [
      hold.createReadStream(),
      hold.createWriteStream(),
      hold.createWriteStream(),
    ];
    const told = once(watched, 'error');
    await hold.unlock();
    expect(await told).toMatchObject([NOT_HELD]);
    await mutex.withLock(async () => {
      await expect(text(reader)).rejects.toMatchObject(NOT_HELD);
      await expect(pipeline(Readable.from(['late']), writer)).rejects.toMatchObject(NOT_HELD);
    });
    expect(s.text(mutex.path)).toBe('old');
    expect(() => hold.createReadStream()).toThrow(/without a lock/);
    await expect(mutex.withRLock((shared) => put(shared, ['x']))).rejects.toMatchObject(NOT_HELD);
  });
});

test('a source that fails before its first byte leaves the file as it was', async () => {
  const file = s.tempFile('old');
  const copy = (hold) => pipeline(fs.createReadStream(`${file}.none`), hold.createWriteStream());
  await expect(withLock(file, copy)).rejects.toMatchObject({ code: 'ENOENT' });
  expect(s.text(file)).toBe('old');
});

test("a read stream's default is the locked range", async () => {
  const options = { backend: 'fcntl', range: { start: 2, length: 3 } };
  expect(
    await withRLock(s.tempFile('0123456'), (hold) => text(hold.createReadStream()), options),
  ).toBe('234');
});

s.unlessWine('cannot rename over an open file')('a read stream does not mix two files', () =>
  withLock(s.tempFile('x'.repeat(100)), async (hold) => {
    const chunks = hold.createReadStream({ highWaterMark: 1 })[Symbol.asyncIterator]();
    await chunks.next();
    // The second may get the first file's inode number back.
    for (const letter of 'yz') await hold.replace(letter.repeat(100));
    await expect(text(chunks)).rejects.toThrow(/replaced under this stream/);
  }),
);

test('a stream that is not awaited fails, and does not leave the file empty', async () => {
  const file = s.tempFile('old');
  await withLock(
    file,
    (hold) =>
      void hold
        .createWriteStream()
        .on('error', () => {})
        .end('new'),
  );
  expect(['old', 'new']).toContain(s.text(file));
});
