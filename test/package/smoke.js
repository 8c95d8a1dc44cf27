// A short multi-process test of the public API that needs no test runner, so that it runs on any
// runtime, under an emulator, and in a project that has installed the package.
//
//   node test/package/smoke.js [COMMAND…]    COMMAND starts a script; by default, this runtime
const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { Mutex, readJson, updateJson } = require('fs-mutex');

const WORKERS = 3;
const ROUNDS = 25;
const DEADLINE_MS = 180_000;

// What a child can be asked to do. Each says one line when it is ready, and goes on at a line.
const roles = {
  async hold(file) {
    await new Mutex(file).lock();
    await meetParent();
  },

  async count(file) {
    const mutex = new Mutex(file);
    await meetParent();
    for (let round = 0; round < ROUNDS; round++) {
      await mutex.lock();
      // This fails if another process is between the same two lines.
      fs.mkdirSync(`${file}.inside`);
      await mutex.writeFile(String(Number(await mutex.readFile('utf8')) + 1));
      fs.rmdirSync(`${file}.inside`);
      await mutex.unlock();
      await updateJson(`${file}.json`, (count) => count + 1, { initial: 0 });
    }
  },
};

async function meetParent() {
  console.log('ready');
  await once(process.stdin.resume(), 'end');
}

async function startChild(role, file) {
  const [command = process.execPath, ...args] = process.argv.slice(2);
  const child = spawn(command, [...args, __filename, '--child', role, file], {
    stdio: ['pipe', 'pipe', 'pipe'],
  });
  process.once('exit', () => child.kill('SIGKILL'));
  child.stderr.on('data', (text) => console.error(String(text)));
  const ended = once(child, 'close');
  const isReady = await Promise.race([once(child.stdout, 'data'), ended.then(() => false)]);
  assert.ok(isReady, `the child that was to ${role} ended early`);
  return {
    kill: () => child.kill('SIGKILL'),
    async finish() {
      child.stdin.end();
      const [status] = await ended;
      assert.equal(status, 0);
    },
  };
}

/** Resolves once a `lock` call has had to wait. The outcome is wrapped so as not to be awaited. */
function startWaiting(mutex, signal) {
  return new Promise((resolve, reject) => {
    // The delay lets the wait reach the kernel.
    const onWait = () => setTimeout(() => resolve({ outcome }), 50);
    const outcome = mutex.lock({ signal, onWait });
    outcome.then(() => reject(new Error('got a lock that another process holds')), reject);
  });
}

const checks = {
  async 'a holder excludes others, and an aborted wait takes nothing'(file) {
    const holder = await startChild('hold', file);
    const mutex = new Mutex(file);
    assert.equal(mutex.tryLock(), false);
    assert.equal(mutex.tryRLock(), false);

    const controller = new AbortController();
    const { outcome } = await startWaiting(mutex, controller.signal);
    controller.abort();
    await assert.rejects(outcome, (error) => error === controller.signal.reason);
    assert.equal(mutex.state, 'unlocked');

    await holder.finish();
    await new Mutex(file).lock().then((hold) => hold.unlock());
  },

  async 'a killed holder frees the lock'(file) {
    const holder = await startChild('hold', file);
    const { outcome } = await startWaiting(new Mutex(file));
    holder.kill();
    await (await outcome).unlock();
  },

  async 'no update is lost'(file) {
    const starting = Array.from({ length: WORKERS }, () => startChild('count', file));
    await Promise.all((await Promise.all(starting)).map((worker) => worker.finish()));
    assert.equal(Number(fs.readFileSync(file, 'utf8')), WORKERS * ROUNDS);
    assert.equal(await readJson(`${file}.json`), WORKERS * ROUNDS);
  },
};

async function runChecks() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'fs-mutex-smoke-'));
  // The timer also keeps a promise that never settles from passing as a clean exit.
  const deadline = setTimeout(() => fail(new Error('the smoke test hangs')), DEADLINE_MS);
  for (const [index, [title, check]] of Object.entries(checks).entries()) {
    await check(path.join(folder, `file-${index}`));
    console.log(`  ${process.platform}-${process.arch}: ${title}`);
  }
  clearTimeout(deadline);
  fs.rmSync(folder, { recursive: true });
}

function fail(error) {
  console.error(error);
  process.exit(1);
}

const [flag, role, file] = process.argv.slice(2);
(flag === '--child' ? roles[role](file) : runChecks()).catch(fail);
