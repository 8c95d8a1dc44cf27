// Runs the checks, from the server, and reports on them.
//
// A check has a `title` and a `run` function, and `backends` and `systems` if it is not for all.
// Its backends run side by side, each in a new folder, and so do the checks that a suite groups in
// an array.
//
// Emulation is slow, so most file systems get only the checks marked `core`, unless titles are
// asked for: `.` asks for all.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { Client } = require('./client');
const { Stage } = require('./stage');

const BACKENDS = ['flock', 'fcntl', 'soft'];
const SUITES = [
  'exclusion',
  'visibility',
  'waiting',
  'identity',
  'holders',
  'holds',
  'info',
  'semaphore',
  'gate',
  'mounts',
  'access',
  'crash',
  'smb',
  'partition',
];
const CHECKED_IN_FULL = 'nfs4';
const TIME_LIMIT_MS = 300_000;

const titles = process.argv[2];
const only = new RegExp(titles);
const clients = { alpha: new Client('alpha'), beta: new Client('beta') };
const tally = { passed: 0, failed: 0 };
let folders = 0;

async function attempt({ title, run, system, backend }, stage) {
  const folder = String(++folders);
  fs.mkdirSync(`/run/server/${system}/${folder}`);
  const context = {
    ...clients,
    system,
    // The option of the shared-file calls. SMB has no safe way to replace a file.
    atomic: system !== 'smb',
    backend,
    file: `${system}/${folder}/data`,
    onServer: (file) => path.join('/run/server', file),
    together: (action) => stage.together(action),
  };
  // The clients would stay stuck, and each later check would take as long to fail.
  const timer = setTimeout(() => assert.fail(`"${title}" did not end in time`), TIME_LIMIT_MS);
  const started = performance.now();
  const took = () => `${((performance.now() - started) / 1000).toFixed(1)} s`;
  try {
    await run(context);
    tally.passed++;
    console.log(`ok: ${title} (${took()})`);
  } catch (error) {
    tally.failed++;
    console.log(`FAILED: ${title} (${took()})\n${String(error.stack).replace(/^/gm, '    ')}`);
  } finally {
    clearTimeout(timer);
    stage.leave();
  }
}

function runSideBySide(checks, system) {
  const runs = checks
    .filter(({ systems = [system] }) => systems.includes(system))
    .filter(({ core }) => core || titles || system === CHECKED_IN_FULL)
    .flatMap(({ title, run, backends = BACKENDS }) => {
      return backends.map((backend) => ({
        title: `${system}, ${backend}: ${title}`,
        run,
        system,
        backend,
      }));
    })
    .filter(({ title }) => only.test(title));
  const stage = new Stage(runs.length);
  return Promise.all(runs.map((run) => attempt(run, stage)));
}

async function main() {
  console.log(`Linux ${os.release()}, Node ${process.version}`);
  for (const client of Object.values(clients)) {
    assert.equal(await client.call('hostname'), client.name);
  }
  const mounts = fs.readFileSync('/proc/mounts', 'utf8').split('\n');
  const entries = SUITES.flatMap((suite) => require(`../checks/${suite}`));
  for (const system of fs.readdirSync('/run/server').sort()) {
    console.log(mounts.find((line) => line.includes(` /run/alpha/${system} `)));
    for (const entry of entries) await runSideBySide([entry].flat(), system);
  }
  console.log(`${tally.passed} passed, ${tally.failed} failed`);
  process.exit(tally.passed > 0 && tally.failed === 0 ? 0 : 1);
}

main();
