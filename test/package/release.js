// Checks what `npm publish --dry-run` accepts, and that one line makes each package manager put the
// second package in the place of proper-lockfile. It takes the addon from the checkout's build/.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { prebuildPath, RELEASED_PREBUILDS } = require('../../scripts/lib/prebuild');
const { copyProject, dependencies, step, temporaryFolder } = require('../../scripts/lib/project');
const { npm, root, run } = require('../../scripts/lib/tools');
const { addPrebuilds, installer, pack } = require('./managers');
const { startRegistry } = require('./registry');

const ALIAS = 'packages/proper-lockfile';
const OVERRIDE = 'npm:fs-mutex-proper-lockfile@^1';
const consumer = (name) => fs.readFileSync(path.join(__dirname, 'consumer', name), 'utf8');

function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    const text = typeof content === 'string' ? content : JSON.stringify(content);
    fs.writeFileSync(path.join(folder, name), text);
  }
  return folder;
}

function checkPublishing(cwd, registry) {
  const publish = (folder = cwd) =>
    npm(['publish', '--dry-run', '--registry', registry], { cwd: folder, stdio: 'pipe' });
  const manifest = () => fs.readFileSync(path.join(cwd, 'package.json'), 'utf8');
  const before = manifest();

  addPrebuilds(cwd, []);
  const others = RELEASED_PREBUILDS.filter((file) => file !== prebuildPath(process.arch));
  assert.equal(others.length, 7);
  assert.throws(publish, ({ message }) =>
    others.every((file) => message.includes(`${file} is missing`)),
  );
  // Under `npm run --silent`, npm would not say why it fails.
  const nowhere = ['--pack-destination', path.join(cwd, 'missing'), '--loglevel', 'error'];
  assert.throws(() => npm(['pack', ...nowhere], { cwd, stdio: 'pipe' }), /ENOENT/);
  assert.equal(manifest(), before, 'a pack that failed has changed package.json');

  addPrebuilds(cwd, others.slice(1));
  assert.throws(publish, /fs-mutex.*\.node is missing\nThe release/);
  addPrebuilds(cwd, others);
  write(cwd, { 'package.json': { ...JSON.parse(before), version: '99.0.0' } });
  assert.throws(publish, /fs-mutex-proper-lockfile must have the version 99/);
  write(cwd, { 'package.json': before });
  publish();
  publish(path.join(cwd, ALIAS));
}

function packSmall(name, version, files, manifest) {
  const folder = write(temporaryFolder(), {
    'package.json': { name, version, ...manifest },
    ...files,
  });
  return pack(folder).tarball;
}

function packDependents() {
  const needs = { dependencies: { 'proper-lockfile': '^4.1.2' } };
  const required = "exports.take = (file) => require('proper-lockfile')(file);";
  const imported = `import lockfile, { lock } from 'proper-lockfile';
    export const take = lockfile.lock === lock && ((file) => lock(file));`;
  return [
    packSmall('proper-lockfile', '4.1.2', { 'index.js': "throw new Error('not overridden');" }),
    packSmall('requires-it', '1.0.0', { 'index.js': required }, needs),
    packSmall(
      'imports-it',
      '1.0.0',
      { 'index.js': imported },
      { ...needs, type: 'module', main: 'index.js' },
    ),
  ];
}

const needs = { dependencies: { 'requires-it': '1', 'imports-it': '1' } };
const line = { 'proper-lockfile': OVERRIDE };
const SETTINGS = {
  npm: { 'package.json': { ...needs, overrides: line } },
  pnpm: {
    'package.json': needs,
    'pnpm-workspace.yaml': `overrides:\n  proper-lockfile: ${OVERRIDE}\n`,
  },
  'Yarn 1': { 'package.json': { ...needs, resolutions: line } },
  'Yarn 4': { 'package.json': { ...needs, resolutions: line } },
};

function checkOverride(manager, registry) {
  const cwd = write(temporaryFolder(), {
    'package.json': needs,
    'main.js': consumer('overridden.js'),
  });
  // A project that switches has a lock file and packages already.
  const install = installer(cwd, manager, registry);
  install();
  write(cwd, SETTINGS[manager]);
  install();
  const pnp = ['--require', './.pnp.cjs', '--loader', './.pnp.loader.mjs', '--no-warnings'];
  const flags = fs.existsSync(path.join(cwd, '.pnp.cjs')) ? pnp : [];
  const options = { cwd, stdio: 'pipe', timeout: 60_000 };
  assert.equal(run(process.execPath, [...flags, 'main.js'], options), 'done\n');
}

/** Under pnpm the project cannot name fs-mutex, so the declarations must do with the alias. */
function checkTypes(registry) {
  const source = consumer('declared.ts').replaceAll('fs-mutex/proper-lockfile', 'proper-lockfile');
  const files = { 'main.cts': source, 'main.mts': source };
  const cwd = write(temporaryFolder(), { 'package.json': { dependencies: line }, ...files });
  installer(cwd, 'pnpm', registry)();
  const args = [
    path.join(dependencies(), 'typescript/bin/tsc'),
    ...['--strict', '--declaration', '--module', 'node16', '--skipDefaultLibCheck'],
  ];
  run(process.execPath, [...args, ...Object.keys(files)], { cwd, stdio: 'pipe' });
}

async function main() {
  const project = copyProject();
  const empty = await startRegistry([]);
  step('npm publish --dry-run', () => checkPublishing(project, empty));

  const alias = pack(path.join(project, ALIAS));
  assert.deepEqual(alias.files.sort(), [
    'LICENSE',
    'README.md',
    'index.d.ts',
    'index.js',
    'package.json',
  ]);
  assert.ok(fs.readFileSync(path.join(root, ALIAS, 'README.md'), 'utf8').includes(OVERRIDE));
  const registry = await startRegistry([pack(project).tarball, alias.tarball, ...packDependents()]);
  for (const manager of Object.keys(SETTINGS)) {
    step(`${manager} overrides proper-lockfile`, () => checkOverride(manager, registry));
  }
  step('the types of the second package', () => checkTypes(registry));
}

main();
