// Runs programs, and installs the ones that a script needs.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const root = path.resolve(__dirname, '../..');
const cache = path.join(root, '.cache');

/**
 * Runs a program to its end and throws unless it exits with 0. Takes the options of `spawnSync`.
 * The output passes through; with `stdio: 'pipe'` stdout is returned, and a failure quotes both.
 */
function run(command, args = [], options = {}) {
  const result = spawnSync(command, args, {
    stdio: 'inherit',
    encoding: 'utf8',
    maxBuffer: Infinity,
    ...options,
  });
  if (result.status === 0) return result.stdout;
  const cause = result.error?.message ?? result.signal ?? `exit status ${result.status}`;
  const output = [result.stdout, result.stderr].filter(Boolean);
  throw new Error([`${[command, ...args].join(' ')} failed: ${cause}`, ...output].join('\n'));
}

/** Runs npm, as `run` does. */
function npm(args, options) {
  // On Windows `npm` is a batch file, which only a shell can start.
  const cli = process.env.npm_execpath;
  return cli?.endsWith('npm-cli.js')
    ? run(process.execPath, [cli, ...args], options)
    : run('npm', args, options);
}

function isInstalled(name) {
  const query = spawnSync('dpkg-query', ['--show', '--showformat=${db:Status-Status}', name]);
  if (query.error) throw new Error(`this script needs Debian or Ubuntu, to install ${name}`);
  return String(query.stdout) === 'installed';
}

function aptGet(...args) {
  // apt can wait for dpkg's lock but not for those on its lists and downloads, hence flock.
  const command = [
    ...(process.getuid() === 0 ? [] : ['sudo']),
    ...['flock', '/var/cache/apt', 'env', 'DEBIAN_FRONTEND=noninteractive'],
    ...['apt-get', '--yes', '--option', 'DPkg::Lock::Timeout=600', ...args],
  ];
  run(command[0], command.slice(1), { stdio: 'pipe' });
}

/** Installs those of the Debian packages that are missing. */
function aptInstall(packages) {
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length === 0) return;
  console.error(`installing ${missing.join(' ')}`);
  const install = () => aptGet('install', '--no-install-recommends', ...missing);
  try {
    install();
  } catch {
    // The package lists are absent on a new machine, and go stale on an old one.
    aptGet('update');
    install();
  }
}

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
    'micromamba is not on the PATH. It installs zig and other versions of Node from conda-forge, ' +
      'for `npm run check:cross` and `npm run test:runtimes`; `npm test` does not need it. ' +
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

module.exports = {
  aptInstall,
  cached,
  condaProgram,
  requireMicromamba,
  npm,
  npmProgram,
  npmTool,
  root,
  run,
};
