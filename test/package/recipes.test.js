// The examples that export functions, each used by several processes of which one is killed.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { getToken } = require('../../examples/credentials');
const { follow, set } = require('../../examples/settings');
const { RWMutex } = require('../..');
const s = require('../support');

function runExample(name, ...args) {
  const file = path.join(s.ROOT, 'examples', name);
  const { status, stdout, stderr } = spawnSync(process.execPath, [file, ...args]);
  expect([status, String(stderr)]).toEqual([0, '']);
  return String(stdout);
}

describe('make-once.js', () => {
  const SCRIPT = '#!/bin/sh\nexit 7\n';

  /** Returns whether this process was the maker, and the exit status of a program. */
  async function want({ fs, emit }, target, kind, content, hangs) {
    const { makeOnce } = require('../../examples/make-once');
    let made = false;
    const make = async (draft) => {
      if (kind === 'folder') fs.mkdirSync(draft);
      const file = kind === 'folder' ? `${draft}/inside` : draft;
      fs.writeFileSync(file, hangs ? 'half' : content, { mode: 0o755 });
      if (hangs) await new Promise(() => emit('making'));
      made = true;
    };
    await makeOnce(target, make, (line) => emit('said', line));
    const run = kind === 'program' && require('node:child_process').spawnSync(target);
    return { made, status: run ? run.status : null };
  }

  test.each(['file', 'folder', ...(s.WINDOWS ? [] : ['program'])])(
    'a %s is made once, though the first maker is killed',
    async (kind) => {
      const [target, [victim, ...others]] = [s.tempFile(), s.inProcesses(3)];
      victim.run(want, target, kind, SCRIPT, true);
      await victim.next('making');
      const runs = others.map((other) => other.run(want, target, kind, SCRIPT));
      const line = `waiting for pid ${victim.pid}: "making data"`;
      expect(await Promise.all(others.map((other) => other.next('said')))).toEqual([line, line]);
      expect(fs.existsSync(target)).toBe(false);

      await victim.kill();
      const results = await Promise.all(runs);
      expect(results.map(({ made }) => made).sort()).toEqual([false, true]);
      for (const { status } of results) expect(status).toBe(kind === 'program' ? 7 : null);
      expect(s.text(kind === 'folder' ? `${target}/inside` : target)).toBe(SCRIPT);
      // Windows keeps a lock file that a waiter has open.
      if (!s.WINDOWS) expect(s.siblings(target)).toEqual(['data']);
    },
  );

  test('runs as a program', () => {
    const target = s.tempFile();
    expect(runExample('make-once.js', target)).toBe('ready\n');
    expect(fs.readdirSync(target)).toContain('make-once.js');
  });
});

describe('credentials.js', () => {
  const EXPIRED = { token: 'old', expires: 1 };

  /** Asks from three tasks. Returns their tokens, and what each refresh here was given. */
  async function ask({ emit }, file, hangs) {
    const { getToken } = require('../../examples/credentials');
    const given = [];
    const refresh = async (old) => {
      given.push(old?.token ?? 'nothing');
      if (hangs) await new Promise(() => emit('refreshing'));
      return { token: `from ${process.pid}`, expires: Date.now() + 3_600_000 };
    };
    const asking = Promise.all([1, 2, 3].map(() => getToken(file, refresh)));
    emit('asking');
    return { tokens: await asking, given };
  }

  test.each([
    ['expired', JSON.stringify(EXPIRED), 'old'],
    ['missing', undefined, 'nothing'],
    ['torn', '{"token": "ol', 'nothing'],
    ['of the wrong shape', '{"token": 5, "expires": 9e15}', 'nothing'],
  ])('if %s, they are refreshed once, though the first to try is killed', async (_, text, old) => {
    const [file, [victim, ...others]] = [s.tempFile(text), s.inProcesses(3)];
    if (text) fs.chmodSync(file, 0o600);
    victim.run(ask, file, true);
    await victim.next('refreshing');
    const runs = others.map((other) => other.run(ask, file));
    await Promise.all(others.map((other) => other.next('asking')));
    await victim.kill();

    const results = await Promise.all(runs);
    expect(results.flatMap(({ given }) => given)).toEqual([old]);
    const { token } = JSON.parse(s.text(file));
    expect(results.flatMap(({ tokens }) => tokens)).toEqual(Array(6).fill(token));
    if (!s.WINDOWS) expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  });

  test('a bad reply is not saved', async () => {
    const file = s.tempFile(JSON.stringify(EXPIRED));
    fs.chmodSync(file, 0o600);
    await expect(getToken(file, () => ({ error: 'denied' }))).rejects.toThrow(/no token/);
    expect(JSON.parse(s.text(file))).toEqual(EXPIRED);
  });

  test('runs as a program', () => {
    const file = s.tempFile();
    expect(runExample('credentials.js', file)).toBe(`${JSON.parse(s.text(file)).token}\n`);
  });
});

describe('log.js', () => {
  const RECORDS = 60;
  const parse = (file) => s.text(file).split('\n').filter(Boolean).map(JSON.parse);

  /** Writes each key twice, and tidies up after every few keys. */
  async function work({ appendJson }, file, tidy, count) {
    const log = require('../../examples/log');
    for (let at = 0; at < count; at++) {
      for (const value of ['first', 'last']) {
        await appendJson(file, { key: `${process.pid} ${at}`, value }, { fsync: false });
      }
      if (at % 10 === 9) await log[tidy](file, 100);
    }
  }

  /** Stops for ever just before the rename. */
  function hangWhileTidying({ fs, emit }, file, tidy) {
    const hang = () => new Promise(() => emit('renaming'));
    const log = require('../../examples/log');
    if (tidy === 'rotate') fs.promises.rename = hang;
    else Object.assign(fs, { fsync: hang, fdatasync: hang });
    return log[tidy](file, 0);
  }

  /** Returns the log's path, and the keys that were written to it. */
  async function runCrowd(tidy) {
    const file = s.tempFile('{"key":"before","value":"last"}\n');
    const [victim, ...others] = s.inProcesses(3);
    victim.run(hangWhileTidying, file, tidy);
    await victim.next('renaming');
    await Promise.all(others.map((other) => other.run(() => {})));
    const runs = others.map((other) => other.run(work, file, tidy, RECORDS));
    await s.until(() => fs.existsSync(`${file}.lock`));
    await victim.kill();
    await Promise.all(runs);
    const keys = others.flatMap(({ pid }) => [...Array(RECORDS).keys()].map((n) => `${pid} ${n}`));
    return { file, keys: [...keys, 'before'].sort() };
  }

  const compacting = s.unlessWine('cannot rename over an open file');

  compacting('compaction keeps the last record of every key', async () => {
    const { file, keys } = await runCrowd('compact');
    const records = parse(file).sort((a, b) => (a.key < b.key ? -1 : 1));
    expect(records).toEqual(keys.map((key) => ({ key, value: 'last' })));
    expect(s.siblings(file)).toEqual(['data', 'data.lock']);
  });

  test('rotation keeps every record, once', async () => {
    const { file, keys } = await runCrowd('rotate');
    const parts = s.siblings(file).filter((name) => !name.includes('.lock'));
    expect(parts.length).toBeGreaterThanOrEqual(RECORDS / 10);
    const records = parts.flatMap((name) => parse(path.join(path.dirname(file), name)));
    const last = records.filter(({ value }) => value === 'last').map(({ key }) => key);
    expect([last.sort(), records.length]).toEqual([keys, 2 * keys.length - 1]);
  });

  compacting('runs as a program', () => {
    const file = s.tempFile('{"key":"a","value":"1"}\n');
    runExample('log.js', file, 'a', '2');
    runExample('log.js', file);
    expect(parse(file)).toEqual([{ key: 'a', value: '2' }]);
  });
});

describe('settings.js', () => {
  const COMMENT = '# Kept by hand.\n';

  test('a reader hears of every last change, though a writer is killed', async () => {
    const [file, [victim, ...others]] = [s.tempFile(`${COMMENT}port: 80\n`), s.inProcesses(3)];
    const changes = follow(file);
    const hear = async (expected) => {
      const matches = expect.objectContaining(expected);
      while (!matches.asymmetricMatch((await changes.next()).value));
    };
    try {
      expect((await changes.next()).value).toEqual({ port: 80 });
      const hang = ({ emit }, file) => {
        const { set } = require('../../examples/settings');
        const toJSON = () => {
          emit('editing');
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
        };
        return set(file, 'port', { toJSON });
      };
      victim.run(hang, file);
      await victim.next('editing');
      const count = async (_, file, key) => {
        const { set } = require('../../examples/settings');
        for (let value = 1; value <= 10; value++) await set(file, key, value);
      };
      const runs = others.map((other, at) => other.run(count, file, `key${at}`));
      await victim.kill();
      await Promise.all([...runs, hear({ port: 80, key0: 10, key1: 10 })]);

      runExample('settings.js', file, 'host', 'example');
      await hear({ host: 'example' });
      expect(s.text(file).startsWith(COMMENT)).toBe(true);
    } finally {
      await changes.return();
    }
  });

  test('a file that is broken by hand is neither overwritten nor passed on', async () => {
    const file = s.tempFile();
    const changes = follow(file);
    const complained = new Promise((resolve) => {
      jest.spyOn(console, 'error').mockImplementation(resolve);
    });
    try {
      expect((await changes.next()).value).toEqual({});
      const next = changes.next();
      const write = (text) => new RWMutex(file).withLock((hold) => hold.writeFile(text));
      await write('port: [');
      expect(await complained).toContain(file);
      await expect(set(file, 'host', 'example')).rejects.toThrow(/line 1/);
      expect(s.text(file)).toBe('port: [');
      await write('port: [80]');
      expect((await next).value).toEqual({ port: [80] });
    } finally {
      jest.restoreAllMocks();
      await changes.return();
    }
  });
});
