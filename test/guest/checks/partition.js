// Alpha is cut off until its leases have run out and beta has had its locks. Of the
// servers here, only NFSv4's takes locks back after a set time.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { assertBusy, assertLost } = require('./expect');
const { KERNEL_BACKENDS } = require('./groups');

const cut = ({ alpha, together }) => together(() => alpha.setLink('down'));
const heal = ({ alpha, together }) => together(() => alpha.setLink('up'));

const readOnServer = ({ file, onServer }) => fs.readFileSync(onServer(file), 'utf8');

async function holdOnAlpha({ alpha, backend, file }) {
  const hold = await alpha.lock(file, { backend });
  await hold.writeFile('before');
  return hold;
}

async function assertSuccessorStands(context) {
  const { alpha, backend, file } = context;
  // Locking flushes whatever alpha may have kept for the file.
  assert.equal(await alpha.read(file, { backend }), 'successor');
  assert.equal(readOnServer(context), 'successor');
}

/** Only the server can refuse such a call, and it knows nothing of soft locks. */
const cutAfterTheCheck = (call, method, argument) => ({
  title: `a ${method} that is cut off after its lock was checked gets ELOST`,
  backends: KERNEL_BACKENDS,
  async run(context) {
    const { alpha, beta, backend, file } = context;
    const former = await holdOnAlpha(context);
    const late = await alpha.begin('stalled', call, file, 'useHold', former.id, method, argument);
    await cut(context);
    await late.nudge();
    await beta.write(file, 'successor', { backend });
    await heal(context);

    await late.result.catch(() => {});
    assert.equal(readOnServer(context), 'successor');
    await assertLost(former, late.result);
    await assertSuccessorStands(context);
  },
});

module.exports = [
  [
    {
      title: 'a holder that was cut off gets ELOST, and spares the one that holds now',
      async run(context) {
        const { alpha, beta, backend, file } = context;
        const former = await holdOnAlpha(context);
        const waiter = await beta.queue(file, { backend });
        await cut(context);
        const hold = await waiter.granted();
        assert.equal(await hold.readFile('utf8'), 'before');
        await hold.writeFile('successor');
        await heal(context);

        await assertLost(former, former.writeFile('too late'));
        await former.unlock();
        await assertBusy(alpha, file, { backend });
        await hold.verify();
        await hold.unlock();
        await assertSuccessorStands(context);
      },
    },
    {
      title: 'a write made while cut off gets ELOST, though the lock is free again',
      async run(context) {
        const { beta, backend, file } = context;
        const former = await holdOnAlpha(context);
        await cut(context);
        const writing = former.writeFile('too late');
        writing.catch(() => {});
        await beta.write(file, 'successor', { backend });
        await heal(context);

        await assertLost(former, writing);
        await former.unlock();
        await assertSuccessorStands(context);
      },
    },
    {
      title: "an updateJson that was cut off gets ELOST, and keeps the other's update",
      async run(context) {
        const { alpha, beta, backend, file } = context;
        await alpha.call('addToList', file, 'before', { backend });
        const update = await alpha.begin('addToList', file, 'too late', { backend, pause: true });
        await cut(context);
        await beta.call('addToList', file, 'successor', { backend });
        await heal(context);

        await update.nudge();
        await assert.rejects(update.result, { code: 'ELOST' });
        const list = await alpha.call('addToList', file, 'after', { backend });
        assert.deepEqual(list, ['before', 'successor', 'after']);
        assert.deepEqual(JSON.parse(readOnServer(context)), list);
      },
    },
    {
      title: 'a fair upgrade that was cut off while it waited gets ELOST',
      backends: KERNEL_BACKENDS,
      async run(context) {
        const { alpha, beta, backend, file } = context;
        const options = { backend, fair: true };
        const [former, reader] = [
          await alpha.rLock(file, options),
          await beta.rLock(file, options),
        ];
        const upgrade = await alpha.begin('upgrade', former.id);
        await cut(context);
        await reader.unlock();
        await beta.write(file, 'successor', options);
        await heal(context);

        await assertLost(former, upgrade.result);
        await assertSuccessorStands(context);
      },
    },
    cutAfterTheCheck('write', 'writeFile', 'too late'),
    cutAfterTheCheck('ftruncate', 'truncate', 1),
    {
      title: "a replace that is cut off at its rename gets ELOST, and spares the other's",
      async run(context) {
        const { alpha, beta, backend, file } = context;
        const stopAtRename = (client, item) =>
          client.begin('stalled', 'rename', file, 'addToList', file, item, { backend });
        await alpha.call('addToList', file, 'before', { backend });
        const late = await stopAtRename(alpha, 'too late');
        await cut(context);
        await late.nudge();
        // The late rename arrives while the successor's temporary file is there.
        const update = await stopAtRename(beta, 'successor');
        await heal(context);

        await late.result.catch(() => {});
        const meanwhile = JSON.parse(readOnServer(context));
        await update.nudge();
        await assert.rejects(late.result, { code: 'ELOST' });
        assert.deepEqual(meanwhile, ['before']);
        await update.result;
        assert.deepEqual(JSON.parse(readOnServer(context)), ['before', 'successor']);
      },
    },
  ].map((check) => ({ ...check, systems: ['nfs4'] })),
];
