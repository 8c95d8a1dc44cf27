// A mount whose locks never reach the server.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { assertTakeTurns } = require('./expect');
const { KERNEL_BACKENDS } = require('./groups');

const withoutLocks = (file) => file.replace(/^\w+/, 'unshared');

module.exports = [
  [
    {
      title: 'a mount with nolock or nobrl is refused',
      systems: ['nfs4', 'smb'],
      backends: KERNEL_BACKENDS,
      async run({ alpha, backend, file, onServer }) {
        const local = withoutLocks(file);
        const refusal = { code: 'ENOTSUP', message: /(nolock|nobrl).*'soft'/ };
        await assert.rejects(alpha.call('addToList', local, 1, { backend }), refusal);
        assert.equal(fs.existsSync(onServer(file)), false);
        await assert.rejects(alpha.lock(local, { backend }), refusal);
        await assert.rejects(alpha.rLock(local, { backend }), refusal);
        assert.equal(await alpha.call('descriptors', local), 0);
      },
    },
    {
      title: 'holds never overlap on a mount with nolock or nobrl',
      systems: ['nfs4', 'smb'],
      backends: ['soft'],
      async run({ alpha, beta, backend, file, onServer }) {
        const options = { backend, count: true };
        const holds = await assertTakeTurns([alpha, beta], withoutLocks(file), options);
        assert.equal(fs.readFileSync(onServer(file), 'utf8'), String(holds));
      },
    },
  ],
];
