// Waits that end without the lock.
const assert = require('node:assert/strict');
const { assertFree, eventually } = require('./expect');
const { NFS } = require('./groups');

/** The kernel asks the server again after 30 s, which would end a wait that nothing interrupts. */
const PROMPT_MS = 5000;

/** Expects that the wait is really over: it has closed the file, and takes no lock later. */
async function assertLeftNothing({ alpha, beta, backend, file }, hold) {
  const closed = async () => assert.equal(await beta.call('descriptors', file), 0);
  await eventually(closed, PROMPT_MS);
  await hold.writeFile('still held');
  await hold.unlock();
  await assertFree(alpha, file, { backend });
  await assertFree(beta, file, { backend });
}

module.exports = [
  [
    {
      title: 'an abort ends a wait, and leaves nothing behind',
      core: true,
      async run(context) {
        const { alpha, beta, backend, file } = context;
        const hold = await alpha.lock(file, { backend });
        const waiter = await beta.queue(file, { backend });
        const started = performance.now();
        await waiter.abort();
        await assert.rejects(waiter.granted(), { name: 'AbortError' });
        assert.ok(performance.now() - started < PROMPT_MS, 'the abort was slow');
        await assertLeftNothing(context, hold);
      },
    },
    {
      title: 'a timeout ends a wait on time, and leaves nothing behind',
      async run(context) {
        const { alpha, beta, backend, file } = context;
        const timeout = 2000;
        const hold = await alpha.lock(file, { backend });
        const started = performance.now();
        await assert.rejects(beta.lock(file, { backend, timeout }), { code: 'ELOCKED' });
        const late = performance.now() - started - timeout;
        assert.ok(late >= 0 && late < PROMPT_MS, `it ended ${late} ms after its time`);
        await assertLeftNothing(context, hold);
      },
    },
    {
      title: 'a live holder keeps its lock for longer than stale, and is named',
      systems: [...NFS, 'smb', 'ext4'],
      backends: ['soft'],
      async run({ alpha, beta, backend, file }) {
        const options = { backend, stale: 5000 };
        const hold = await alpha.lock(file, options);
        const waiting = beta.lock(file, { ...options, timeout: 1.5 * options.stale });
        await assert.rejects(waiting, { code: 'ELOCKED' });
        const holders = await beta.call('library', 'holders', file, options);
        assert.deepEqual(
          holders.map(({ hostname }) => hostname),
          [alpha.name],
        );
        await hold.verify();
        await hold.unlock();
      },
    },
  ],
];
