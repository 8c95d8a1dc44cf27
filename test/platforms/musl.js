// Builds the addon for musl, and runs the smoke test on it. Neither Debian nor conda-forge has a Node
// for musl, so the runtime is Bun's own build for it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { step, temporaryFolder } = require('../../scripts/lib/project');
const { aptInstall, run } = require('../../scripts/lib/tools');
const { npmProgram } = require('../support/programs');
const { copyCompiledProject, smokeTest } = require('../support/project');
const { zigCompile } = require('./compiler');

const LOADER = '/lib/ld-musl-x86_64.so.1';

aptInstall(['musl', 'musl-tools']);
const bun = npmProgram('@oven/bun-linux-x64-musl-baseline', '1.4.5', 'bin/bun');
const project = copyCompiledProject();

step('the addon for musl', () => {
  const addon = path.join(project, 'build/Release/fs_mutex.node');
  fs.mkdirSync(path.dirname(addon), { recursive: true });
  zigCompile('x86_64-linux-musl', 'linux', ['-dynamic', '-shared', '-o', addon]);
  assert.doesNotMatch(run('readelf', ['--dyn-syms', '--wide', addon], { stdio: 'pipe' }), /GLIBC/);
});

const libraries = temporaryFolder();
for (const name of ['libstdc++.so.6', 'libgcc_s.so.1']) {
  fs.symlinkSync(path.join('/usr/lib/x86_64-linux-gnu', name), path.join(libraries, name));
}
for (const name of ['libc.so', 'libc.musl-x86_64.so.1', 'ld-linux-x86-64.so.2']) {
  fs.symlinkSync(LOADER, path.join(libraries, name));
}
const shims = path.join(libraries, 'shims.so');
const flags = ['-shared', '-fPIC', '-Wall', '-Wextra', '-Werror'];
run('musl-gcc', [...flags, '-o', shims, path.join(__dirname, 'musl-shims.c')]);

// As arguments of the loader, the libraries reach no program that is built for glibc.
step('the smoke test on musl', () => {
  smokeTest(project, [LOADER, '--library-path', libraries, '--preload', shims, bun]);
});
