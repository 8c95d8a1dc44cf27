// Where Linux's SMB client has ways of its own: see native/linux_smb.h.
const assert = require('node:assert/strict');
const { execSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { assertBusy, assertFree, assertLost, eventually } = require('./expect');
const { KERNEL_BACKENDS } = require('./groups');

const IN_PLACE = { code: 'ENOTSUP', message: /SMB.*atomic: false/ };

/** Ends the process that serves alpha, as a server does once a client has been silent for long. */
function dropAlpha() {
  const address = fs.readFileSync('/run/alpha/server', 'utf8').trim();
  const sockets = execSync(`ss --tcp --processes src ${address}`, { encoding: 'utf8' });
  for (const pid of new Set(sockets.match(/(?<=pid=)\d+/g))) process.kill(Number(pid), 'SIGKILL');
}

/** A second path, so that a process takes two locks of its own on the file. */
async function aliasOf(client, file) {
  const alias = file.replaceAll('/', '-');
  await client.call('plain', 'symlink', file, `/run/${client.name}/${alias}`);
  return alias;
}

const whileOpenOn = (name) => ({
  title: `nothing is lost while ${name} has the file open, and atomic: false updates it`,
  async run(context) {
    const { alpha, beta, backend, file, onServer } = context;
    const options = { backend, atomic: false };
    await alpha.call('addToList', file, 1, options);
    const close = await context[name].keepOpen(file, 'r+');
    await assert.rejects(alpha.call('addToList', file, 'refused', { backend }), IN_PLACE);
    await assert.rejects(alpha.call('library', 'writeLocked', file, '[]', { backend }), IN_PLACE);
    await beta.call('addToList', file, 2, options);
    assert.deepEqual(await alpha.call('addToList', file, 3, options), [1, 2, 3]);
    await close();
    assert.deepEqual(JSON.parse(fs.readFileSync(onServer(file), 'utf8')), [1, 2, 3]);
  },
});

module.exports = [
  whileOpenOn('alpha'),
  whileOpenOn('beta'),
  {
    title: 'a missing file is not created by a call that could not replace it',
    async run({ alpha, backend, file, onServer }) {
      await assert.rejects(alpha.call('addToList', file, 1, { backend }), IN_PLACE);
      const names = fs.readdirSync(path.dirname(onServer(file)));
      assert.deepEqual(names, backend === 'soft' ? [] : ['data.lock']);
    },
  },
  {
    title: 'a file that the other client has shortened is read and appended to at its true end',
    async run({ alpha, beta, backend, file, onServer }) {
      await alpha.write(file, 'long'.repeat(100), { backend });
      const close = await alpha.keepOpen(file, 'r+');
      await beta.write(file, '1\n', { backend });
      const hold = await alpha.rLock(file, { backend });
      assert.equal(await hold.readFile('utf8'), '1\n');
      assert.deepEqual([(await hold.stat()).size, await hold.seek(0, 'end')], [2, 2]);
      await hold.unlock();
      await alpha.call('library', 'appendJson', file, 2, { backend });
      assert.deepEqual(await alpha.call('workload', 'readLines', file, { backend }), [1, 2]);
      await close();
      assert.equal(fs.readFileSync(onServer(file), 'utf8'), '1\n2\n');
    },
  },
  {
    title: 'a lock outlasts whatever else its process does with the file',
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, backend, file }) {
      const writer = await alpha.lock(file, { backend });
      const alias = await aliasOf(alpha, file);
      await assertBusy(alpha, alias, { backend }, 'rLock');
      await assertBusy(alpha, alias, { backend });
      await (
        await alpha.keepOpen(file, 'r+')
      )();
      await assertBusy(beta, file, { backend }, 'rLock');
      await writer.writeFile('still held');
      await writer.unlock();

      const readers = [await alpha.rLock(file, { backend }), await alpha.rLock(alias, { backend })];
      for (const reader of readers) {
        await assertBusy(beta, file, { backend });
        await reader.unlock();
      }
      await assertFree(beta, file, { backend });
    },
  },
  {
    title: 'a local lock that reuses the descriptor of an SMB one is on its own file',
    backends: ['flock'],
    async run({ alpha, backend, file }) {
      const local = `../local-${backend}`;
      await alpha.write(local, 'first', { backend });
      await alpha.write(file, 'remote', { backend });
      for (const content of ['second', 'third']) {
        const hold = await alpha.lock(local, { backend });
        await hold.writeFile(content);
        assert.equal(spawnSync('flock', ['--nonblock', `/run/local-${backend}`, 'true']).status, 1);
        await hold.unlock();
      }
    },
  },
  ...[false, true].map((fair) => ({
    title: `an upgrade that can wait works; other conversions change nothing (fair: ${fair})`,
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, backend, file }) {
      const options = { backend, fair };
      const refusal = { code: 'ENOTSUP', message: /cannot convert.*SMB/ };
      const hold = await alpha.rLock(file, options);
      await assert.rejects(hold.tryUpgrade(), refusal);
      assert.equal((await hold.describe()).state, 'shared');
      await assertBusy(beta, file, options);
      await hold.upgrade();
      await assert.rejects(hold.downgrade(), refusal);
      await assertBusy(beta, file, options, 'rLock');
      await hold.writeFile('upgraded');
      await hold.unlock();
      assert.equal(await beta.read(file, { ...options, timeout: 0 }), 'upgraded');
    },
  })),
  {
    title: "a range and a caller's descriptor are refused",
    backends: ['fcntl'],
    async run({ alpha, backend, file }) {
      const refusal = { code: 'ENOTSUP', message: /whole file by its path/ };
      await alpha.write(file, 'kept', { backend });
      await assert.rejects(alpha.lock(file, { backend, range: { start: 0, length: 1 } }), refusal);
      await assert.rejects(alpha.call('lockDescriptor', file, { backend }), refusal);
      assert.equal(await alpha.read(file, { backend }), 'kept');
    },
  },
  {
    title: 'with remove, a waiter gets the lock and keeps others out',
    async run({ alpha, beta, backend, file }) {
      const options = { backend, remove: true };
      const first = await alpha.lock(file, options);
      const waiter = await beta.queue(file, options);
      await first.unlock();
      const second = await waiter.granted();
      await assertBusy(alpha, file, options);
      await second.unlock();
    },
  },
  {
    title: 'verify finds that the other client has deleted the file',
    async run({ alpha, beta, backend, file }) {
      const hold = await alpha.lock(file, { backend });
      await beta.call('plain', 'unlink', file);
      await assertLost(hold, hold.verify());
    },
  },
  {
    title: 'a holder whose connection was dropped gets ELOST, though the lock is free again',
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, backend, file, onServer, together }) {
      const former = await alpha.lock(file, { backend });
      await former.writeFile('before');
      const waiter = await beta.queue(file, { backend });
      await waiter.abort();
      await assert.rejects(waiter.granted(), { name: 'AbortError' });
      await together(dropAlpha);
      // Both clients run on one kernel, so beta too counts alpha's reconnects. Let them pass first.
      await eventually(() => alpha.call('plain', 'statfs', file), 30_000);
      await beta.write(file, 'successor', { backend });

      await assertLost(former, former.writeFile('too late'));
      await former.unlock();
      assert.equal(fs.readFileSync(onServer(file), 'utf8'), 'successor');
      assert.equal(await alpha.read(file, { backend }), 'successor');
    },
  },
].map((check) => ({ ...check, core: true, systems: ['smb'] }));
