// Who may hold a lock at the same time.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { assertBusy, assertTakeTurns, contend } = require('./expect');
const { KERNEL_BACKENDS, LOCAL, NFS } = require('./groups');

module.exports = [
  {
    title: 'holds never overlap, and a counter is exact',
    async run({ alpha, beta, backend, file, onServer }) {
      const holds = await assertTakeTurns([alpha, beta], file, { backend, count: true });
      assert.equal(fs.readFileSync(onServer(file), 'utf8'), String(holds));
    },
  },
  {
    title: 'control: holds on two different files are seen to overlap',
    backends: ['flock'],
    async run({ alpha, beta, backend, file }) {
      const places = [alpha, beta].map((client) => [client, `${file}-${client.name}`]);
      assert.ok((await contend(places, { backend })).overlaps > 0);
    },
  },
  {
    title: 'readers share, and exclude a writer',
    core: true,
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, backend, file }) {
      const first = await alpha.rLock(file, { backend });
      const second = await beta.rLock(file, { backend, timeout: 0 });
      await second.unlock();
      const writer = await beta.queue(file, { backend });
      await first.unlock();
      const hold = await writer.granted();
      await assertBusy(alpha, file, { backend }, 'rLock');
      await hold.unlock();
    },
  },
  {
    title: 'readers exclude each other',
    core: true,
    backends: ['soft'],
    async run({ alpha, beta, backend, file }) {
      const hold = await alpha.rLock(file, { backend });
      await assertBusy(beta, file, { backend }, 'rLock');
      await hold.unlock();
    },
  },
  {
    title: 'an upgrade shuts readers out, and a downgrade lets only them in',
    systems: [...NFS, ...LOCAL],
    core: true,
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, backend, file }) {
      const hold = await alpha.rLock(file, { backend });
      await hold.upgrade();
      await assertBusy(beta, file, { backend }, 'rLock');
      await hold.writeFile('upgraded');
      await hold.downgrade();
      await assertBusy(beta, file, { backend });
      assert.equal(await beta.read(file, { backend, timeout: 0 }), 'upgraded');
      assert.equal(await hold.readFile('utf8'), 'upgraded');
      await hold.unlock();
    },
  },
  {
    title: 'with fair, a writer that waits goes before a later reader',
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, backend, file }) {
      const options = { backend, fair: true };
      const inside = await alpha.rLock(file, options);
      const writer = await beta.queue(file, options);
      const late = await alpha.queue(file, options, 'rLock');
      await inside.unlock();
      const writing = await writer.granted();
      await writing.writeFile('the writer went first');
      await writing.unlock();
      const reading = await late.granted();
      assert.equal(await reading.readFile('utf8'), 'the writer went first');
      await reading.unlock();
    },
  },
];
