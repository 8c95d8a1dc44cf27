// The releases, built from git history, for scripts that compare today's code with them.
const { npm, root, run } = require('../../scripts/lib/tools');
const { cached } = require('../support/programs');

/** Their commits, the oldest first. */
const RELEASES = ['bb7d0ca', 'cbfb972'];

/** Throws, with the way out, if the clone lacks a release. */
function requireHistory() {
  for (const commit of RELEASES) {
    try {
      run('git', ['cat-file', '-e', commit], { cwd: root, stdio: 'pipe' });
    } catch (cause) {
      const advice = 'this script needs a clone with its history (`git fetch --unshallow`)';
      throw new Error(`cannot read commit ${commit}: ${advice}`, { cause });
    }
  }
}

/** Returns the folder of a release, which `require` accepts. The first call builds it. */
function released(commit = RELEASES[0]) {
  return cached(`release-${commit}`, (folder) => {
    requireHistory();
    console.error(`building ${commit}`);
    const input = run('git', ['archive', commit], { cwd: root, stdio: 'pipe', encoding: 'buffer' });
    run('tar', ['-x', '-C', folder], { input, stdio: 'pipe' });
    // A newer compiler's warning about that code cannot be mended any more.
    const env = { JOBS: 'max', ...process.env, FS_MUTEX_WERROR: undefined };
    const inFolder = { cwd: folder, env, stdio: 'pipe' };
    // It gets the dependencies of its own lock file, since today's may have changed.
    const flags = ['--ignore-scripts', '--no-audit', '--prefer-offline'];
    npm(['ci', '--include=dev', ...flags], inFolder);
    npm(['run', 'build'], inFolder);
    npm(['prune', '--omit=dev', ...flags], inFolder);
  });
}

module.exports = { released, RELEASES, requireHistory };
