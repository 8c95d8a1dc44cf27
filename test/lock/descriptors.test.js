// A descriptor of the caller's in place of a path, and a hold's descriptor for other APIs.
const fs = require('node:fs');
const lib = require('../..');
const s = require('../support');

const { Mutex, RWMutex, withLock } = lib;
const code = (expected) => expect.objectContaining({ code: expected });

const opened = [];
const open = (file, flags = 'r+') => opened[opened.push(fs.openSync(file, flags)) - 1];
afterEach(() => opened.splice(0).forEach((fd) => fs.closeSync(fd)));

describe.each(s.BACKENDS.filter((backend) => backend !== 'soft'))('%s', (backend) => {
  const options = { backend };

  test('it is locked until the unlock, and is neither moved nor closed', async () => {
    const [file, other] = [s.tempFile('0123'), s.inWorker()];
    const [fd, one] = [open(file), Buffer.alloc(1)];
    fs.readSync(fd, one);
    const mutex = new Mutex(fd, options);
    const hold = await mutex.lock();
    await hold.writeFile('abcd');
    expect([hold.fd, await other.sees(file, options)]).toEqual([fd, 'exclusive']);
    await mutex.rLock();
    expect(await other.sees(file, options)).toBe('shared');
    await mutex.unlock();
    fs.readSync(fd, one);
    expect([String(one), await other.sees(file, options)]).toEqual(['b', 'unlocked']);
  });

  test('it waits, times out, and is not checked against a name', async () => {
    const [file, other] = [s.tempFile(''), s.inWorker()];
    const handle = await fs.promises.open(file, 'r+');
    const mutex = new RWMutex(handle, options);
    await other.take('lock', file, options);
    await expect(mutex.lock({ timeout: 20 })).rejects.toEqual(code('ELOCKED'));
    const { granted } = await s.blocked((onWait) => mutex.lock({ onWait }));
    // Wine loses the volume of a renamed file, which then looks like another.
    const moved = s.WINE ? file : `${file}.moved`;
    if (moved !== file) fs.renameSync(file, moved);
    await other.unlock();
    const hold = await granted;
    await hold.write('kept');
    await hold.unlock();
    await handle.close();
    expect(s.text(moved)).toBe('kept');
    await expect(mutex.lock()).rejects.toEqual(code('EBADF'));
  });

  test('tasks and Workers that pass one descriptor exclude each other', async () => {
    const [fd, log] = [open(s.tempFile('')), s.tempFolder()];
    const hammer = ({ withLock, withRLock, logHold }, fd, log, options) => {
      const task = async (_, id) => {
        for (let round = 0; round < 15; round++) {
          const writes = (round + id) % 3 > 0;
          await (writes ? withLock : withRLock)(
            fd,
            () => logHold(log, writes ? 'exclusive' : 'shared'),
            options,
          );
        }
      };
      return Promise.all(Array.from({ length: 3 }, task));
    };
    const workers = [s.inWorker(), s.inWorker()];
    await Promise.all(workers.map((worker) => worker.run(() => {})));
    await Promise.all(workers.map((worker) => worker.run(hammer, fd, log, options)));
    expect(s.readHolds(log)).toEqual({ holds: 90, overlaps: 0 });
  });

  test("one reader's unlock does not free another's lock on the same descriptor", async () => {
    const [file, other] = [s.tempFile(''), s.inWorker()];
    const fd = open(file);
    const hold = await new RWMutex(fd, options).rLock();
    await other.take('tryRLock', fd, options);
    await other.unlock();
    expect(await other.sees(file, options)).toBe('shared');
    expect(() => lib.withLockSync(file, () => {}, options)).toThrow(code('EDEADLK'));
    await hold.unlock();
  });

  test('one that is closed is EBADF, and the file that took its number is spared', async () => {
    const [file, next] = [s.tempFile('old'), s.tempFile('next')];
    await expect(withLock(9999, () => {}, options)).rejects.toEqual(code('EBADF'));
    const seen = await s.inProcess().run(
      async ({ RWMutex, failure, fs }, file, next, options) => {
        const fd = fs.openSync(file, 'r+');
        const hold = await new RWMutex(fd, options).lock();
        fs.closeSync(fd);
        const reused = fs.openSync(next, 'r+') === fd;
        const { code } = await failure(hold.write('x'));
        await hold.unlock();
        return [reused, code, fs.readFileSync(fd, 'utf8')];
      },
      file,
      next,
      options,
    );
    expect(seen).toEqual([true, 'EBADF', 'next']);
    lib.withLockSync(file, () => {}, { backend, timeout: 0 });
  });

  test('one that appends is not written at the wrong place', async () => {
    const file = s.tempFile('old');
    await withLock(
      open(file, 'a+'),
      async (hold) => {
        await expect(hold.write('x')).rejects.toThrow(/only appends/);
        // Windows cannot shorten a file through a handle that appends.
        if (!s.WINDOWS) await hold.writeFile('new');
        await hold.seek(0, 'end');
        await hold.write('er');
      },
      options,
    );
    expect(s.text(file)).toBe(s.WINDOWS ? 'older' : 'newer');
  });
});

test('ranges of one descriptor exclude each other where they overlap', async () => {
  const fd = open(s.tempFile(''));
  const at = (start) => new RWMutex(fd, { backend: 'fcntl', range: { start, length: 4 } });
  const holds = [await at(0).lock(), await at(8).lock({ timeout: 0 })];
  const { granted } = await s.blocked((onWait) => at(2).lock({ onWait }));
  await Promise.all(holds.map((hold) => hold.unlock()));
  await (await granted).unlock();
});

test('what needs a name is a TypeError', async () => {
  const fd = open(s.tempFile(''));
  for (const options of [{ fair: true }, { remove: true }, { mkdir: true }, { backend: 'soft' }]) {
    expect(() => new RWMutex(fd, options)).toThrow(/needs the file's path/);
  }
  await expect(withLock(fd, (hold) => hold.replace(''))).rejects.toThrow(/needs the file's path/);
  await expect(lib.readJson(fd)).rejects.toThrow(/path must be/);
});

for (const [name, backend] of [
  ['fs-ext', 'flock'],
  ['fs-native-extensions', 'fcntl'],
]) {
  s.needsAddon(name)(`it and ${name} exclude each other`, async () => {
    const [file, other] = [s.tempFile(''), s.inProcess()];
    const tryLock = ({ fs }, from, file) => {
      const [peer, fd] = [require(from), fs.openSync(file, 'r+')];
      try {
        return peer.tryLock ? peer.tryLock(fd) : peer.flockSync(fd, 'exnb') !== false;
      } catch {
        return false;
      }
    };
    const tries = () => other.run(tryLock, s.peer(name), file);
    const mutex = new RWMutex(open(file), { backend });
    expect([await mutex.withLock(tries), await tries(), mutex.tryRLock()]).toEqual([
      false,
      true,
      undefined,
    ]);
    await mutex.withLock(() => {}, { onWait: () => other.kill() });
  });
}

describe.each(s.BACKENDS)('hold.fd, %s', (backend) => {
  test('each hold can read the whole file through its own', async () => {
    const mutex = new RWMutex(s.tempFile('text'), { backend });
    const read = async (hold) => fs.readFileSync((await hold.stat(), hold.fd), 'utf8');
    // A folder's first lock can take so long that the queue rests, and hands nothing over.
    await mutex.withLock(read);
    const calls = ['withLock', 'withLock', 'withRLock', 'withRLock', 'withRLock'].map((name) =>
      mutex[name](read),
    );
    expect(await Promise.all(calls)).toEqual(Array(5).fill('text'));
    if (s.LINUX) expect(s.resources(mutex.path).descriptors).toBe(0);
    const hold = await mutex.withLock((ended) => ended);
    expect(() => hold.fd).toThrow(code('ENOTHELD'));
  });
});

s.unix('a way to keep the number')('hold.fd follows the file through a replace', () =>
  withLock(s.tempFile('old'), async (hold) => {
    const { fd } = hold;
    await hold.replace('new');
    expect([hold.fd, fs.readFileSync(fd, 'utf8')]).toEqual([fd, 'new']);
  }),
);

s.linux('/proc')('a failed upgrade closes the descriptor that hold.fd had opened', async () => {
  const file = s.tempFile('');
  const [reader, mutex] = [new Mutex(file), new Mutex(file)];
  await Promise.all([reader.rLock(), mutex.rLock()]);
  expect(mutex.fd).not.toBe(reader.fd);
  await expect(mutex.lock({ timeout: 1 })).rejects.toEqual(code('ELOCKED'));
  await reader.unlock();
  expect(s.resources(mutex.path).descriptors).toBe(0);
});

test('readers of one descriptor still share it once they have asked for it', async () => {
  const fd = open(s.tempFile(''));
  const nested = (hold) => lib.withRLock(hold.fd, () => 'shared', { timeout: 0 });
  expect(await lib.withRLock(fd, nested)).toBe('shared');
  const block = () => lib.withLockSync(fd, () => {}, { backend: 'fcntl', timeout: 1000 });
  await expect(withLock(fd, block)).rejects.toEqual(code('EDEADLK'));
});
