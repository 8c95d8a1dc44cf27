// Packs the project, and installs it outside the checkout with each package manager.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { prebuildPath } = require('../../scripts/lib/prebuild');
const { temporaryFolder } = require('../../scripts/lib/project');
const { npm, root } = require('../../scripts/lib/tools');
const { npmProgram } = require('../support/programs');

const bun = () => npmProgram('@oven/bun-linux-x64-baseline', '1.4.5', 'bin/bun');

/** The command line with which each adds a package, and what it needs in the environment. */
const MANAGERS = {
  npm: () => ({ command: ['npm', 'install', '--no-audit', '--prefer-offline'] }),
  pnpm: () => ({
    command: [
      npmProgram('@pnpm/exe.linux-x64', '12.30.1', 'pnpm'),
      ...['add', '--config.strictDepBuilds=true'],
    ],
  }),
  'Yarn 1': () => ({
    command: [process.execPath, npmProgram('yarn', '1.22.22', 'bin/yarn.js'), 'add'],
    env: { YARN_REGISTRY: registry(), YARN_CACHE_FOLDER: temporaryFolder() },
  }),
  'Yarn 4': () => ({
    command: [process.execPath, npmProgram('@yarnpkg/cli-dist', '4.18.1', 'bin/yarn.js'), 'add'],
    env: { YARN_NPM_REGISTRY_SERVER: registry(), YARN_GLOBAL_FOLDER: temporaryFolder() },
  }),
  Bun: () => ({ command: [bun(), 'add'] }),
};

/** What the managers print when they warn, or when they run or block a script. */
const COMPLAINT = /warn|\bERR|blocked|ignored build|must be built|build scripts|install.scripts/i;

/** npm writes these in lower case, whereas a user's own settings are usually in upper case. */
const HANDED_DOWN = /^npm_/;

/** Yarn does not read npm's setting. */
const registry = () => npm(['config', 'get', 'registry'], { stdio: 'pipe' }).trim();

/** Gives a copy of the project the checkout's addon as its prebuild, and stand-ins for `others`. */
function addPrebuilds(copy, others) {
  for (const file of others) {
    fs.mkdirSync(path.dirname(path.join(copy, file)), { recursive: true });
    fs.writeFileSync(path.join(copy, file), `stands in for ${file}`);
  }
  const built = path.join(root, 'build/Release/fs_mutex.node');
  fs.cpSync(built, path.join(copy, prebuildPath(process.arch)));
}

/** Runs a package manager, and returns what it printed. */
function manage([program, ...args], cwd, env) {
  // A user's shell has none of what `npm run` hands down, such as --silent.
  const inherited = Object.entries(process.env).filter(([name]) => !HANDED_DOWN.test(name));
  const { status, error, stdout, stderr } = spawnSync(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    encoding: 'utf8',
  });
  assert.equal(status, 0, `${program} failed: ${error ?? stdout + stderr}`);
  return stdout + stderr;
}

/** Returns the function that installs a project's dependencies from a registry of the test's own. */
function installer(cwd, manager, url) {
  const { command, env } = MANAGERS[manager]();
  const asked = command.map((word) => (word === 'add' ? 'install' : word));
  const flags = {
    npm: ['--registry', url, '--cache', temporaryFolder()],
    pnpm: ['--registry', url, '--store-dir', temporaryFolder(), '--no-frozen-lockfile'],
  };
  const settings = {
    ...env,
    XDG_CACHE_HOME: temporaryFolder(),
    YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
    YARN_UNSAFE_HTTP_WHITELIST: '127.0.0.1',
    [manager === 'Yarn 4' ? 'YARN_NPM_REGISTRY_SERVER' : 'YARN_REGISTRY']: url,
  };
  return () => manage([...asked, ...(flags[manager] ?? [])], cwd, settings);
}

/** Runs `npm pack` in a copy of the project. Returns the tarball's path, and the files in it. */
function pack(cwd) {
  const manifest = () => fs.readFileSync(path.join(cwd, 'package.json'), 'utf8');
  const before = manifest();
  const [{ filename, files }] = JSON.parse(npm(['pack', '--json'], { cwd, stdio: 'pipe' }));
  // In a package from a registry, Yarn takes that word for a dependency.
  assert.doesNotMatch(Object.values(JSON.parse(before).scripts ?? {}).join(), /node-gyp/);
  assert.equal(manifest(), before, 'packing has changed package.json');
  return { tarball: path.join(cwd, filename), files: files.map((file) => file.path) };
}

/**
 * Installs a tarball or a git URL in a new project that has the smoke test, and returns the
 * project. A tarball must install with no warning.
 */
function install(source, { manager = 'npm', env } = {}) {
  const cwd = temporaryFolder();
  fs.writeFileSync(path.join(cwd, 'package.json'), '{ "name": "consumer", "private": true }');
  const { command, env: settings } = MANAGERS[manager]();
  const isTarball = source.endsWith('.tgz');
  const spec = `fs-mutex@${isTarball ? 'file:' : ''}${source}`;
  const output = manage([...command, spec], cwd, { ...settings, ...env });
  if (isTarball) assert.doesNotMatch(output, COMPLAINT);
  fs.cpSync(path.join(root, 'test/package/smoke.js'), path.join(cwd, 'test/package/smoke.js'));
  return cwd;
}

module.exports = { addPrebuilds, bun, install, installer, MANAGERS, pack };
