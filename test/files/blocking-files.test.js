// The blocking forms of the scoped and the shared-file calls.
const fs = require('node:fs');
const lib = require('../..');
const s = require('../support');

const dispose = Symbol.dispose ?? Symbol.for('nodejs.dispose');
const code = (expected) => expect.objectContaining({ code: expected });

describe.each(s.BACKENDS)('%s', (backend) => {
  const options = { backend };
  const everyCall = (file, given) => [
    () => lib.withLockSync(file, () => {}, given),
    () => lib.withRLockSync(file, () => {}, given),
    () => lib.readLockedSync(file, given),
    () => lib.readJsonSync(file, given),
    () => lib.writeLockedSync(file, '5', given),
    () => lib.appendLockedSync(file, '5', given),
    () => lib.appendJsonSync(file, 5, given),
    () => lib.updateJsonSync(file, () => 5, given),
  ];

  test('they do what their namesakes do', () => {
    const file = s.tempFile();
    expect(lib.readJsonSync(file, { backend, initial: 7 })).toBe(7);
    expect(lib.updateJsonSync(file, (list) => [...list, 1], { backend, initial: [] })).toEqual([1]);
    expect(lib.readJsonSync(file, options)).toEqual([1]);
    lib.writeLockedSync(file, 'a', options);
    lib.appendLockedSync(file, 'b', options);
    lib.appendJsonSync(file, 3, options);
    expect(lib.readLockedSync(file, { backend, encoding: 'utf8' })).toBe('ab\n3\n');
    lib.withLockSync(file, (hold) => hold.writeFileSync('held'), options);
    expect(lib.withRLockSync(file, (hold) => hold.readFileSync('utf8'), options)).toBe('held');
  });

  test('blocking and asynchronous updates lose none', async () => {
    const [file, other] = [s.tempFile('0'), s.inWorker()];
    const counting = other.run(
      ({ updateJsonSync }, file, backend) => {
        for (let round = 0; round < 30; round++)
          updateJsonSync(file, (n) => n + 1, { backend, fsync: false });
      },
      file,
      backend,
    );
    let ours = 0;
    for (let done; !done; ours++) {
      await lib.updateJson(file, (n) => n + 1, { backend, fsync: false });
      done = !(await s.isPending(counting));
    }
    await counting;
    expect(Number(s.text(file))).toBe(30 + ours);
  });

  test('they time out behind another thread, and never wait for their own', async () => {
    const [file, other] = [s.tempFile('1'), s.inWorker()];
    await other.take('lock', file, options);
    for (const call of everyCall(file, { backend, timeout: 5 }))
      expect(call).toThrow(code('ELOCKED'));
    await other.unlock();
    const refused = (value) => {
      for (const call of everyCall(file, options)) expect(call).toThrow(code('EDEADLK'));
      return value;
    };
    lib.withLockSync(file, refused, options);
    await lib.updateJson(file, refused, options);
    for (const call of everyCall(file, { signal: AbortSignal.abort() }))
      expect(call).toThrow(/unknown option/);
    expect(s.text(file)).toBe('1');
  });

  test('a callback that returns a promise is a TypeError, and the lock is freed', async () => {
    const file = s.tempFile('1');
    let ran = false;
    for (const fn of [async () => (ran = true), () => Promise.reject(new Error('late'))]) {
      expect(() => lib.withLockSync(file, fn, options)).toThrow(/must not return a promise/);
      expect(() => lib.updateJsonSync(file, fn, options)).toThrow(/must not return a promise/);
    }
    expect(() => lib.withLockSync(file, (hold) => hold.readFile(), options)).toThrow(
      /must not return a promise/,
    );
    expect([ran, await lib.readJson(file, options)]).toEqual([false, 1]);
  });

  test('`using` unlocks, after the I/O in flight if there is any', async () => {
    const mutex = new lib.RWMutex(s.tempFile(), options);
    mutex.lockSync()[dispose]();
    const hold = mutex.tryLock();
    const writing = hold.write('x');
    expect(() => hold.readFileSync()).toThrow(code('EDEADLK'));
    expect(() => hold[dispose]()).toThrow(code('EDEADLK'));
    expect([await writing, await mutex.withLock((next) => next.readFile('utf8'))]).toEqual([
      1,
      'x',
    ]);
  });
});

test('a blocking write does not overtake an earlier one', async () => {
  const file = s.tempFile();
  const earlier = lib.writeLocked(file, 'earlier');
  expect(() => lib.writeLockedSync(file, 'later')).toThrow(code('EDEADLK'));
  expect(() => lib.writeLockedSync(file, 'later', { timeout: 0 })).toThrow(code('ELOCKED'));
  await earlier;
});

test('in an exit handler, EDEADLK says what can be done there', async () => {
  const [file, told, other] = [s.tempFile('0'), s.tempFile(), s.inProcess()];
  other.run(
    ({ Mutex, updateJson, fs }, file, told) => {
      process.on('exit', () => {
        try {
          new Mutex(file).lockSync();
        } catch (error) {
          fs.writeFileSync(told, error.message);
        }
      });
      updateJson(file, () => process.exit());
    },
    file,
    told,
  );
  await other.exited;
  expect(fs.readFileSync(told, 'utf8')).toMatch(/^(?!.*asynchronous).*is exiting.*updateJsonSync/);
});
