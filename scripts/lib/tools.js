// Runs programs, and installs the Debian packages that a script needs.
const { spawnSync } = require('node:child_process');
const path = require('node:path');

const root = path.resolve(__dirname, '../..');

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

module.exports = { aptInstall, npm, root, run };
