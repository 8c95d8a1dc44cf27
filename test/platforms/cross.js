// Compiles the addon for macOS and musl, with warnings as errors. Nothing is linked or run.
const { flags, sources } = require('./compiler');
const { step, temporaryFolder } = require('../../scripts/lib/project');
const { run } = require('../../scripts/lib/tools');
const { condaProgram } = require('../support/programs');

// Zig carries these systems' headers.
const zig = condaProgram('zig', '0.15.2');

const TARGETS = { 'aarch64-macos.11.0': 'darwin', 'x86_64-linux-musl': 'linux' };

for (const [target, platform] of Object.entries(TARGETS)) {
  step(target, () => {
    // Zig crashes if its cache is the working folder.
    const cache = temporaryFolder();
    run(zig, ['c++', '-target', target, '-g0', ...flags(), '-c', ...sources(platform)], {
      cwd: temporaryFolder(),
      env: { ...process.env, ZIG_GLOBAL_CACHE_DIR: cache, ZIG_LOCAL_CACHE_DIR: cache },
    });
  });
}
