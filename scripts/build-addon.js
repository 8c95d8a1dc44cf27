// Builds the addon for a fresh clone, or for an install from a git URL. The package has no install
// script. Nor has it `prepare`, which npm takes for one, and warns of, in a tarball from a file or a
// URL; `npm ci` runs `preprepare` all the same. With --again, builds the addon even if there is one.
const fs = require('node:fs');
const path = require('node:path');
const { GIT_INSTALL_BUILD, prebuildPath } = require('./lib/prebuild');
const { npm, root } = require('./lib/tools');

const built = path.join(root, 'build/Release/fs_mutex.node');
const hasPrebuild = fs.existsSync(path.join(root, prebuildPath(process.arch)));

if (process.argv.includes('--again') || !(hasPrebuild || fs.existsSync(built))) {
  const env = { JOBS: 'max', ...process.env };
  npm(['exec', '--call', 'node-gyp rebuild'], { cwd: root, env });
}
// An install from git packs the clone next, and build/ is not among the files that are packed.
if (!hasPrebuild) fs.cpSync(built, path.join(root, GIT_INSTALL_BUILD));
