// The addon's compiler arguments, for the cross compilers that node-gyp cannot drive.
const fs = require('node:fs');
const path = require('node:path');
const { dependencies, temporaryFolder } = require('../../scripts/lib/project');
const { root, run } = require('../../scripts/lib/tools');
const { cached, condaProgram } = require('../support/programs');

// A file in native/ is portable unless its name starts with one of these.
const PREFIXES = { linux: ['posix', 'linux'], darwin: ['posix', 'darwin'], win32: ['windows'] };

/** The C++ files for a value of `process.platform`. */
function sources(platform) {
  const belongsTo = (prefixes, name) => prefixes.some((prefix) => name.startsWith(prefix));
  const isPortable = (name) => !belongsTo(Object.values(PREFIXES).flat(), name);
  return fs
    .readdirSync(path.join(root, 'native'))
    .filter((name) => name.endsWith('.cc'))
    .filter((name) => isPortable(name) || belongsTo(PREFIXES[platform], name))
    .map((name) => path.join(root, 'native', name));
}

/** Flags for GCC or Clang, with warnings as errors. */
function flags() {
  return [
    ...['-std=c++17', '-fno-exceptions', '-Wall', '-Wextra', '-Werror'],
    '-DNAPI_VERSION=8',
    '-DNAPI_DISABLE_CPP_EXCEPTIONS',
    '-DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS',
    ...['-isystem', path.join(dependencies(), 'node-addon-api')],
    ...['-isystem', path.join(dependencies(), 'node-api-headers/include')],
  ];
}

/** Compiles the sources for `platform` with Zig, which carries the headers of other systems. */
function zigCompile(target, platform, args) {
  // To link, Zig first builds the target's C++ library, which takes over a minute.
  const cache = cached('zig-cache', () => {});
  const command = ['c++', '-target', target, '-g0', ...flags(), ...args, ...sources(platform)];
  run(condaProgram('zig', '0.15.2'), command, {
    cwd: temporaryFolder(),
    env: { ...process.env, ZIG_GLOBAL_CACHE_DIR: cache, ZIG_LOCAL_CACHE_DIR: cache },
  });
}

module.exports = { flags, sources, zigCompile };
