// What macOS and Windows are known to do, injected here.
const { execFileSync } = require('node:child_process');
const path = require('node:path');
const s = require('../support');

const withCompiler = s.needs('a C++ compiler', () => s.works('c++', '--version'));

withCompiler('macOS: an unlock lets in every reader, although flock wakes one', () => {
  const readersInside = (...flags) => {
    const sources = ['native/lock.cc', 'test/support/xnu-locks.cc'];
    const program = s.tempFile();
    // The model has only the system calls that this run makes.
    const link = ['-pthread', '-static', '-Wl,--unresolved-symbols=ignore-all', '-o', program];
    execFileSync('c++', ['-std=c++17', ...flags, ...sources, ...link], { cwd: s.ROOT });
    return execFileSync(program, { encoding: 'utf8', timeout: 30_000 });
  };
  expect(readersInside('-DFS_MUTEX_FLOCK_WAKES_ONE')).toBe('3');
  if (s.THOROUGH) expect(readersInside()).toBe('1');
});

/** Makes the unbundled modules take Windows' branches, on a file system that acts like its own. */
function imitateWindows({ fs, my }, root) {
  require('../../dist/base/arguments').WINDOWS = true;
  require('../../dist/backends/load').loadBinding = () => require('node-gyp-build')(root);
  my.files = { ...require('../../dist/files/bytes'), ...require('../../dist/files/json') };
  my.log = [];
  const { fsync, renameSync, unlink } = fs;
  const nameOf = (fd) => require('node:path').basename(fs.readlinkSync(`/proc/self/fd/${fd}`));
  const isOpen = (file) =>
    fs.readdirSync('/proc/self/fd').some((fd) => {
      const status = fs.statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false });
      return status?.ino === fs.statSync(file, { throwIfNoEntry: false })?.ino;
    });
  // Before libuv 1.49, a name stays taken until the last handle is closed.
  fs.unlink = (file, done) => (isOpen(file) ? done() : unlink(file, done));
  fs.fsync = (fd, done) => {
    my.log.push(`flush ${nameOf(fd)}`);
    fsync(fd, done);
  };
  const { Rename: RENAME } = require('../support/enums').typescript('PathVerb');
  const addon = require('../../dist/backends/addon');
  const { offLoop } = addon;
  addon.offLoop = function* (request, waits) {
    if (request[0] !== RENAME) return yield* offLoop(request, waits);
    my.log.push('rename');
    renameSync(request[1], request[2]);
    return 0;
  };
}

describe('Windows:', () => {
  const imitating = s.linux('/proc, which the imitation needs');

  imitating('a batch that creates a file can write it again', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    await other.run(imitateWindows, s.ROOT);
    const twice = ({ my }, file) =>
      Promise.all([
        my.files.updateJson(file, (n) => n + 1, { initial: 0 }),
        my.files.updateJson(file, (n) => require('node:timers/promises').setTimeout(5, n + 1)),
      ]);
    expect(await other.run(twice, file)).toEqual([1, 2]);
    expect([s.text(file), s.siblings(file)]).toEqual(['2\n', ['data', 'data.lock']]);
  });

  imitating('a file is flushed again under its new name', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    await other.run(imitateWindows, s.ROOT);
    const write = ({ my }, file) => my.files.writeLocked(file, 'x').then(() => my.log.splice(0));
    const steps = ['flush data.lock.tmp', 'rename', `flush ${path.basename(file)}`];
    expect([await other.run(write, file), await other.run(write, file)]).toEqual([steps, steps]);
  });

  imitating('a refusal of lstat fails no call, unless it lasts', async () => {
    const [file, other] = [s.tempFile('0'), s.inProcess()];
    await other.run(imitateWindows, s.ROOT);
    const outcomes = async ({ fs, my, failure }, file) => {
      const { lstatSync } = fs;
      const calls = [() => my.files.updateJson(file, (n) => n + 1), () => my.files.readJson(file)];
      const refusing = async (refuses, call) => {
        let count = 0;
        fs.lstatSync = (...args) => {
          if (refuses(count++)) throw Object.assign(new Error('refused'), { code: 'EPERM' });
          return lstatSync(...args);
        };
        return [(await failure(call())).code, count];
      };
      const codes = new Set();
      for (const call of calls) {
        const [, count] = await refusing(() => false, call);
        for (let at = 0; at < count; at++) codes.add((await refusing((n) => n === at, call))[0]);
      }
      return [...codes, (await refusing(() => true, calls[1]))[0]];
    };
    expect(await other.run(outcomes, file)).toEqual(['no error', 'EPERM']);
  });

  imitating('a file that is replaced while its name is resolved is still found', async () => {
    const [file, other] = [s.tempFile('1'), s.inProcess()];
    await other.run(imitateWindows, s.ROOT);
    const read = ({ fs, my }, file) => {
      const { native } = fs.realpathSync;
      fs.realpathSync.native = () => {
        fs.realpathSync.native = native;
        return String.raw`C:\$Extend\$Deleted\00030000000012340000001A`;
      };
      return my.files.readJson(file, { initial: 0 });
    };
    expect(await other.run(read, file)).toBe(1);
  });
});

// As in libuv 1.49 and 1.50 on Windows.
test('a deadlock is seen although stat and fstat disagree about the volume', async () => {
  const nested = ({ fs, withLockSync }, file, options) => {
    for (const name of ['statSync', 'lstatSync']) {
      const real = fs[name];
      fs[name] = (...args) => {
        const status = real(...args);
        return status && Object.assign(status, { dev: status.dev - status.dev });
      };
    }
    fs.linkSync(file, `${file}.other`);
    const inner = () => withLockSync(`${file}.other`, () => {}, { timeout: 5000 });
    // Off Windows the two do agree, and the soft lock counts on it.
    if (options) withLockSync(file, () => {}, options);
    withLockSync(file, inner);
  };
  const outcome = s.inProcess().run(nested, s.tempFile(''), s.WINDOWS && { backend: 'soft' });
  await expect(outcome).rejects.toMatchObject({ code: 'EDEADLK' });
});
