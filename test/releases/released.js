// The released version, built from git history, for scripts that compare today's code with it.
const fs = require('node:fs');
const path = require('node:path');
const { dependencies } = require('../../scripts/lib/project');
const { npm, root, run } = require('../../scripts/lib/tools');
const { cached } = require('../support/programs');

const COMMIT = 'bb7d0ca';

/** Throws, with the way out, if the clone lacks the released commit. */
function requireHistory() {
  try {
    run('git', ['cat-file', '-e', COMMIT], { cwd: root, stdio: 'pipe' });
  } catch (cause) {
    const advice = 'this script needs a clone with its history (`git fetch --unshallow`)';
    throw new Error(`cannot read commit ${COMMIT}: ${advice}`, { cause });
  }
}

/**
 * Returns the folder of the released version, which `require` accepts. The first call builds it.
 * FS_MUTEX_RELEASED names one that is already built, for a copy of the project with no history.
 */
function released() {
  if (process.env.FS_MUTEX_RELEASED) return process.env.FS_MUTEX_RELEASED;
  return cached(`released-${COMMIT}`, (folder) => {
    requireHistory();
    console.error(`building ${COMMIT}`);
    const input = run('git', ['archive', COMMIT], { cwd: root, stdio: 'pipe', encoding: 'buffer' });
    run('tar', ['-x', '-C', folder], { input, stdio: 'pipe' });
    fs.symlinkSync(dependencies(), path.join(folder, 'node_modules'), 'junction');
    // A newer compiler's warning about that code cannot be mended any more.
    const env = { JOBS: 'max', ...process.env, FS_MUTEX_WERROR: undefined };
    npm(['run', 'build'], { cwd: folder, env, stdio: 'pipe' });
    // The link would break if the checkout moved. Node finds the same folder by looking upwards.
    fs.unlinkSync(path.join(folder, 'node_modules'));
  });
}

module.exports = { COMMIT, released, requireHistory };
