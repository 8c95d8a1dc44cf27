// Packs a clean copy of the project, installs it outside the checkout in each way that a user
// might, and uses it there.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { buildSync } = require('esbuild');
const { install, MANAGERS, pack } = require('./managers');
const { GIT_INSTALL_BUILD, prebuildPath } = require('../../scripts/lib/prebuild');
const { copySources, dependencies, step, temporaryFolder } = require('../../scripts/lib/project');
const { copyCompiledProject, jest, smokeTest } = require('../support/project');
const { npm, run } = require('../../scripts/lib/tools');
const { npmTool } = require('../support/programs');
const { version } = require('../../package.json');

const SHIPPED =
  /^(package\.json|README\.md|CONTRIBUTING\.md|LICENSE|CMakeLists\.txt|(dist|docs|examples|native|prebuilds|types)\/.+)$/;
const INSTALLED = 'node_modules/fs-mutex';
const BIN = 'node_modules/.bin/fs-mutex';
const SOURCE_BUILD = 'build/Release/fs_mutex.node';

const node = (cwd, ...args) => run(process.execPath, args, { cwd, stdio: 'pipe' });

function checkContents(files) {
  assert.deepEqual(
    files.filter((name) => !SHIPPED.test(name) || /\.(test|bench)\./.test(name)),
    [],
  );
  assert.deepEqual(
    files.filter((name) => name.endsWith('.node')),
    [prebuildPath(process.arch)],
  );
}

function lint(tarball) {
  const bin = path.join(
    npmTool(['publint@0.3.25', '@arethetypeswrong/cli@0.18.5']),
    'node_modules/.bin',
  );
  run(path.join(bin, 'publint'), ['run', '--strict', tarball], { stdio: 'pipe' });
  run(path.join(bin, 'attw'), ['--no-definitely-typed', tarball], { stdio: 'pipe' });
}

/** A PATH on which npm can run, but no compiler, make or Python. */
function pathWithoutCompiler() {
  const folder = temporaryFolder();
  for (const name of ['node', 'npm', 'sh']) {
    const program = run('sh', ['-c', `command -v ${name}`], { stdio: 'pipe' }).trim();
    fs.symlinkSync(program, path.join(folder, name));
  }
  return folder;
}

function commitSources() {
  const cwd = copySources();
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  const git = (...args) =>
    run('git', [...settings.flatMap((pair) => ['-c', pair]), ...args], { cwd, stdio: 'pipe' });
  git('init');
  git('add', '.');
  git('commit', '--message', 'Snapshot');
  return cwd;
}

/** Compiles the files in a strict TypeScript project with the given libs, and runs them. */
function compileAndRun(project, lib, files) {
  node(
    project,
    path.join(dependencies(), 'typescript/bin/tsc'),
    ...['--strict', '--declaration', '--module', 'node16', '--target', 'es2022', '--lib', lib],
    ...['--types', 'node', '--typeRoots', path.join(dependencies(), '@types')],
    '--skipDefaultLibCheck',
    ...files,
  );
  for (const file of files) assert.equal(node(project, file.replace(/ts$/, 'js')), 'done\n');
}

/** Checks that an installed package loads the expected addon, and works. */
function use(project, addon) {
  const installed = fs.realpathSync(path.join(project, INSTALLED));
  assert.equal(require('node-gyp-build').path(installed), path.join(installed, addon));

  const copy = (from, to) =>
    fs.cpSync(path.join(__dirname, 'consumer', from), path.join(project, to));
  copy('main.ts', 'main.cts');
  copy('main.ts', 'main.mts');
  copy('declared.ts', 'declared.cts');
  copy('declared.ts', 'declared.mts');
  copy('using.mts', 'using.mts');
  smokeTest(project);
  compileAndRun(project, 'es2022', ['main.cts', 'main.mts', 'declared.cts', 'declared.mts']);
  compileAndRun(project, 'es2022,esnext.disposable', ['using.mts']);

  assert.ok(run(path.join(project, BIN), ['--version'], { stdio: 'pipe' }).includes(version));
}

/** Runs the command line's own tests on the installed program. */
function testProgram(project) {
  const cwd = copyCompiledProject();
  fs.cpSync(path.join(project, INSTALLED, 'prebuilds'), path.join(cwd, 'prebuilds'), {
    recursive: true,
  });
  jest(cwd, ['cli.test'], { env: { FS_MUTEX_BIN: path.join(project, BIN) } });
}

/** Repacks a tarball as if its prebuild were for another system. */
function withNoFittingPrebuild(tarball) {
  const cwd = temporaryFolder();
  run('tar', ['-xzf', tarball], { cwd });
  const [fitting, other] = [path.dirname(prebuildPath(process.arch)), 'prebuilds/aix-ppc64'];
  fs.renameSync(path.join(cwd, 'package', fitting), path.join(cwd, 'package', other));
  const list = path.join(cwd, 'package/dist/addons.js');
  fs.writeFileSync(list, fs.readFileSync(list, 'utf8').replaceAll(fitting, other));
  run('tar', ['-czf', 'unfitting.tgz', 'package'], { cwd });
  return path.join(cwd, 'unfitting.tgz');
}

/** Returns the command that the first lock's error gives. Importing must not throw. */
function advisedCommand(project) {
  const program = `const { Mutex } = require('fs-mutex');
    new Mutex('file').lock().catch((error) => console.log(error.message));`;
  const message = node(project, '--eval', program);
  assert.match(message, /compiler.*`.+`/);
  return /`(.+)`/.exec(message)[1];
}

const repository = commitSources();

// This also leaves a build in the clone, which must stay out of the tarball.
const clone = step('a fresh clone', () => {
  const cwd = temporaryFolder();
  run('git', ['clone', '--quiet', repository, cwd]);
  npm(['ci', '--no-audit', '--prefer-offline'], { cwd, stdio: 'pipe' });
  smokeTest(cwd);
  return cwd;
});

const { tarball, files } = step('npm pack', () => pack(clone));
checkContents(files);
step('publint and attw', () => lint(tarball));

const withoutCompiler = { PATH: pathWithoutCompiler() };

step('npm, with no compiler', () => {
  const project = install(tarball, { env: withoutCompiler });
  use(project, prebuildPath(process.arch));
  testProgram(project);
});

for (const manager of Object.keys(MANAGERS).filter((name) => name !== 'npm')) {
  step(`${manager}, with no compiler`, () => {
    const project = install(tarball, { manager, env: withoutCompiler });
    // Plug'n'Play makes no node_modules.
    const pnp = path.join(project, '.pnp.cjs');
    smokeTest(project, [process.execPath, ...(fs.existsSync(pnp) ? ['--require', pnp] : [])]);
  });
}

// pnpm's layout is the one that asks most of a build: links, and no undeclared packages.
step('no prebuild fits, and the advised command builds one', () => {
  const project = install(withNoFittingPrebuild(tarball), { manager: 'pnpm' });
  const build = (env) =>
    run('sh', ['-c', advisedCommand(project)], {
      cwd: project,
      env: { ...process.env, ...env },
      stdio: 'pipe',
    });
  assert.throws(() => build(withoutCompiler), /the build failed; it needs/);
  build();
  use(project, SOURCE_BUILD);

  const bundled = temporaryFolder();
  buildSync({
    entryPoints: [path.join(project, 'test/package/smoke.js')],
    outdir: path.join(bundled, 'test/package'),
    bundle: true,
    platform: 'node',
    loader: { '.node': 'copy' },
  });
  smokeTest(bundled);
});

step('a git URL', () => use(install(`git+file://${repository}`), GIT_INSTALL_BUILD));
