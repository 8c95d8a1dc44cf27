const fs = require('node:fs');
const { Readable } = require('node:stream');
const { Mutex, RWMutex, updateJson, withLock, writeLocked } = require('../..');
const s = require('../support');

const error = new Error('the source failed');

async function* failing() {
  yield 'half';
  throw error;
}

describe.each(s.VARIANTS)('%s', (_, options) => {
  const keeping =
    options.backend === 'soft' ? test : s.unlessWine('cannot rename over an open file');

  keeping('nobody gets in until the unlock, and then they find the new file', async () => {
    const [file, other] = [s.tempFile('old'), s.inWorker()];
    const mutex = new Mutex(file, options);
    const hold = await mutex.lock();
    const { granted } = await other.queue('lock', file, options);
    const near = new RWMutex(file, options).withLock((next) => next.readFile('utf8'));
    const { ino } = await hold.stat();
    await hold.replace('first');
    expect((await hold.stat()).ino).not.toBe(ino);
    mutex.replaceSync(Buffer.from('second'), { fsync: false });
    await hold.replace(Readable.from(['thi', Buffer.from('r')]));
    await hold.writeAt('d', 4);
    await hold.verify();
    expect([await s.isPending(granted), await s.isPending(near)]).toEqual([true, true]);
    await hold.unlock();
    await granted;
    expect(await other.run(({ my }) => my.hold.readFile('utf8'))).toBe('third');
    await other.unlock();
    expect([await near, s.siblings(file).join()]).toEqual([
      'third',
      options.fair ? 'data,data.gate' : 'data',
    ]);
  });

  keeping('threads that replace at once lose no update', async () => {
    const file = s.tempFile('0');
    const count = async ({ withLock }, file, options) => {
      const step = async (hold) =>
        hold.replace(`${Number(await hold.readFile('utf8')) + 1}`, { fsync: false });
      for (let round = 0; round < 20; round++)
        await withLock(file, (hold) => step(hold).then(() => step(hold)), options);
    };
    await Promise.all([s.inWorker().run(count, file, options), count({ withLock }, file, options)]);
    expect(s.text(file)).toBe('80');
  });
});

describe.each(s.BACKENDS)('%s', (backend) => {
  const options = { backend };
  const keeping = backend === 'soft' ? test : s.unlessWine('cannot rename over an open file');
  const leftovers = (file) => s.siblings(file).filter((name) => !/^data(\.lock)?$/.test(name));

  keeping('a stream that fails leaves the file untouched and the lock usable', async () => {
    const file = s.tempFile('old');
    await withLock(
      file,
      async (hold) => {
        await expect(hold.replace(failing())).rejects.toBe(error);
        await expect(hold.replace(fs.createReadStream(`${file}.none`))).rejects.toMatchObject({
          code: 'ENOENT',
        });
        const numbers = Readable.from([1, 2]);
        await expect(hold.replace(numbers)).rejects.toThrow(/each chunk/);
        await s.until(() => numbers.destroyed);
        expect([await hold.readFile('utf8'), leftovers(file)]).toEqual(['old', []]);
      },
      options,
    );
    await expect(writeLocked(file, failing(), options)).rejects.toBe(error);
    expect([s.text(file), leftovers(file)]).toEqual(['old', []]);
  });

  keeping('the source may read the same hold', async () => {
    const file = s.tempFile('abc'.repeat(1000));
    const upper = (hold) =>
      hold
        .createReadStream({ encoding: 'utf8', highWaterMark: 512 })
        .map((text) => text.toUpperCase());
    await withLock(file, (hold) => hold.replace(upper(hold)), options);
    expect(s.text(file)).toBe('ABC'.repeat(1000));
  });

  keeping('an unlock stops a source that hangs, and clears up first', async () => {
    const file = s.tempFile('old');
    const hold = await new RWMutex(file, options).lock();
    const source = new Readable({ read() {} });
    source.push('half');
    const outcome = s.failure(hold.replace(source));
    await s.until(() => source.readableLength === 0);
    await expect(hold.replace('second')).rejects.toMatchObject({ code: 'EBUSY' });
    await hold.unlock();
    expect([leftovers(file), (await outcome).code, s.text(file)]).toEqual([[], 'ENOTHELD', 'old']);
  });

  test('it needs the exclusive lock on the file that the path names', async () => {
    const file = s.tempFile('old');
    const hold = await new RWMutex(file, options).rLock();
    await expect(hold.replace('new')).rejects.toMatchObject({ code: 'ENOTHELD' });
    await hold.upgrade();
    await expect(hold.replace('new', { fsnyc: false })).rejects.toThrow(/unknown option/);
    fs.renameSync(file, `${file}.old`);
    fs.writeFileSync(file, 'theirs');
    await expect(hold.replace('new')).rejects.toMatchObject({ code: 'ELOST' });
    expect(s.text(file)).toBe('theirs');
  });

  keeping('a kill at any step leaves the old or the new, and nothing piles up', async () => {
    const [file, seen] = [s.tempFile(), new Set()];
    const killAt = async ({ fs, Mutex }, file, options, step) => {
      const hold = await new Mutex(file, options).lock();
      for (const name of ['writeSync', 'fsync', 'renameSync']) {
        const call = fs[name];
        fs[name] = (...args) => {
          if (step-- === 0) process.kill(process.pid, 'SIGKILL');
          return call(...args);
        };
      }
      await hold.replace('new');
      await hold.unlock();
      return 'done';
    };
    for (let step = 0, outcome; outcome !== 'done'; step++) {
      fs.writeFileSync(file, 'old');
      const writer = s.inProcess();
      outcome = await Promise.race([writer.run(killAt, file, options, step), writer.exited]);
      seen.add(`${outcome === 'done' ? 'done' : 'killed'} ${s.text(file)}`);
      expect(leftovers(file).length).toBeLessThanOrEqual(backend === 'soft' ? 2 : 1);
    }
    expect([[...seen], leftovers(file)]).toEqual([['killed old', 'killed new', 'done new'], []]);
  });

  test('writeLocked takes a stream, also if a Mutex creates the file meanwhile', async () => {
    const file = s.tempFile();
    async function* source() {
      yield 'one ';
      if (backend !== 'soft') await withLock(file, (hold) => hold.write('theirs'), options);
      yield Buffer.from('two');
    }
    await writeLocked(file, source(), options);
    expect(s.text(file)).toBe('one two');
    await writeLocked(file, Readable.from(['in ', 'it']), { backend, atomic: false });
    expect([s.text(file), leftovers(file)]).toEqual(['in it', []]);
  });
});

s.unix('symlinks, owners or modes')(
  'it keeps the symlink and the mode, and `remove` still works',
  async () => {
    const [file, link] = [s.tempFile('old'), s.tempFile()];
    fs.chmodSync(file, 0o604);
    fs.symlinkSync(file, link);
    await withLock(link, (hold) => hold.replace('new').then(() => hold.verify()));
    expect([s.text(file), fs.statSync(file).mode & 0o777, fs.readlinkSync(link)]).toEqual([
      'new',
      0o604,
      file,
    ]);
    await withLock(file, (hold) => hold.replace(''), { remove: true });
    expect(s.siblings(file)).toEqual([]);
  },
);

test('a range cannot be replaced', async () => {
  const options = { backend: 'fcntl', range: { start: 0, length: 3 } };
  await expect(
    withLock(s.tempFile('old'), (hold) => hold.replace('new'), options),
  ).rejects.toMatchObject({ code: 'ENOTHELD' });
});

(s.WINE ? test : () => {})(
  'where the lock cannot be kept, it fails and changes nothing',
  async () => {
    const file = s.tempFile('old');
    await withLock(file, async (hold) => {
      await expect(hold.replace('new')).rejects.toThrow(/cannot replace .* and keep its lock/);
      expect([await hold.readFile('utf8'), s.siblings(file)]).toEqual(['old', ['data']]);
    });
  },
);

s.linux('/proc')('the replaced file is closed, off the event loop', async () => {
  const seen = await s.inProcess().run(async ({ RWMutex, resources, until }, file) => {
    const hold = await new RWMutex(file).lock();
    await until(() => resources(file).threads === 0);
    await hold.replace('new');
    return resources(file);
  }, s.tempFile('old'));
  expect(seen).toEqual({ descriptors: 1, threads: 1 });
});

describe('updateJson', () => {
  test.each([true, false])(
    'an outside edit stays, and the update fails (atomic: %s)',
    async (atomic) => {
      const file = s.tempFile('[1]');
      // The same length and date, so that only the content tells. Windows bars such an edit.
      const edit = (result) => {
        const { mtime } = fs.statSync(file);
        if (s.WINDOWS) fs.renameSync(file, `${file}.old`);
        fs.writeFileSync(file, s.WINDOWS ? '[2]' : `[${JSON.parse(s.text(file))[0] + 1}]`);
        fs.utimesSync(file, mtime, mtime);
        return result;
      };
      await expect(updateJson(file, () => edit([9]), { atomic })).rejects.toMatchObject({
        code: 'ELOST',
      });
      expect(s.text(file)).toBe('[2]');
      await expect(updateJson(file, edit, { atomic })).rejects.toMatchObject({ code: 'ELOST' });
    },
  );

  test('concurrent writes, and asynchronous updaters that do not wait, share a flush', async () => {
    const flushes = await s.inProcess().run(async ({ fs, updateJson, writeLocked }, file) => {
      const { fsync } = fs;
      let count = 0;
      fs.fsync = (...args) => {
        count++;
        fsync(...args);
      };
      const many = (call) => Promise.all(Array.from({ length: 16 }, (_, at) => call(at)));
      await many((at) => writeLocked(file, String(at)));
      const results = await many(() => updateJson(file, async (n) => (await n) + 1));
      return [count, results.at(-1)];
    }, s.tempFile());
    expect(flushes).toEqual([4, 31]);
  });
});

test('a write that gets no lock ends its stream', async () => {
  const [file, source] = [s.tempFile(), new Readable({ read() {} })];
  await withLock(file, () => s.failure(writeLocked(file, source, { timeout: 0 })));
  expect(source.destroyed).toBe(true);
});
