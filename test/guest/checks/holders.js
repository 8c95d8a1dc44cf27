// Who holds a lock. Linux lists locks by device and inode number, and Btrfs and overlayfs show
// another device there than to stat.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { assertBusy, eventually } = require('./expect');
const { KERNEL_BACKENDS, LOCAL, NFS, OVERLAYS } = require('./groups');

async function holders(client, file, backend) {
  const found = await client.call('library', 'holders', file, { backend });
  return found.map(({ mode, pid }) => ({ mode, pid })).sort((a, b) => a.pid - b.pid);
}

const holder = async (client, mode) => ({ mode, pid: await client.call('pid') });

module.exports = [
  [
    {
      title: 'holders names a writer, and nobody once it has left',
      core: true,
      async run({ alpha, beta, backend, file, onServer, system }) {
        const hold = await alpha.lock(file, { backend });
        const writer = await holder(alpha, 'exclusive');
        const nameless = { ...writer, pid: undefined };
        // On SMB the lock is listed as an flock, whichever backend took it.
        const listed = system !== 'smb' || backend !== 'fcntl';
        assert.deepEqual(await holders(alpha, file, backend), [listed ? writer : nameless]);
        // A kernel lock does not tell another host whose it is.
        const known = backend === 'soft' || LOCAL.includes(system);
        assert.deepEqual(await holders(beta, file, backend), [known ? writer : nameless]);
        await hold.verify();
        await assertBusy(beta, file, { backend });
        await hold.unlock();
        // An SMB client remembers the soft lock's folder for a second.
        const gone = async () => {
          assert.equal(fs.existsSync(`${onServer(file)}.lock`), false);
          assert.deepEqual(await holders(beta, file, backend), []);
        };
        await eventually(gone, system === 'smb' && backend === 'soft' ? 5000 : 0);
      },
    },
    {
      title: 'holders names every reader, and no waiter',
      core: true,
      systems: LOCAL,
      backends: KERNEL_BACKENDS,
      async run({ alpha, beta, backend, file }) {
        const holds = [await alpha.rLock(file, { backend }), await beta.rLock(file, { backend })];
        const waiter = await beta.queue(file, { backend });
        const readers = [await holder(alpha, 'shared'), await holder(beta, 'shared')];
        assert.deepEqual(await holders(alpha, file, backend), readers);
        for (const hold of holds) await hold.unlock();
        await (await waiter.granted()).unlock();
      },
    },
    {
      title: 'a file of the lower layer is locked, named and updated',
      core: true,
      systems: OVERLAYS,
      async run({ alpha, beta, backend, system }) {
        const file = `${system}/image-${backend}`;
        const hold = await alpha.lock(file, { backend });
        await assertBusy(beta, file, { backend });
        assert.deepEqual(await holders(beta, file, backend), [await holder(alpha, 'exclusive')]);
        await hold.verify();
        await hold.unlock();
        assert.deepEqual(await beta.call('addToList', file, 1, { backend }), ['image', 1]);
      },
    },
    ...['alpha', 'beta'].map((reader) => ({
      title: `a record that ${reader} keeps open past the unlock keeps nobody waiting`,
      core: true,
      systems: [...NFS, 'smb'],
      backends: ['soft'],
      async run(context) {
        const { alpha, beta, backend, file, onServer } = context;
        // The folder cannot go stale within the check's time limit.
        const options = { backend, stale: 3_600_000 };
        const hold = await alpha.lock(file, options);
        const [record] = fs.readdirSync(`${onServer(file)}.lock`);
        const close = await context[reader].keepOpen(`${file}.lock/${record}`, 'r');
        await hold.unlock();
        await close();
        await (await beta.lock(file, { ...options, timeout: 60_000 })).unlock();
      },
    })),
  ],
];
