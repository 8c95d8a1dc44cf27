// `<path>.lock.gate`, with which a waiting writer of a shared file holds back later readers.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { assertBusy, eventually } = require('./expect');
const { KERNEL_BACKENDS } = require('./groups');

module.exports = [
  {
    title: "the readers' gate of a waiting update holds back a later read on another host",
    core: true,
    backends: KERNEL_BACKENDS,
    async run({ alpha, beta, atomic, backend, file, onServer, system }) {
      const gate = `${file}.lock.gate`;
      await beta.call('addToList', file, 1, { atomic, backend });
      // After this read, alpha's cache says that there is no gate.
      assert.deepEqual(await alpha.call('library', 'readJson', file, { backend }), [1]);

      const reading = await alpha.rLock(`${file}.lock`, { backend });
      const writer = await beta.begin('addToList', file, 2, { atomic, backend, tellWait: true });
      await eventually(async () => {
        assert.ok(fs.existsSync(onServer(gate)));
        await assertBusy(beta, gate, { backend }, 'rLock');
      }, 30_000);
      // A reader spends at most half a second at the gate, which an emulated open can use up.
      const late = await eventually(
        () => alpha.begin('readJsonWaiting', file, { backend }),
        30_000,
      );
      await reading.unlock();
      assert.equal((await late.result)[0], 1);
      assert.deepEqual(await writer.result, [1, 2]);
      // On SMB a lock file is never removed.
      if (system === 'smb') return;
      await eventually(() => assert.equal(fs.existsSync(onServer(gate)), false), 30_000);
    },
  },
];
