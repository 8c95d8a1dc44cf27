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
  const RENAME = 9;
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
});
