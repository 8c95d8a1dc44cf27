// A holder that dies. One process holds a lock of each backend, because each takes long to start.
const assert = require('node:assert/strict');
const { Client } = require('../inside/client');
const { assertBusy } = require('./expect');

module.exports = [
  {
    title: 'a killed holder frees the lock',
    core: true,
    async run({ alpha, beta, backend, file, together }) {
      const options = { backend, ...(backend === 'soft' && { stale: 5000 }) };
      const victim = await together(() => new Client(alpha.name));
      const doomed = await victim.lock(file, options);
      await doomed.writeFile('last words');
      const waiter = await beta.queue(file, options);
      await doomed.verify();
      await together(() => victim.kill());
      const hold = await waiter.granted();
      assert.equal(await hold.readFile('utf8'), 'last words');
      await assertBusy(alpha, file, options);
      await hold.unlock();
    },
  },
];
