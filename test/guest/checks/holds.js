// RWMutex, and what a hold can do besides reading and writing.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { assertBusy, assertFree } = require('./expect');
const { KERNEL_BACKENDS, LOCAL, NFS } = require('./groups');

module.exports = [
  {
    title: 'tasks on both clients share an RWMutex each, and their count is exact',
    async run({ alpha, beta, backend, file }) {
      const options = { backend, tasks: 3 };
      const count = (client) => client.call('workload', 'countInTasks', file, options);
      assert.equal(Math.max(...(await Promise.all([alpha, beta].map(count)))), 2 * options.tasks);
    },
  },
  {
    title: 'a stream reads what a stream on the other client wrote',
    async run({ alpha, beta, backend, file }) {
      for (const chunks of [['a', 'long'.repeat(20_000), 'z'], ['short']]) {
        await beta.call('workload', 'writeStream', file, { backend, chunks });
        const content = await alpha.call('workload', 'readStream', file, { backend });
        assert.ok(content === chunks.join(''), `it read ${content.length} other bytes`);
      }
    },
  },
  {
    title: 'replace keeps the lock, or is refused and changes nothing',
    core: true,
    async run({ alpha, beta, backend, file, onServer, system }) {
      const works = LOCAL.includes(system) || (NFS.includes(system) && backend === 'soft');
      const hold = await alpha.lock(file, { backend });
      await hold.writeFile('old');
      const waiter = await beta.queue(file, { backend });
      if (works) await hold.replace('new');
      else await assert.rejects(hold.replace('new'), { code: 'ENOTSUP', message: /writeFile/ });
      await assertBusy(beta, file, { backend });
      await hold.verify();
      await hold.unlock();
      const next = await waiter.granted();
      assert.equal(await next.readFile('utf8'), works ? 'new' : 'old');
      await next.unlock();
      const names = fs.readdirSync(path.dirname(onServer(file)));
      assert.deepEqual(
        names.filter((name) => /\.lock\./.test(name)),
        [],
      );
    },
  },
  [
    {
      title: "a caller's descriptor keeps the other client out",
      systems: [...NFS, ...LOCAL],
      backends: KERNEL_BACKENDS,
      async run({ alpha, beta, backend, file }) {
        await beta.write(file, 'first', { backend });
        const holding = await alpha.begin('lockDescriptor', file, { backend });
        await assertBusy(beta, file, { backend });
        await holding.nudge();
        await holding.result;
        assert.equal(await beta.read(file, { backend, timeout: 0 }), 'by descriptor');
      },
    },
    {
      title: 'a range keeps the other client out of it alone',
      systems: [...NFS, ...LOCAL],
      backends: ['fcntl'],
      async run({ alpha, beta, backend, file }) {
        const from = (start) => ({ backend, range: { start, length: 10 } });
        const hold = await alpha.lock(file, from(0));
        await assertBusy(beta, file, from(9));
        await assertFree(beta, file, from(10));
        await hold.unlock();
      },
    },
    {
      title: 'a folder is refused, because its lock would stay on one host',
      systems: [...NFS, 'smb'],
      backends: KERNEL_BACKENDS,
      async run({ alpha, backend, file }) {
        const refusal = { code: 'ENOTSUP', message: /folder on a network mount/ };
        await assert.rejects(alpha.lock(path.dirname(file), { backend }), refusal);
      },
    },
  ],
];
