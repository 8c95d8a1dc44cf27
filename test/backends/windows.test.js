// Beside other Windows programs: editors, scanners and Python's filelock.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const readline = require('node:readline');
const lib = require('../..');
const s = require('../support');
const { FIRST, PROGRAM } = require('../support/cli');

const { FS_MUTEX_PYTHON: PYTHON, FS_MUTEX_DENY_OPENS: DENY_OPENS } = process.env;
const SCRIPT = require.resolve('../support/windows-program.py');

const withPython = s.windowsWith('FS_MUTEX_PYTHON, a Python that has filelock', PYTHON);
const withDenials = s.windowsWith('FS_MUTEX_DENY_OPENS, deny-opens.c compiled', DENY_OPENS);

let shared;
afterAll(() => shared?.end());

/** Returns a function that calls one of windows-program.py, and has a method `end`. */
function startPython(...wrapper) {
  const [command, ...args] = [...wrapper, PYTHON, SCRIPT];
  const child = spawn(command, args);
  child.stderr.pipe(process.stderr);
  const answers = readline.createInterface(child.stdout)[Symbol.asyncIterator]();
  const closed = once(child, 'close');
  const ask = async (...call) => {
    child.stdin.write(`${JSON.stringify(call)}\n`);
    return JSON.parse((await answers.next()).value);
  };
  return Object.assign(ask, { end: () => child.stdin.end() && closed });
}

const python = (...call) => (shared ??= startPython())(...call);

/** Runs `look` while a call has its locks and has not finished. */
async function during(call, look) {
  let seen;
  await call(async () => void (seen = await look()));
  return seen;
}

const updating = (file, options) => (inside) =>
  lib.updateJson(file, (value) => inside().then(() => value + 1), options);

/** A read takes no callback, so this keeps it from getting its bytes. */
const reading = (file) => async (inside) => {
  fs.writeFileSync(file, JSON.stringify('x'.repeat(100_000)));
  const reader = s.inProcess();
  const paused = reader.next('paused');
  const done = reader.run(({ fs, my, emit, readJson }, file) => {
    const { read } = fs;
    fs.read = (...args) => {
      fs.read = read;
      my.resume = () => read(...args);
      emit('paused');
    };
    return readJson(file).then(() => {});
  }, file);
  await paused;
  await inside();
  await Promise.all([reader.run(({ my }) => my.resume()), done]);
};

s.windowsGroup('a program that takes no lock', () => {
  withPython('can read during an update, even if it shares only reading', async () => {
    const file = s.tempFile('0');
    const look = async () => [
      await python('can_use', file, 'r', 'rwd'),
      await python('can_use', file, 'r', 'r'),
    ];
    expect(await during(updating(file), look)).toEqual([true, true]);
  });

  withPython('can read the new file while the rest of a batch is at work', async () => {
    const file = s.tempFile('0');
    const first = lib.updateJson(file, (value) => value + 1);
    const look = () => python('can_use', file, 'r', 'rwd');
    const slowly = (inside) => updating(file)(() => first.then(inside));
    expect(await during(slowly, look)).toBe(true);
  });

  withPython('can save during a read', async () => {
    const file = s.tempFile();
    expect(await during(reading(file), () => python('can_use', file, 'rw', 'r'))).toBe(true);
  });

  withPython('is kept out by a Mutex, and by a call with the backend fcntl', async () => {
    const file = s.tempFile('0');
    const look = () => python('can_use', file, 'r', 'rwd');
    expect(await during((inside) => lib.withLock(file, inside), look)).toBe(false);
    expect(await during(updating(file, { backend: 'fcntl' }), look)).toBe(false);
  });
});

s.windowsGroup("the whole-file lock of a Mutex, and of the releases' calls,", () => {
  withPython('is kept out by an update, and only as a writer by a read', async () => {
    const file = s.tempFile('0');
    const look = async () => ({
      shared: await python('can_lock', file, false),
      exclusive: await python('can_lock', file, true),
    });
    expect(await during(updating(file), look)).toEqual({ shared: false, exclusive: false });
    expect(await during(reading(file), look)).toEqual({ shared: true, exclusive: false });
  });

  withPython('keeps out reads, writes and appends', async () => {
    const file = s.tempFile('0');
    const handle = await python('open_file', file, 'rw', 'rwd');
    expect(await python('try_range', handle, true)).toBe(true);
    for (const call of Object.values(CALLS)) {
      await expect(call(file, { timeout: 0 })).rejects.toMatchObject({ code: 'ELOCKED' });
    }
    await python('close', handle);
  });
});

const CALLS = {
  withLock: (file, options) => lib.withLock(file, () => {}, options),
  readJson: (file, options) => lib.readJson(file, options),
  updateJson: (file, options) => lib.updateJson(file, (value) => value + 1, options),
  writeLocked: (file, options) => lib.writeLocked(file, '1', { ...options, atomic: false }),
  appendJson: (file, options) => lib.appendJson(file, 1, options),
};

s.windowsGroup('a scanner that shuts others out', () => {
  for (const [name, call] of Object.entries(CALLS)) {
    withPython(`makes ${name} wait`, async () => {
      const file = s.tempFile('0\n');
      fs.writeFileSync(`${file}.lock`, '');
      for (const scanned of name === 'withLock' ? [file] : [file, `${file}.lock`]) {
        const handle = await python('open_file', scanned, 'r', '');
        const { granted } = await s.blocked((onWait) => call(file, { onWait }));
        expect(await s.isPending(granted)).toBe(true);
        await python('close', handle);
        await granted;
      }
    });
  }

  withPython('makes a Semaphore wait', async () => {
    const folder = s.tempFolder();
    const semaphore = new lib.Semaphore(folder, 1);
    await semaphore.withLock(() => {});
    for (const name of fs.readdirSync(folder)) {
      const handle = await python('open_file', `${folder}/${name}`, 'r', '');
      const { granted } = await s.blocked((onWait) => semaphore.withLock(() => name, { onWait }));
      await python('close', handle);
      expect(await granted).toBe(name);
    }
    expect(fs.readdirSync(folder)).toHaveLength(2);
  });

  withPython('leaves the limits of a wait in force, and is no holder to a try', async () => {
    const file = s.tempFile('0');
    const handle = await python('open_file', file, 'r', '');
    const busy = { code: 'EBUSY', message: expect.stringContaining('another program') };
    for (const call of [CALLS.withLock, CALLS.updateJson]) {
      expect(await s.failure(call(file, { timeout: 0 }))).toMatchObject(busy);
      expect(await s.failure(call(file, { timeout: 50 }))).toMatchObject({ code: 'ELOCKED' });
      const aborted = await s.failure(call(file, { signal: AbortSignal.timeout(50) }));
      expect(aborted).toMatchObject({ name: 'TimeoutError' });
    }
    expect(() => new lib.Mutex(file).tryLock()).toThrow(expect.objectContaining(busy));
    expect(() => lib.readJsonSync(file, { timeout: 50 })).toThrow(/timed out/);
    await python('close', handle);
    expect(await CALLS.updateJson(file)).toBe(1);
  });

  withPython('ends a wait that has no limit, if it never lets go', async () => {
    const [locked, read, replaced] = [1, 2, 3].map(() => s.tempFile('0'));
    const handles = [
      await python('open_file', locked, 'r', ''),
      await python('open_file', read, 'r', ''),
      await python('open_file', replaced, 'r', 'rw'),
    ];
    const calls = [CALLS.withLock(locked), CALLS.readJson(read), CALLS.updateJson(replaced)];
    const message = expect.stringContaining('another program');
    expect(await Promise.all(calls.map(s.failure))).toMatchObject([
      { code: 'EBUSY', message },
      { code: 'EBUSY', message },
      { code: expect.stringMatching(/EBUSY|EPERM/), message },
    ]);
    for (const handle of handles) await python('close', handle);
    expect([s.text(replaced), s.siblings(replaced)]).toEqual(['0', ['data', 'data.lock']]);
  });

  withPython('holds up only the rename if it lets others write', async () => {
    const file = s.tempFile('0');
    const handle = await python('open_file', file, 'r', 'rw');
    const update = CALLS.updateJson(file);
    await s.until(() => fs.existsSync(`${file}.lock.tmp`));
    expect(await s.isPending(update)).toBe(true);
    await python('close', handle);
    expect([await update, s.text(file)]).toEqual([1, '1']);
  });
});

s.windowsGroup("Python's filelock", () => {
  withPython('cannot delete a sidecar that is held, as it tries to after it unlocks', async () => {
    const file = s.tempFile('0');
    const look = async () => [
      await python('acquire', `${file}.lock`, 0),
      await python('can_delete', `${file}.lock`),
    ];
    expect(await during(updating(file), look)).toEqual([false, false]);
    expect(await during(reading(file), look)).toEqual([false, false]);
    expect(await python('can_delete', `${file}.lock`)).toBe(true);
  });

  withPython('is waited for while it is in the middle of deleting the sidecar', async () => {
    const file = s.tempFile('0');
    fs.writeFileSync(`${file}.lock`, '');
    const handle = await python('open_file', `${file}.lock`, 'd', 'rwd');
    const { granted } = await s.blocked((onWait) => CALLS.updateJson(file, { onWait }));
    await python('can_delete', `${file}.lock`);
    await python('close', handle);
    expect(await granted).toBe(1);
  });

  for (const remove of [false, true]) {
    withPython(`loses no update and makes none fail, with remove: ${remove}`, async () => {
      const [file, times] = [s.tempFile('0'), 40];
      const theirs = python('count', file, times);
      for (let done = 0; done < times; done++) await CALLS.updateJson(file, { remove });
      await theirs;
      expect(await lib.readJson(file, { remove })).toBe(2 * times);
      if (remove) expect(s.siblings(file)).toEqual(['data']);
    });
  }

  withPython('takes turns with a Mutex, given preserve_lock_file', async () => {
    const file = s.tempFile();
    const mutex = new lib.Mutex(file);
    await python('acquire_and_keep', file);
    const { granted } = await s.blocked((onWait) => mutex.lock({ onWait }));
    await python('release', file);
    const hold = await granted;
    expect(await python('acquire', file, 0)).toBe(false);
    await hold.verify();
    await hold.unlock();
  });
});

s.windowsGroup('while NTFS deletes a file', () => {
  async function denying(name) {
    const other = s.inProcess({ env: { DENY_NAME: name } });
    await other.run((_, addon) => process.dlopen({ exports: {} }, addon), DENY_OPENS);
    return other;
  }

  withDenials('a denial of access fails no call, at whichever open it comes', async () => {
    const other = await denying('.lock');
    const attempt = async ({ Mutex, updateJson, failure }, file, script) => {
      const outcomes = [];
      const tryLock = async () => {
        const mutex = new Mutex(`${file}.lock`, { remove: true });
        if (!mutex.tryLock()) throw new Error('a free lock was reported as held');
        await mutex.writeFile('').finally(() => mutex.unlock());
      };
      for (const call of [tryLock, () => updateJson(file, (n) => n + 1, { remove: true })]) {
        process.env.DENY_SCRIPT = script;
        outcomes.push((await failure(call())).code, process.env.DENY_SCRIPT);
      }
      return outcomes;
    };
    for (const script of ['x', 'xx', 'xxxx', 'x.x', '.x', '.xxx', '..x']) {
      const outcomes = await other.run(attempt, s.tempFile('0'), script);
      expect([script, ...outcomes]).toEqual([script, 'no error', null, 'no error', null]);
    }
  });

  withDenials('a denial that lasts is EPERM, and a deletion that lasts is EBUSY', async () => {
    const other = await denying('data');
    const attempt = ({ withLock, failure }, file, script) => {
      process.env.DENY_SCRIPT = script;
      return failure(withLock(file, () => {}));
    };
    expect(await other.run(attempt, s.tempFile(''), 'x*')).toMatchObject({ code: 'EPERM' });
    expect(await other.run(attempt, s.tempFile(''), 'pppp')).toEqual({ code: 'no error' });
    expect(await other.run(attempt, s.tempFile(''), 'p*')).toMatchObject({ code: 'EBUSY' });
  });
});

s.windowsGroup('fs-mutex run', () => {
  withPython('lets a descendant leave its job if that asks to', async () => {
    // The shell puts Python outside libuv's own job, which lets everybody leave.
    const wrapper = [PROGRAM, ...FIRST, 'run', s.tempFile(), process.env.ComSpec, '/d', '/c'];
    const inside = startPython(...wrapper);
    const pid = await inside('break_away', process.execPath, '--version').finally(inside.end);
    expect(pid).toBeGreaterThan(0);
  });
});
