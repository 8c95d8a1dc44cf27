const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
// First, so that actors are ended before their folders are removed.
const actors = require('./actor');

const WINDOWS = process.platform === 'win32';
const WINE = WINDOWS && 'WINEPREFIX' in process.env;
const LINUX = process.platform === 'linux';
const ROOT = path.resolve(__dirname, '../..');
const folders = [];

afterAll(() => {
  for (const made of folders) fs.rmSync(made, { recursive: true, force: true, maxRetries: 5 });
});

function tempFolder() {
  const made = fs.mkdtempSync(path.join(os.tmpdir(), 'fs-mutex-test-'));
  // Only the native one expands a short name, such as RUNNER~1, as lib/ does.
  folders.push(fs.realpathSync.native(made));
  return folders.at(-1);
}

/** A path in a new folder, and a file there if there is content. */
function tempFile(content) {
  const file = path.join(tempFolder(), 'data');
  if (content !== undefined) fs.writeFileSync(file, content);
  return file;
}

const siblings = (file) => fs.readdirSync(path.dirname(file)).sort();
const text = (file) => fs.readFileSync(file, 'utf8');
const works = (command, ...args) => spawnSync(command, args).status === 0;

function skipping(reason) {
  const skip =
    (register) =>
    (name, ...rest) =>
      register(`${name} (skipped: ${reason})`, ...rest);
  return Object.assign(skip(test.skip), { each: (table) => skip(test.skip.each(table)) });
}

/** `test`, for what only some systems have. */
const unix = (what) => (WINDOWS ? skipping(`Windows has no ${what}`) : test);
const unlessWine = (lack) => (WINE ? skipping(`Wine ${lack}`) : test);
const windows = WINDOWS ? test : () => {};
const windowsGroup = (name, body) =>
  WINDOWS ? describe(name, body) : skipping('it needs Windows')(name, body);
/** `test`, for what `npm run test:windows` provides. */
const windowsWith = (what, isThere) => (isThere ? test : skipping(`needs ${what}`));
const linux = (what) => (LINUX ? test : skipping(`only Linux has ${what}`));

/** `test`, for what needs something of a Linux machine. With FS_MUTEX_NO_SKIP, a lack fails. */
function needs(what, isThere) {
  if (!LINUX) return skipping(`needs Linux and ${what}`);
  if (isThere()) return test;
  if (!process.env.FS_MUTEX_NO_SKIP) return skipping(`needs ${what}`);
  return (name) => test(name, () => Promise.reject(new Error(`needs ${what}`)));
}

const asRoot = needs('root', () => process.getuid() === 0);

/** The path of an npm package that is one of the benchmark's dependencies, if it is installed. */
function peer(name) {
  const paths = [process.env.FS_MUTEX_PEERS ?? path.join(ROOT, 'bench')];
  return paths.map((folder) => path.join(folder, 'node_modules', name)).find(fs.existsSync);
}

/** `test`, for a peer's addon. One that does not use Node-API loads only in the Node that built it. */
function needsAddon(name) {
  const loaded = peer(name) && spawnSync(process.execPath, ['--require', peer(name), '--eval', '']);
  const foreign = String(loaded?.stderr).includes('NODE_MODULE_VERSION');
  return foreign
    ? skipping(`${name} was built for another Node`)
    : needs(`${name} in bench/`, () => loaded);
}

// On Windows, flock and fcntl are two names for one lock.
const KERNEL_VARIANTS = [
  ['flock', {}],
  ...(WINDOWS
    ? []
    : [
        ['fcntl', { backend: 'fcntl' }],
        ['fair flock', { fair: true }],
      ]),
  ['fair fcntl', { backend: 'fcntl', fair: true }],
];
const VARIANTS = [...KERNEL_VARIANTS, ['soft', { backend: 'soft' }]];

module.exports = {
  ...actors,
  ...require('./inside'),
  asRoot,
  BACKENDS: WINDOWS ? ['fcntl', 'soft'] : ['flock', 'fcntl', 'soft'],
  KERNEL_VARIANTS,
  LINUX,
  linux,
  needs,
  needsAddon,
  peer,
  PYTHON: '/usr/bin/python3',
  ROOT,
  siblings,
  tempFile,
  /** Whether to take the time for the larger runs. */
  THOROUGH: Boolean(process.env.FS_MUTEX_THOROUGH),
  tempFolder,
  text,
  unix,
  unlessWine,
  VARIANTS,
  WINDOWS,
  windows,
  windowsGroup,
  windowsWith,
  WINE,
  works,
};
