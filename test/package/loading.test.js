// A copy of the package that has no addon.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const s = require('../support');

async function callEverything(root, file) {
  const lib = require(root);
  const nothing = () => {};
  const calls = {
    lock: () => new lib.Mutex(file).lock(),
    'lock, again': () => new lib.Mutex(file).lock({ timeout: 60_000 }),
    tryLock: () => new lib.Mutex(file).tryLock(),
    rLockSync: () => new lib.RWMutex(file).rLockSync(),
    soft: () => lib.withLock(file, nothing, { backend: 'soft' }),
    fair: () => lib.withRLock(file, nothing, { fair: true }),
    descriptor: () => lib.withLock(require('node:fs').openSync(file), nothing),
    holders: () => lib.holders(file),
    readJson: () => lib.readJson(file),
    readJsonLines: () => lib.readJsonLines(file)[Symbol.asyncIterator]().next(),
    updateJson: () => lib.updateJson(file, (n) => n + 1),
    updateJsonSync: () => lib.updateJsonSync(file, (n) => n + 1),
    appendJson: () => lib.appendJson(file, 1),
    singleton: () => lib.singleton('name', { dir: root }),
    KeyedMutex: () => new lib.KeyedMutex(root).withLock('key', nothing),
    FileCache: () => new lib.FileCache().getOrFetch(file),
    LockQueue: () => new lib.LockQueue(file).run(nothing),
  };
  const messages = {};
  for (const [name, call] of Object.entries(calls)) {
    try {
      await call();
      messages[name] = 'no error';
    } catch (error) {
      messages[name] = error.message;
    }
  }
  require('node:fs').writeFileSync(`${file}.messages`, JSON.stringify(messages));
}

test('it can be imported, and each call fails with the command that builds one', () => {
  const [root, file] = [s.tempFolder(), s.tempFile('1')];
  for (const name of ['package.json', 'dist/index.js']) {
    fs.cpSync(path.join(s.ROOT, name), path.join(root, name));
  }
  const program = `(${callEverything})(...${JSON.stringify([root, file])})`;
  const { status, stderr } = spawnSync(process.execPath, ['--eval', program], {
    env: { ...process.env, NODE_PATH: path.join(s.ROOT, 'node_modules') },
    encoding: 'utf8',
    timeout: 30_000,
  });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const command = `node "${path.join(root, 'dist', 'cli.js')}" build`;
  const messages = Object.entries(JSON.parse(s.text(`${file}.messages`)));
  expect(messages.filter(([, message]) => !message.includes(command))).toEqual([]);
  expect(s.text(file)).toBe('1');
});
