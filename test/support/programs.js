// Installs under .cache/ the programs that a check needs from npm or conda-forge.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { npm, root, run } = require('../../scripts/lib/tools');

const cache = path.join(root, '.cache');

/** Returns the folder `name` under .cache/. If it is missing, `fill(folder)` makes its content. */
function cached(name, fill) {
  const folder = path.join(cache, name.replace(/[^\w.@+-]/g, '_'));
  if (fs.existsSync(folder)) return folder;
  fs.mkdirSync(cache, { recursive: true });
  // The folder appears only when complete, so neither a failure nor a second script can spoil it.
  const draft = fs.mkdtempSync(path.join(cache, 'draft-'));
  try {
    // Some checks run as another user.
    fs.chmodSync(draft, 0o755);
    fill(draft);
    fs.renameSync(draft, folder);
  } catch (error) {
    fs.rmSync(draft, { recursive: true, force: true });
    if (!fs.existsSync(folder)) throw error;
  }
  return folder;
}

/**
 * Installs npm packages, each given as `name@version`, in a folder of their own under .cache/, and
 * returns that folder: they are in its node_modules. Their install scripts do not run.
 */
function npmTool(specs) {
  return cached(specs.join('+'), (folder) => {
    console.error(`installing ${specs.join(' ')}`);
    // --force admits a package that is meant for another system, such as a Node for Windows.
    const flags = ['--force', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline'];
    npm(['install', '--prefix', folder, ...flags, ...specs], { stdio: 'pipe' });
  });
}

/** Installs one package as `npmTool` does, and returns the path of a file in it. */
function npmProgram(name, version, file) {
  return path.join(npmTool([`${name}@${version}`]), 'node_modules', name, file);
}

/** Throws, with the way out, if micromamba is missing. */
function requireMicromamba() {
  if (spawnSync('micromamba', ['--version']).status === 0) return;
  throw new Error(
    'micromamba is not on the PATH. It installs zig, Python and other versions of Node from conda-forge, ' +
      'for the checks of other platforms and runtimes; `npm test` does not need it. ' +
      'It is one program, with no installer: see "Micromamba Installation" in the Mamba manual',
  );
}

/** Installs a package from conda-forge under .cache/, and returns the path of a program in it. */
function condaProgram(name, version, program = name) {
  const folder = cached(`conda-${name}@${version}`, (draft) => {
    requireMicromamba();
    console.error(`installing ${name} ${version}`);
    const where = ['--prefix', path.join(draft, 'env'), '--override-channels', '-c', 'conda-forge'];
    run('micromamba', ['create', '--yes', ...where, `${name}=${version}`], { stdio: 'pipe' });
  });
  return path.join(folder, 'env/bin', program);
}

module.exports = { cached, condaProgram, npmProgram, npmTool, requireMicromamba };
