const fs = require('node:fs');
const { Mutex, withLock, withRLock, writeLocked } = require('../..');
const s = require('../support');

const NOT_HELD = { code: 'ENOTHELD', temporary: false };
const reads = (file) => [
  file.read(Buffer.alloc(1)),
  file.readAt(Buffer.alloc(1), 0),
  file.readFile(),
  file.seek(0),
  file.stat(),
  file.sync(),
];
const writes = (file) => [
  file.write('x'),
  file.writeAt('x', 0),
  file.writeFile('x'),
  file.truncate(),
];
const allFail = async (calls) => {
  for (const error of await Promise.all(calls.map(s.failure)))
    expect(error).toMatchObject(NOT_HELD);
};

describe.each(s.BACKENDS)('%s', (backend) => {
  test('reading needs a lock, and writing the exclusive one', async () => {
    const mutex = new Mutex(s.tempFile('kept'), { backend });
    await allFail([...reads(mutex), ...writes(mutex)]);
    const hold = await mutex.rLock();
    await Promise.all(reads(mutex));
    await allFail(writes(hold));
    await mutex.unlock();
    await mutex.lock();
    await allFail([...reads(hold), ...writes(hold)]);
    await mutex.unlock();
    expect(s.text(mutex.path)).toBe('kept');
  });

  test('calls take effect in order, and unlock waits for them', async () => {
    const mutex = new Mutex(s.tempFile(), { backend });
    const [big, three] = [Buffer.alloc(1 << 20, 'a'), Buffer.alloc(3)];
    const hold = await mutex.lock();
    const results = await Promise.all([
      mutex.write(big),
      mutex.write('héllo'),
      mutex.seek(-3, 'end'),
      mutex.read(three),
      mutex.read(three),
      mutex.seek(-big.length, 'current'),
      mutex.writeAt('b', 0),
      mutex.truncate(3),
      hold.downgrade(),
      mutex.readFile('utf8'),
      mutex.unlock(),
    ]);
    const none = undefined;
    expect(results).toEqual([big.length, 6, big.length + 3, 3, 0, 6, 1, none, none, 'baa', none]);
    expect(String(three)).toBe('llo');
  });

  test('each hold has its own cursor, and writeFile shortens', async () => {
    const mutex = new Mutex(s.tempFile('0123456789'), { backend });
    await mutex.lock();
    await mutex.seek(5);
    await mutex.writeFile('abc');
    await mutex.unlock();
    await mutex.rLock();
    const into = Buffer.alloc(8);
    expect([await mutex.read(into), (await mutex.stat()).size]).toEqual([3, 3]);
    await mutex.unlock();
  });
});

describe('ranges', () => {
  const ranged = (start, length, more) => ({ backend: 'fcntl', range: { start, length }, ...more });

  test.each([false, true])('only those that overlap wait (fair: %s)', async (fair) => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    const first = await new Mutex(file, ranged(0, 10, { fair })).lock();
    const second = await new Mutex(file, ranged(10, 2 ** 40, { fair })).lock({ timeout: 0 });
    expect(await other.sees(file, ranged(2 ** 41, 1, { fair }))).toBe('unlocked');
    expect(await other.sees(file, ranged(2 ** 39, 1, { fair }))).toBe('exclusive');
    expect(await other.sees(file, { backend: 'fcntl', fair })).toBe('exclusive');
    const across = new Mutex(file, ranged(9, 2, { fair }));
    const { granted } = await s.blocked((onWait) => across.lock({ onWait }));
    await first.unlock();
    expect(await s.isPending(granted)).toBe(true);
    await second.unlock();
    await (await granted).unlock();
  });

  test('I/O stays inside', async () => {
    const file = s.tempFile('..........');
    const inside = async (hold) => {
      const outside = [hold.write('x'), hold.writeAt('xx', 5), hold.readAt(Buffer.alloc(5), 2)];
      await allFail([...outside, hold.readFile(), hold.writeFile(''), hold.truncate(4)]);
      await hold.writeAt('abcd', 2);
    };
    await withLock(file, inside, ranged(2, 4));
    expect(fs.readFileSync(file, 'utf8')).toBe('..abcd....');
  });
});

test('thousands of calls can be in flight', async () => {
  const hold = await new Mutex(s.tempFile()).lock();
  const calls = [hold.write('x'), ...Array.from({ length: 5000 }, () => hold.verify())];
  expect(await Promise.all(calls)).toHaveLength(5001);
  await hold.unlock();
});

test('a file that is closed to writers, as a running program is, can be read under a lock', async () => {
  const hold = await new Mutex(process.execPath).rLock();
  expect((await hold.stat()).size).toBe(fs.statSync(process.execPath).size);
  await hold.unlock();
});

describe.each(s.BACKENDS)('%s', (backend) => {
  const remove = (file) => {
    // Under Wine a deleted file keeps its name until it is closed, so there it is replaced.
    if (!s.WINE) return fs.unlinkSync(file);
    fs.renameSync(file, `${file}.gone`);
    fs.writeFileSync(file, '');
  };

  test('a holder may move its file away and write on, until another takes the name', async () => {
    const file = s.tempFile();
    const rotate = async (hold) => {
      fs.renameSync(file, `${file}.1`);
      await hold.write('kept');
      fs.writeFileSync(file, '');
      await expect(hold.write('late')).rejects.toMatchObject({ code: 'ELOST' });
    };
    await withLock(file, rotate, { backend });
    expect(s.text(`${file}.1`)).toBe('kept');
  });

  test('no write to a deleted file passes for done, and a mere unlock sees no error', async () => {
    const calls = [
      (hold) => hold.write('x'),
      (hold) => hold.writeAt('x', 0),
      (hold) => hold.writeFile('x'),
      (hold) => hold.writeFileSync('x'),
      (hold) => hold.truncate(),
      (hold) => require('node:stream/promises').pipeline(['x'], hold.createWriteStream()),
    ];
    const afterDeleting = (call) =>
      withLock(s.tempFile('old'), (hold) => call(hold, remove(hold.path)), { backend });
    for (const call of calls)
      await expect(afterDeleting(call)).rejects.toMatchObject({ code: 'ELOST' });
    expect(await afterDeleting(() => 'quiet')).toBe('quiet');
  });

  s.unix('locks on folders')('a path that ends in a slash never makes a regular file', async () => {
    const [folder, file] = [s.tempFile(), s.tempFile('')];
    await expect(withLock(`${folder}/`, () => {}, { backend })).rejects.toMatchObject({
      code: 'ENOENT',
    });
    await expect(writeLocked(`${folder}/`, '', { backend })).rejects.toMatchObject({
      code: 'EISDIR',
    });
    expect(s.siblings(folder)).toEqual([]);
    await withRLock(`${folder}/deeper/`, () => {}, { backend, mkdir: true });
    expect(fs.statSync(`${folder}/deeper`).isDirectory()).toBe(true);
    await expect(withLock(`${file}/`, () => {}, { backend })).rejects.toMatchObject({
      code: 'ENOTDIR',
    });
  });
});

test('the arguments that node:fs would honour are honoured', () =>
  withLock(s.tempFile('......'), async (hold) => {
    const [abc, into] = [Buffer.from('abc'), Buffer.alloc(3, '-')];
    await hold.write('X', 4);
    await hold.write(abc, 1, 1);
    await hold.write(abc, { offset: 2, position: 5 });
    await hold.write('59', null, 'hex');
    await hold.writeAt('5a', 2, 'hex');
    await hold.read(into, 1, 1, 4);
    expect([await hold.readFile({ encoding: 'utf8' }), String(into)]).toEqual(['bYZ.Xc', '-X-']);
    await hold.writeFile('aGk=', 'base64');
    const refused = [
      hold.writeFile('x', { flag: 'a' }),
      hold.write(abc, 0, 4),
      hold.write('x', -2),
      hold.readAt(into, 0, 1),
      hold.stat({ bigint: true }),
    ];
    for (const { name } of await Promise.all(refused.map(s.failure)))
      expect(name).toMatch(/TypeError|RangeError/);
    expect(await hold.readFile('utf8')).toBe('hi');
  }));

s.needs('the right to mount', () => s.works('unshare', '--mount', 'true'))(
  'a write that does not fit on the disk leaves the old content',
  async () => {
    const writer = s.inProcess({ wrapper: ['unshare', '--mount'] });
    const seen = await writer.run(async ({ fs, failure, withLock }, folder) => {
      require('node:child_process').execFileSync('mount', [
        '-t',
        'tmpfs',
        '-osize=8k',
        'x',
        folder,
      ]);
      fs.writeFileSync(`${folder}/data`, 'old');
      return withLock(`${folder}/data`, async (hold) => {
        const large = Buffer.alloc(20_000, 'x');
        const errors = await Promise.all(
          [hold.writeFile(large), hold.write(large), hold.replace(large)].map(failure),
        );
        return [...errors.map(({ code }) => code), await hold.readFile('utf8')];
      });
    }, s.tempFolder());
    expect(seen).toEqual(['ENOSPC', 'ENOSPC', 'ENOSPC', 'old']);
  },
);
