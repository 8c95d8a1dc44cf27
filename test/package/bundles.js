// Bundles a program that uses the packed package with each bundler, and runs the bundles once the
// project and its node_modules are gone. It takes the addon from the checkout's build/.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { promisify } = require('node:util');
const { buildSync } = require('esbuild');
const { addPrebuilds, bun, install, pack } = require('./managers');
const { copyProject, dependencies, step, temporaryFolder } = require('../../scripts/lib/project');
const { root, run } = require('../../scripts/lib/tools');
const { npmTool } = require('../support/programs');

const OTHER_PREBUILDS = [
  'prebuilds/darwin-arm64/fs-mutex.node',
  'prebuilds/linux-arm64/fs-mutex.glibc.node',
  'prebuilds/linux-x64/fs-mutex.musl.node',
  'prebuilds/win32-x64/fs-mutex.node',
];
const BANNER =
  "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

/** Like a release, it has other systems' prebuilds too. Here those are files that do not load. */
function installPackage() {
  const copy = copyProject();
  addPrebuilds(copy, OTHER_PREBUILDS);
  return install(pack(copy).tarball);
}

const project = step('pack and install', installPackage);
const entry = path.join(project, 'main.mjs');
fs.cpSync(path.join(__dirname, 'consumer/bundled.mjs'), entry);
const tools = path.join(
  npmTool(['@vercel/ncc@0.45.0', 'webpack@5.114.1', 'node-loader@2.1.0']),
  'node_modules',
);
const moreTools = path.join(
  npmTool(['rollup@4.71.1', 'vite@8.4.5', 'postject@1.0.0-alpha.6']),
  'node_modules',
);
const manual = fs.readFileSync(path.join(root, 'docs/installing.md'), 'utf8');
const EXTERNAL = /^fs-mutex\b/;
assert.ok(manual.includes(`external: [${EXTERNAL}]`));

// Each bundler writes to `folder`, and returns the command line that runs the result.

function esbuild(folder, { name = 'main.cjs', loader = 'copy', ...options } = {}) {
  const outfile = path.join(folder, name);
  const { warnings } = buildSync({
    ...{ entryPoints: [entry], outfile, bundle: true, platform: 'node' },
    ...{ loader: { '.node': loader }, ...options },
  });
  assert.deepEqual(warnings, []);
  return [process.execPath, outfile];
}

function ncc(folder) {
  const cli = path.join(tools, '@vercel/ncc/dist/ncc/cli.js');
  run(process.execPath, [cli, 'build', entry, '--out', folder, '--no-cache'], { stdio: 'pipe' });
  return [process.execPath, path.join(folder, 'index.mjs')];
}

async function webpack(folder, settings) {
  const stats = await promisify(require(path.join(tools, 'webpack')))({
    mode: 'production',
    target: 'node',
    context: project,
    entry,
    output: { path: folder },
    ...(settings ?? {
      module: { rules: [{ test: /\.node$/, loader: path.join(tools, 'node-loader') }] },
    }),
  });
  assert.ok(!stats.hasErrors() && !stats.hasWarnings(), stats.toString());
  return [process.execPath, path.join(folder, 'main.js')];
}

function bunCompile(folder) {
  const program = path.join(folder, 'main');
  run(bun(), ['build', '--compile', entry, '--outfile', program], { cwd: project, stdio: 'pipe' });
  return [program];
}

async function rollup(folder) {
  const bundle = await require(path.join(moreTools, 'rollup')).rollup({
    input: entry,
    external: [EXTERNAL, /^node:/],
    onwarn: assert.fail,
  });
  await bundle.write({ file: path.join(folder, 'main.mjs') });
  return [process.execPath, path.join(folder, 'main.mjs')];
}

async function vite(folder, { build, ...settings }) {
  const { build: bundle } = await import(path.join(moreTools, 'vite/dist/node/index.js'));
  await bundle({
    root: project,
    logLevel: 'error',
    ...settings,
    build: { outDir: folder, ...build },
  });
  return [process.execPath, path.join(folder, 'main.mjs')];
}

/** Runs the script and the commands in the manual, as they stand there. */
function singleExecutable(folder) {
  const [, script, commands] = /single executable.*?```js(.*?)```.*?```sh(.*?)```/s.exec(manual);
  fs.writeFileSync(path.join(project, 'bundle.cjs'), script);
  const postject = path.join(moreTools, '.bin/postject');
  run('sh', ['-ec', commands.replace('npx postject', `'${postject}'`)], {
    cwd: project,
    env: { ...process.env, NODE_PATH: dependencies() },
    stdio: 'pipe',
  });
  fs.renameSync(path.join(project, 'app'), path.join(folder, 'app'));
  return [path.join(folder, 'app')];
}

/** A case in which the package is left out, and shipped beside the bundle. */
function external(title, bundle) {
  const ship = async (folder) => {
    const command = await bundle(folder);
    assert.ok(fs.statSync(command[1]).size < 10_000, `${title} has bundled a part of the package`);
    fs.cpSync(path.join(project, 'node_modules'), path.join(folder, 'node_modules'), {
      recursive: true,
      verbatimSymlinks: true,
    });
    return command;
  };
  return [`${title}, marked as external`, WORKS, ship];
}

const WORKS = /^drop-in with a kernel lock\ndone\n$/;
const SAYS_WHAT_TO_ADD = /^plain drop-in\n.*--loader:\.node=copy.*external/;

const CASES = [
  ['esbuild, CommonJS', WORKS, esbuild],
  [
    'esbuild, a minified module',
    WORKS,
    (folder) =>
      esbuild(folder, { name: 'main.mjs', format: 'esm', minify: true, banner: { js: BANNER } }),
  ],
  ['ncc', WORKS, ncc],
  ['webpack', WORKS, webpack],
  ['bun build --compile', WORKS, bunCompile],
  ['a Node single executable', WORKS, singleExecutable],
  external('esbuild', (folder) => esbuild(folder, { external: ['fs-mutex'] })),
  external('Rollup', rollup),
  external('Vite for a server', (folder) => vite(folder, { build: { ssr: entry } })),
  external('Vite with noExternal', (folder) =>
    vite(folder, { build: { ssr: entry }, ssr: { noExternal: true, external: ['fs-mutex'] } }),
  ),
  external('Vite for a library', (folder) => {
    const lib = { entry, formats: ['es'], fileName: 'main' };
    return vite(folder, { build: { lib, rollupOptions: { external: [EXTERNAL, /^node:/] } } });
  }),
  external('webpack', (folder) =>
    webpack(folder, { externals: [EXTERNAL], externalsType: 'commonjs' }),
  ),
  [
    "beside the application's own addon",
    WORKS,
    (folder) => {
      fs.mkdirSync(path.join(folder, 'build/Release'), { recursive: true });
      fs.writeFileSync(path.join(folder, 'build/Release/other.node'), 'must not be loaded');
      return esbuild(folder, { name: 'dist/main.cjs' });
    },
  ],
  ['with the wrong loader', SAYS_WHAT_TO_ADD, (folder) => esbuild(folder, { loader: 'file' })],
  [
    'shipped without the addon',
    SAYS_WHAT_TO_ADD,
    (folder) => {
      const command = esbuild(folder);
      for (const name of fs.readdirSync(folder)) {
        if (name.endsWith('.node')) fs.rmSync(path.join(folder, name));
      }
      return command;
    },
  ],
];

async function main() {
  const commands = [];
  for (const [, , bundle] of CASES) commands.push(await bundle(temporaryFolder()));
  fs.rmSync(project, { recursive: true });
  for (const [index, [title, expected]] of CASES.entries()) {
    step(title, () => {
      const [program, ...args] = commands[index];
      const options = { cwd: temporaryFolder(), stdio: 'pipe', timeout: 60_000 };
      assert.match(run(program, args, options), expected);
    });
  }
}

main();
