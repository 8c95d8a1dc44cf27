// A Semaphore whose slots are held on two hosts.
const assert = require('node:assert/strict');
const path = require('node:path');
const { Client } = require('../inside/client');
const { assertBusy, assertFree, onceSeen } = require('./expect');

const slotOf = (client, hold) => client.call('slotOf', hold.id);

module.exports = [
  [
    {
      title: 'a semaphore admits its limit, and a waiter takes whichever slot is freed',
      core: true,
      async run({ alpha, beta, backend, file, system }) {
        const [dir, options] = [path.dirname(file), { backend, slots: 2 }];
        const [first, second] = [await alpha.lock(dir, options), await beta.lock(dir, options)];
        assert.deepEqual([await slotOf(alpha, first), await slotOf(beta, second)], [0, 1]);
        for (const client of [alpha, beta]) await assertBusy(client, dir, options);

        const waiter = await alpha.queue(dir, options);
        await second.unlock();
        const third = await waiter.granted();
        assert.equal(await slotOf(alpha, third), 1);
        await assertBusy(beta, dir, options);

        // The waiter has asked for the other slot too, and must not be given that now.
        await first.unlock();
        await onceSeen({ system, backend }, () => assertFree(beta, dir, options));
        await third.unlock();
      },
    },
  ],
  [
    {
      title: "a killed holder frees its semaphore's slot",
      async run({ alpha, beta, backend, file, together }) {
        const [dir, options] = [path.dirname(file), { backend, slots: 2 }];
        const victim = await together(() => new Client(alpha.name));
        const first = await alpha.lock(dir, options);
        await victim.lock(dir, options);
        const waiter = await beta.queue(dir, options);
        await together(() => victim.kill());
        const hold = await waiter.granted();
        assert.equal(await slotOf(beta, hold), 1);
        await assertBusy(alpha, dir, options);
        await first.verify();
        for (const held of [first, hold]) await held.unlock();
      },
    },
  ],
];
