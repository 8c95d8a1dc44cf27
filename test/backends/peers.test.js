// Against programs that we did not write, in both directions.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { holders, Mutex, updateJson, withLock, withRLock } = require('../..');
const s = require('../support');

const withFlock = s.needs('flock(1)', () => s.works('flock', '--version'));
const withPython = s.needs('Python', () => s.works(s.PYTHON, '-c', 'import fcntl'));
const withFilelock = s.needs("Python's filelock", () => s.works(s.PYTHON, '-c', 'import filelock'));
const withPackage = (name) => s.needs(`${name} in bench/`, () => s.peer(name));

/** Checks that a program that prints a line, and then waits for its input to end, excludes us. */
async function expectToWaitFor([command, ...args], file, options) {
  const program = spawn(command, args);
  await once(program.stdout, 'data');
  expect((await holders(file, options)).map(({ pid }) => pid)).toContain(program.pid);
  const mutex = new Mutex(file, options);
  const { granted } = await s.blocked((onWait) => mutex.lock({ onWait }));
  program.stdin.end();
  await (await granted).unlock();
}

const python = (code, file) => [
  s.PYTHON,
  '-uc',
  `import sys, fcntl; path = sys.argv[1]\n${code}`,
  file,
];
const HOLD_ON = 'print(); sys.stdin.read()';

withFlock('flock(1)', async () => {
  const file = s.tempFile();
  await expectToWaitFor(['flock', file, 'sh', '-c', 'echo; cat'], file);
  const tries = () => ['-x', '-s'].map((mode) => s.works('flock', '-n', mode, file, 'true'));
  expect([await withLock(file, tries), await withRLock(file, tries), tries()]).toEqual([
    [false, false],
    [false, true],
    [true, true],
  ]);
});

withFilelock("Python's filelock", async () => {
  const file = s.tempFile();
  const acquire = 'import filelock; lock = filelock.FileLock(path); lock.acquire(timeout=0)';
  await expectToWaitFor(python(`${acquire}; ${HOLD_ON}`, file), file);
  const tries = () => s.works(...python(acquire, file));
  expect([await withLock(file, tries), tries()]).toEqual([false, true]);
});

withFilelock('updateJson and filelock on <path>.lock lose no update', async () => {
  const file = s.tempFile('0');
  const count = `import filelock, json
print()
for _ in range(200):
    with filelock.FileLock(path + '.lock').acquire(poll_interval=0.001):
        value = json.load(open(path))
        with open(path, 'w') as out: json.dump(value + 1, out)`;
  const [command, ...args] = python(count, file);
  const program = spawn(command, args);
  await once(program.stdout, 'data');
  let ours = 0;
  for (; program.exitCode === null; ours++) await updateJson(file, (n) => n + 1, { fsync: false });
  expect([program.exitCode, Number(s.text(file))]).toEqual([0, 200 + ours]);
});

withPython("Python's lockf, by range", async () => {
  const [file, options] = [s.tempFile(''), { backend: 'fcntl', range: { start: 10, length: 5 } }];
  const lockf = (start) =>
    `f = open(path, 'r+'); fcntl.lockf(f, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, ${start})`;
  await expectToWaitFor(python(`${lockf(14)}; ${HOLD_ON}`, file), file, options);
  const tries = () => [9, 10, 14, 15].map((start) => s.works(...python(lockf(start), file)));
  expect(await withLock(file, tries, options)).toEqual([true, false, false, true]);
});

withPackage('fs-native-extensions')('fs-native-extensions', async () => {
  const [file, other, options] = [s.tempFile(''), s.inProcess(), { backend: 'fcntl' }];
  const tryLock = ({ fs }, from, file) => require(from).tryLock(fs.openSync(file, 'r+'));
  const tries = () => other.run(tryLock, s.peer('fs-native-extensions'), file);
  expect([await withRLock(file, tries, options), await tries()]).toEqual([false, true]);
  expect(new Mutex(file, options).tryRLock()).toBe(false);
});

describe('proper-lockfile', () => {
  const soft = { backend: 'soft' };
  const theirs = (actor, file, options) =>
    actor.run(
      async ({ my }, from, file, options) =>
        void (my.release = await require(from).lock(file, options)),
      s.peer('proper-lockfile'),
      file,
      options,
    );

  withPackage('proper-lockfile')('its live holder keeps us out, undisturbed', async () => {
    const [file, other] = [s.tempFile(''), s.inProcess()];
    await theirs(other, file);
    const { mtimeMs } = fs.statSync(`${file}.lock`);
    const { granted } = await s.blocked((onWait) => new Mutex(file, soft).lock({ onWait }));
    expect([await s.isPending(granted), await holders(file, soft)]).toEqual([
      true,
      [{ mode: 'exclusive' }],
    ]);
    expect(fs.statSync(`${file}.lock`).mtimeMs).toBe(mtimeMs);
    await other.run(({ my }) => my.release());
    await (await granted).unlock();
  });

  withPackage('proper-lockfile')(
    'our live holder keeps it out, and looks fresh to it',
    async () => {
      const [file, other] = [s.tempFile(''), s.inProcess()];
      const hold = await new Mutex(file, { ...soft, stale: 200 }).lock();
      fs.utimesSync(`${file}.lock`, 1, 1);
      await s.until(() => fs.statSync(`${file}.lock`).mtimeMs > 1000);
      await expect(theirs(other, file)).rejects.toMatchObject({ code: 'ELOCKED' });
      await hold.unlock();
      await theirs(other, file);
    },
  );

  withPackage('proper-lockfile')(
    'after our crash it gets ENOTEMPTY, until one of ours comes',
    async () => {
      const [file, [ours, other]] = [s.tempFile(''), s.inProcesses(2)];
      await ours.take('lock', file, soft);
      await ours.kill();
      fs.utimesSync(`${file}.lock`, 1, 1);
      await expect(theirs(other, file)).rejects.toMatchObject({ code: 'ENOTEMPTY' });
      await withLock(file, () => {}, soft);
      await theirs(other, file);
    },
  );
});
