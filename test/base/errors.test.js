const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { constants } = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const lib = require('../..');
const s = require('../support');

const { Mutex } = lib;
const NOBODY = 65534;

describe('bad arguments', () => {
  const range = { start: 0, length: 1 };
  test.each([
    [[{}], TypeError, /path must be/],
    [[-1], RangeError, /descriptor must be/],
    [[''], TypeError, /path must be/],
    [['/a\0b'], TypeError, /NUL/],
    [['a', null], TypeError, /options must be an object/],
    [['a', { timout: 1 }], TypeError, /unknown option 'timout'/],
    [['a', { backend: 'lockf' }], TypeError, /backend must be one of/],
    [['a', { fair: 1 }], TypeError, /fair must be/],
    [['a', { timeout: -1 }], RangeError, /timeout must be/],
    [['a', { timeout: NaN }], RangeError, /timeout must be/],
    [['a', { mode: 0o10000 }], RangeError, /mode must be/],
    [['a', { range }], TypeError, /range needs/],
    [['a', { backend: 'fcntl', range, remove: true }], TypeError, /remove cannot/],
    [['a', { backend: 'fcntl', range: { start: 0, length: 0 } }], RangeError, /range.length/],
    [['a', { backend: 'fcntl', range: { start: 2 ** 53 - 1, length: 9 } }], RangeError, /end of/],
    [['a', { backend: 'soft', fair: true }], TypeError, /fair cannot/],
    [['a', { backend: 'soft', stale: 0 }], RangeError, /stale must be/],
    [['a', { stale: 5000 }], TypeError, /stale needs/],
  ])('new Mutex(...%j)', (args, type, message) => {
    expect(() => new Mutex(...args)).toThrow(type);
    expect(() => new Mutex(...args)).toThrow(message);
  });

  test('asynchronous calls reject, and change nothing', async () => {
    const file = s.tempFile('kept');
    const hold = await new Mutex(file).lock();
    const calls = {
      TypeError: [
        new Mutex(file).lock(5),
        new Mutex(file).lock({ signal: {} }),
        new Mutex(file).lock(new AbortController()),
        hold.upgrade({ wait: true }),
        hold.write(5),
        hold.read('x'),
        hold.seek(0, 'middle'),
        hold.readFile('utf9'),
        lib.withLock(file),
        lib.holders(),
        lib.writeLocked(file, {}),
        lib.readLocked(file, 'utf9'),
        lib.updateJson(file, {}),
        lib.appendJson(file, undefined),
        lib.singleton(''),
        new lib.KeyedMutex(s.tempFolder()).withLock([1], () => {}),
        new lib.LockQueue().run(() => {}, { prio: 1 }),
      ],
      RangeError: [hold.seek(-1), hold.seek(NaN), hold.writeAt('x', -1), hold.truncate(0.5)],
    };
    const failures = Object.entries(calls).map(([name, all]) => [name, all.map(s.failure)]);
    for (const [name, all] of failures) {
      expect((await Promise.all(all)).map((error) => error.name)).toEqual(all.map(() => name));
    }
    await hold.unlock();
    expect([s.text(file), s.siblings(file)]).toEqual(['kept', ['data']]);
  });

  test('a path may be a URL or relative, and is resolved once', () => {
    const file = s.tempFile();
    const names = [pathToFileURL(file), path.relative('.', file), `${file}/./`];
    expect(names.map((name) => new Mutex(name).path)).toEqual([file, file, file]);
  });
});

describe.each(s.VARIANTS)('%s', (_, options) => {
  test('a missing folder is an error like those of node:fs', async () => {
    const file = path.join(s.tempFile(), 'below');
    const error = await s.failure(new Mutex(file, options).lock());
    expect(error).toMatchObject({ code: 'ENOENT', errno: expect.any(Number) });
    expect([error.path.includes(file), typeof error.syscall]).toEqual([true, 'string']);
    expect(() => new Mutex(file, options).tryLock()).toThrow(/ENOENT/);
  });

  s.unix('FIFOs')('a FIFO is refused, and nothing stays held', async () => {
    const file = s.tempFile();
    execFileSync('mkfifo', [file]);
    await expect(new Mutex(file, options).lock()).rejects.toThrow(/FIFO/);
    fs.unlinkSync(file);
    expect(await s.inWorker().sees(file, options)).toBe('unlocked');
  });

  s.asRoot('without permission, the error comes at once', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    await other.run((_, uid) => process.setuid(uid), NOBODY);
    await expect(other.take('lock', file, options)).rejects.toMatchObject({ code: 'EACCES' });
  });

  s.unix('descriptor limit')('with no descriptors left, nothing stays held', async () => {
    const file = s.tempFile();
    const other = s.inProcess({ wrapper: ['sh', '-c', 'ulimit -n 64; exec "$@"', 'sh'] });
    const error = await other.run(
      async ({ Mutex, fs, failure, my }, file, options) => {
        await (await new Mutex(file, options).lock()).unlock();
        const taken = (my.taken = []);
        while (
          await fs.promises.open(file).then(
            (handle) => taken.push(handle),
            () => 0,
          )
        );
        return failure(new Mutex(file, options).lock());
      },
      file,
      options,
    );
    expect([error.code, await s.inWorker().sees(file, options)]).toEqual(['EMFILE', 'unlocked']);
  });
});

s.unix('devices by path')('a device is refused', async () => {
  await expect(new Mutex('/dev/null').lock()).rejects.toMatchObject({ code: 'EINVAL' });
});

s.asRoot("another user's file can be locked in a sticky folder, as far as it allows", async () => {
  const [file, other] = [s.tempFile('text'), s.inProcess()];
  fs.chmodSync(path.dirname(file), 0o1777);
  fs.chmodSync(file, 0o444);
  await other.run((_, uid) => process.setuid(uid), NOBODY);
  await other.take('rLock', file, { backend: 'fcntl' });
  await other.unlock();
  await expect(other.take('lock', file, { backend: 'fcntl' })).rejects.toThrow(/EACCES/);
  await other.take('lock', file);
  expect(await other.run(({ my }) => my.hold.readFile('utf8'))).toBe('text');
  await expect(other.run(({ my }) => my.hold.write('x'))).rejects.toThrow(/EACCES/);
  expect(new Mutex(file).tryRLock()).toBe(false);
});

s.asRoot('with no threads left, a wait fails clearly', async () => {
  const [hold, other] = [await new Mutex(s.tempFile()).lock(), s.inProcess()];
  fs.chmodSync(path.dirname(hold.path), 0o755);
  await other.run((_, uid) => {
    require('node:child_process').execFileSync('prlimit', [`--pid=${process.pid}`, '--nproc=1']);
    process.setuid(uid);
  }, NOBODY);
  await expect(other.take('lock', hold.path)).rejects.toMatchObject({ code: 'EAGAIN' });
  await hold.unlock();
  expect(await other.take('tryLock', hold.path)).toBe(true);
});

s.needs('10,000 descriptors', () => s.works('sh', '-c', 'ulimit -n 10000'))(
  'the wait after the 4,096th is refused',
  async () => {
    const file = s.tempFile();
    const hold = await new Mutex(file, { backend: 'fcntl' }).lock();
    const error = await s.inProcess().run(async ({ Mutex, blocked, failure }, file) => {
      const at = (start) => new Mutex(file, { backend: 'fcntl', range: { start, length: 1 } });
      for (let start = 0; start < 4096; start++)
        await blocked((onWait) => at(start).lock({ onWait }));
      return failure(at(4096).lock());
    }, file);
    expect(error).toMatchObject({ code: 'EAGAIN', message: expect.stringMatching(/at most 4096/) });
    await hold.unlock();
  },
);

for (const name of ['ENOLCK', 'ENOSYS']) {
  s.needs('a C compiler', () => s.works('cc', '--version'))(`${name} is ENOTSUP`, async () => {
    const [file, shim] = [s.tempFile(), s.tempFile()];
    const source = require.resolve('../support/no-locks.c');
    execFileSync('cc', ['-Wall', '-Wextra', '-Werror', '-shared', '-fPIC', '-o', shim, source]);
    const LD_PRELOAD = `${process.env.LD_PRELOAD ?? ''} ${shim}`;
    const other = s.inProcess({ env: { LD_PRELOAD, LOCK_ERRNO: constants.errno[name] } });
    for (const [, options] of s.KERNEL_VARIANTS) {
      for (const method of ['lock', 'tryRLock']) {
        const error = await s.failure(other.take(method, file, options));
        expect(error).toMatchObject({ code: 'ENOTSUP', message: expect.stringMatching(/'soft'/) });
      }
    }
    expect(await other.take('lock', file, { backend: 'soft' })).toBe(true);
  });
}

test('a LockError is an Error that carries its facts', async () => {
  const hold = await new Mutex(s.tempFile()).lock();
  const error = await new Mutex(hold.path).lock({ timeout: 0 }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(lib.LockError);
  expect(error.stack).toMatch(/^LockError: .* is locked, held by this very process/);
  expect(error).toMatchObject({ timeout: 0, holders: [{ mode: 'exclusive', pid: process.pid }] });
  await hold.unlock();
});

s.asRoot('a service that drops its privileges goes on, though it cannot read the package', () => {
  const [closed, file] = [s.tempFolder(), s.tempFile('{ "n": 1.0 } // A comment')];
  for (const name of ['package.json', 'dist/index.js']) {
    fs.cpSync(path.join(s.ROOT, name), path.join(closed, name));
  }
  fs.cpSync(
    require('node-gyp-build').path(s.ROOT),
    path.join(closed, 'build/Release/fs_mutex.node'),
  );
  for (const owned of [file, path.dirname(file)]) fs.chownSync(owned, NOBODY, NOBODY);
  const program = `const { updateJsonSync } = require(process.argv[1]);
    process.setuid(${NOBODY});
    updateJsonSync(process.argv[2], () => ({ n: 2 }));`;
  execFileSync(process.execPath, ['--eval', program, closed, file]);
  expect(s.text(file)).toBe('{ "n": 2 } // A comment');
});
