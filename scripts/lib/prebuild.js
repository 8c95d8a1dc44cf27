// Builds one prebuild, and checks that it will load wherever Node 20 does.
const fs = require('node:fs');
const path = require('node:path');
const { copyProject } = require('./project');
const { aptInstall, npm, run } = require('./tools');

// Node 20 runs on glibc 2.28 with the libstdc++ of GCC 8.
const NEWEST_VERSIONS = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11', GCC: '7.0.0' };

const isLinux = process.platform === 'linux';
// The same test as in lib/backends/load.ts, so that it finds the file by this name.
const libc = isLinux && fs.existsSync('/etc/alpine-release') ? 'musl' : 'glibc';
const hasGlibc = isLinux && libc === 'glibc';

/** The values of `process.arch` that this machine can build for. */
const architectures = hasGlibc && process.arch === 'x64' ? ['x64', 'arm64'] : [process.arch];

/** Where a prebuild for this system goes, relative to the project. */
function prebuildPath(arch) {
  const name = isLinux ? `fs-mutex.${libc}.node` : 'fs-mutex.node';
  return path.join('prebuilds', `${process.platform}-${arch}`, name);
}

/** What a published package must have. */
const RELEASED_PREBUILDS = ['x64', 'arm64'].flatMap((arch) => [
  `prebuilds/linux-${arch}/fs-mutex.glibc.node`,
  `prebuilds/linux-${arch}/fs-mutex.musl.node`,
  `prebuilds/darwin-${arch}/fs-mutex.node`,
  `prebuilds/win32-${arch}/fs-mutex.node`,
]);

/** The copy of a clone's own build that an install from git takes along. It is never published. */
const GIT_INSTALL_BUILD = path.join(path.dirname(prebuildPath(process.arch)), 'local.node');

/** Throws if a Linux binary needs a newer system library than Node 20 does. */
function checkSymbols(file) {
  const table = run('readelf', ['--dyn-syms', '--wide', file], { stdio: 'pipe' });
  const imports = [...table.matchAll(/ UND (\S+@([A-Z]+)_(\S+))/g)];
  if (imports.length === 0) throw new Error(`found no versioned symbols in ${file}`);
  const tooNew = imports
    .filter(([, , library, version]) => {
      return version.localeCompare(NEWEST_VERSIONS[library] ?? '', 'en', { numeric: true }) > 0;
    })
    .map(([, symbol]) => symbol);
  if (tooNew.length > 0) {
    throw new Error(
      `the addon would not load wherever Node 20 does, because it needs ${tooNew.join(', ')}; ` +
        'avoid those, bind older versions in native/glibc.h, or build on Debian 12',
    );
  }
}

function arm64Tools() {
  const triplet = 'aarch64-linux-gnu';
  aptInstall([`g++-${triplet}`]);
  return { CC: `${triplet}-gcc`, CXX: `${triplet}-g++`, PREBUILD_STRIP_BIN: `${triplet}-strip` };
}

/** Builds the prebuild for `arch` and puts it in `project`. Prints nothing unless it fails. */
function prebuild(project, arch = process.arch) {
  // A copy takes the build/ folder, which would be preferred to any prebuild.
  const copy = copyProject();
  const args = ['--napi', '--strip', '--arch', arch, '--target', process.versions.node];
  // npm puts its own node-gyp on the PATH.
  npm(['exec', '--no', '--', 'prebuildify', ...args, ...(isLinux ? ['--tag-libc'] : [])], {
    cwd: copy,
    env: { JOBS: 'max', ...process.env, ...(arch !== process.arch && arm64Tools()) },
    stdio: 'pipe',
  });
  const built = path.join(copy, prebuildPath(arch));
  if (hasGlibc) checkSymbols(built);
  fs.cpSync(built, path.join(project, prebuildPath(arch)));
}

module.exports = { architectures, GIT_INSTALL_BUILD, prebuild, prebuildPath, RELEASED_PREBUILDS };
