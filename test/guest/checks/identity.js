// Files that are deleted or replaced while a client has them locked, open or cached.
const assert = require('node:assert/strict');
const { execSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { assertBusy, assertLost, assertTakeTurns, eventually } = require('./expect');
const { LOCAL, NFS } = require('./groups');

async function replace(client, file, content) {
  await client.call('plain', 'writeFile', `${file}.new`, content);
  await client.call('rename', `${file}.new`, file);
}

/** Has the server export an empty file system, so that every handle of a client is stale. */
const hideExport = () => execSync('mount -t tmpfs empty /run/export && exportfs -f');
const restoreExport = () => execSync('umount --lazy /run/export && exportfs -f');

/** Makes stale every handle of the folder or its files that no client has open. */
function recreateFolder(folder) {
  fs.rmSync(folder, { recursive: true });
  fs.mkdirSync(folder);
}

module.exports = [
  {
    title: 'with remove, holds never overlap and no file is left',
    systems: [...NFS, ...LOCAL],
    async run({ alpha, beta, backend, file, onServer }) {
      await assertTakeTurns([alpha, beta], file, { backend, remove: true });
      // A client renames a file that it deletes while open, and removes it after the close.
      const empty = () => assert.deepEqual(fs.readdirSync(path.dirname(onServer(file))), []);
      await eventually(empty, 5000);
    },
  },
  {
    title: 'a waiter locks the file that replaced the one it waited for',
    systems: [...NFS, ...LOCAL],
    async run({ alpha, beta, backend, file }) {
      await beta.write(file, 'old', { backend });
      const old = await alpha.lock(file, { backend });
      const waiter = await beta.queue(file, { backend });
      await replace(alpha, file, 'new');
      await old.unlock();
      const hold = await waiter.granted();
      assert.equal(await hold.readFile('utf8'), 'new');
      await assertBusy(alpha, file, { backend });
      await hold.unlock();
    },
  },
  {
    title: 'verify finds that the other client has replaced the file',
    core: true,
    async run({ alpha, beta, backend, file }) {
      const hold = await alpha.lock(file, { backend });
      await hold.verify();
      // The old file lives on, so that only its name tells of the change.
      await beta.call('rename', file, `${file}.old`);
      await replace(beta, file, 'new');
      await assertLost(hold, hold.verify());
      assert.equal(await alpha.read(file, { backend }), 'new');
    },
  },
  {
    title: 'ESTALE: a hold whose file the server no longer knows is lost, and the next one works',
    systems: NFS,
    async run({ alpha, beta, backend, file, onServer, system, together }) {
      const hold = await alpha.lock(file, { backend });
      await hold.writeFile('old');
      // Deleting would not do: the server keeps a file for as long as a client has it open.
      await together(hideExport);
      try {
        await assertLost(hold, hold.writeFile('late'));
        await hold.unlock();
      } finally {
        await together(restoreExport);
      }
      assert.equal(fs.readFileSync(onServer(file), 'utf8'), 'old');
      recreateFolder(path.dirname(onServer(file)));
      // Alpha has seen the folder missing, and would go on believing that for an hour.
      await alpha.call('plain', 'readdir', system);
      await beta.write(file, 'new', { backend });
      assert.equal(await alpha.read(file, { backend }), 'new');
    },
  },
  {
    title: 'ESTALE: a Mutex and updateJson get past the cached handles of a deleted folder',
    systems: NFS,
    async run({ alpha, beta, backend, file, onServer }) {
      const folder = path.dirname(onServer(file));
      await alpha.write(file, 'old', { backend });
      recreateFolder(folder);
      const hold = await alpha.lock(file, { backend });
      assert.equal(await hold.readFile('utf8'), '');
      await assertBusy(beta, file, { backend });
      await hold.unlock();

      await alpha.call('addToList', file, 'old', { backend });
      recreateFolder(folder);
      await beta.call('addToList', file, 1, { backend });
      assert.deepEqual(await alpha.call('addToList', file, 2, { backend }), [1, 2]);
    },
  },
  {
    title: 'a lock gets past a deleted folder that the server still has open',
    systems: NFS,
    async run({ alpha, beta, backend, file, onServer }) {
      const folder = path.dirname(onServer(file));
      for (const client of [alpha, beta]) await client.call('plain', 'readdir', path.dirname(file));
      // The server then answers ENOENT and not ESTALE, so a client keeps its handle.
      const fd = fs.openSync(folder);
      try {
        recreateFolder(folder);
        await alpha.write(file, '[1]', { backend });
        assert.deepEqual(await beta.call('addToList', file, 2, { backend }), [1, 2]);
      } finally {
        fs.closeSync(fd);
      }
    },
  },
];
