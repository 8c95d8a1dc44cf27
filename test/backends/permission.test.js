// Under Node's permission model, with the flags that docs/security.md names.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const s = require('../support');

const MODEL = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

/** Runs `script` with the library, and returns what it resolves with, or its error. */
function confined({ read = [], write = [], flags = ['--allow-addons'] }, script, ...args) {
  const program = `
    const library = require(${JSON.stringify(s.ROOT)});
    const attempt = async (call) => {
      try {
        return (await call()) ?? 'ok';
      } catch (error) {
        return error.code + ': ' + error.message;
      }
    };
    attempt(() => (${script})({ ...library, attempt }, ...${JSON.stringify(args)})).then(
      (result) => console.log(JSON.stringify(result)),
    );`;
  const allow = (what, folders) => folders.map((name) => `--allow-fs-${what}=${name}${path.sep}*`);
  const allowed = [...allow('read', [s.ROOT, ...read, ...write]), ...allow('write', write)];
  const line = [MODEL, ...flags, ...allowed, '--eval', program];
  const { stdout, stderr } = spawnSync(process.execPath, line, { encoding: 'utf8' });
  return stdout ? JSON.parse(stdout) : stderr;
}

const denied = (pattern) => expect.stringMatching(new RegExp(`^ERR_ACCESS_DENIED: .*${pattern}`));
const confining = s.unlessWine('cannot pipe the output of node.exe');

confining('in an allowed folder, every backend locks, reads and writes', () => {
  const folder = s.tempFolder();
  async function script({ updateJson, readJson, withLock, singleton, holders }, dir, variants) {
    const results = [];
    for (const [name, { backend, fair }] of variants) {
      const file = `${dir}/${name}`;
      await updateJson(file, (n) => n + 1, { backend, initial: 0, fsync: false });
      await updateJson(file, (n) => n + 1, { backend, fsync: false });
      const whileHeld = async (hold) => {
        await hold.replace(`${await hold.readFile()}`.trim() + '0', { fsync: false });
        return (await holders(file, { backend })).length;
      };
      results.push([
        await withLock(file, whileHeld, { backend, fair }),
        await readJson(file, { backend }),
      ]);
    }
    await singleton('job', { dir });
    return results;
  }
  const results = confined({ write: [folder] }, script, folder, s.VARIANTS);
  expect(results).toEqual(s.VARIANTS.map(() => [1, 20]));
});

confining('outside it, nothing is opened or created', () => {
  const file = s.tempFile('1');
  async function script(
    { attempt, withLock, withRLockSync, readLocked, writeLocked, Mutex },
    file,
    variants,
  ) {
    const calls = variants.flatMap(([, options]) => [
      () => withLock(file, (hold) => hold.writeFile('2'), options),
      () => withLock(`${file}.missing`, () => {}, options),
      () => withRLockSync(file, (hold) => hold.readFileSync('utf8'), options),
      () => new Mutex(file, options).tryLock(),
      () => readLocked(file, { backend: options.backend }),
      () => writeLocked(file, '2', { backend: options.backend }),
    ]);
    const results = [];
    for (const call of calls) results.push(await attempt(call));
    return results;
  }
  const results = confined({ write: [s.tempFolder()] }, script, file, s.VARIANTS);
  expect(results).toEqual(Array(6 * s.VARIANTS.length).fill(denied('')));
  expect([s.text(file), s.siblings(file)]).toEqual(['1', ['data']]);
});

confining('a folder that may only be read is only read', () => {
  const file = s.tempFile('1');
  const empty = `${file}.empty`;
  fs.writeFileSync(empty, '');
  async function script({ attempt, readJson, withLock, withRLock, appendLocked }, file, empty) {
    const writeAnyway = (hold) => require('node:fs').writeSync(hold.fd, '2');
    return [
      await attempt(() => readJson(file)),
      await attempt(() => withRLock(empty, () => {}, { remove: true })),
      await attempt(() => withRLock(file, writeAnyway)),
      await attempt(() => withRLock(`${file}.missing`, () => {})),
      await attempt(() => withLock(file, (hold) => hold.writeFile('2'))),
      await attempt(() => appendLocked(file, '2')),
    ];
  }
  expect(confined({ read: [path.dirname(file)] }, script, file, empty)).toEqual([
    1,
    'ok',
    expect.stringMatching(/^(EBADF|EPERM)/),
    expect.stringMatching(/^ENOENT/),
    denied('--allow-fs-write'),
    denied('--allow-fs-write'),
  ]);
  expect([s.text(file), s.siblings(file)]).toEqual(['1', ['data', 'data.empty']]);
});

confining('a call that needs what the model disables says the way out', () => {
  const file = s.tempFile('1');
  const write = [path.dirname(file)];
  const update = ({ updateJson }, file) => updateJson(file, () => 2);
  expect(confined({ write, flags: [] }, update, file)).toMatch(/--allow-addons/);
  // Only some versions of Node disable it.
  const flush = (_, file) => require('node:fs').fsyncSync(require('node:fs').openSync(file, 'r+'));
  const outcome =
    confined({ write }, flush, file) === 'ok' ? [2, '2'] : [denied('fsync: false'), '1'];
  expect([confined({ write }, update, file), s.text(file).trim()]).toEqual(outcome);
});
