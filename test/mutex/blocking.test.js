const fs = require('node:fs');
const { Mutex } = require('../..');
const s = require('../support');

const DEADLOCK = expect.objectContaining({ code: 'EDEADLK' });

describe.each(s.VARIANTS)('%s', (_, options) => {
  test('lockSync blocks until the release', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    await other.take('lock', file, options);
    await other.run(
      ({ my }) => void setTimeout(() => my.hold.write('done').then(() => my.hold.unlock()), 100),
    );
    const hold = new Mutex(file, options).lockSync();
    expect(await hold.readFile('utf8')).toBe('done');
    hold.unlockSync();
    expect(await other.sees(file, options)).toBe('unlocked');
  });

  test('it does not wait for its own hold, waiter or I/O', async () => {
    const [file, other] = [s.tempFile(), s.inWorker()];
    const mutex = new Mutex(file, options);
    mutex.lockSync();
    expect(() => mutex.lockSync()).toThrow(DEADLOCK);
    expect(() => new Mutex(file, options).rLockSync({ timeout: 5000 })).toThrow(DEADLOCK);
    expect(() => mutex.lockSync({ timeout: 0 })).toThrow(/this very process/);
    const writing = mutex.write('x');
    expect(() => mutex.unlockSync()).toThrow(DEADLOCK);
    expect(() => mutex.rLockSync()).toThrow(DEADLOCK);
    await writing;
    mutex.unlockSync();

    await other.take('lock', file, options);
    const { granted } = await s.blocked((onWait) => mutex.lock({ onWait }));
    expect(() => new Mutex(file, options).lockSync()).toThrow(DEADLOCK);
    await other.unlock();
    await (await granted).unlock();
  });

  s.unix('signals')('Ctrl-C ends a blocked process', async () => {
    const [hold, other] = [new Mutex(s.tempFile(), options).lockSync(), s.inProcess()];
    const told = s.tempFile();
    other.run(
      ({ Mutex, fs }, file, options, told) => {
        fs.writeFileSync(told, '');
        new Mutex(file, options).lockSync();
      },
      hold.path,
      options,
      told,
    );
    await s.until(() => fs.existsSync(told));
    expect(await s.isPending(other.exited)).toBe(true);
    other.peer.kill('SIGINT');
    expect(await other.exited).toBe('SIGINT');
    hold.unlockSync();
  });

  test('it works in an exit handler', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    other.run(
      ({ Mutex }, file, options) => {
        process.on('exit', () => {
          const hold = new Mutex(file, options).lockSync();
          hold.unlockSync();
          process.exitCode = 5;
        });
        process.exit();
      },
      file,
      options,
    );
    expect(await other.exited).toBe(5);
  });
});

test('a refused blocking upgrade keeps its shared lock', async () => {
  const file = s.tempFile();
  const [first, second] = [new Mutex(file), new Mutex(file)];
  first.rLockSync();
  second.rLockSync();
  expect(() => first.lockSync()).toThrow(DEADLOCK);
  second.unlockSync();
  expect([first.state, await s.inWorker().sees(file)]).toEqual(['shared', 'shared']);
  first.unlockSync();
});

test('its own hold is seen under another name, and in a range that overlaps', () => {
  const [file, link] = [s.tempFile(''), s.tempFile()];
  fs.linkSync(file, link);
  const hold = new Mutex(file, { backend: 'fcntl', range: { start: 0, length: 5 } }).lockSync();
  expect(() => new Mutex(link, { backend: 'fcntl' }).lockSync({ timeout: 2000 })).toThrow(DEADLOCK);
  hold.unlockSync();
});

s.unlessWine('loses the volume of a renamed file')('its own hold is seen after a rename', () => {
  const hold = new Mutex(s.tempFile()).lockSync();
  fs.renameSync(hold.path, `${hold.path}.new`);
  expect(() => new Mutex(`${hold.path}.new`).lockSync({ timeout: 2000 })).toThrow(DEADLOCK);
  hold.unlockSync();
});

test('a fair reader does not block behind a writer that waits for its own hold', async () => {
  const mutex = new Mutex(s.tempFile(), { fair: true });
  mutex.rLockSync();
  const { granted } = await s.inProcess().queue('lock', mutex.path, { fair: true });
  expect(() => mutex.rLockSync({ timeout: 2000 })).toThrow(DEADLOCK);
  mutex.unlockSync();
  await granted;
});
