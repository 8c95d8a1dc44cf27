// A holder that dies. One process holds all the locks, because each takes long to start.
const assert = require('node:assert/strict');
const { Client } = require('../inside/client');
const { assertBusy } = require('./expect');

async function killHolder({ alpha, backend, file, together }, successor, bystander) {
  const options = { backend, ...(backend === 'soft' && { stale: 5000 }) };
  const victim = await together(() => new Client(alpha.name));
  const doomed = await victim.lock(file, options);
  await doomed.writeFile('last words');
  const waiter = await successor.queue(file, options);
  await assertBusy(bystander, file, options);
  await doomed.verify();
  await together(() => victim.kill());
  const hold = await waiter.granted();
  assert.equal(await hold.readFile('utf8'), 'last words');
  await assertBusy(bystander, file, options);
  await hold.unlock();
}

module.exports = [
  [
    {
      title: 'a killed holder frees the lock',
      core: true,
      run: (context) => killHolder(context, context.beta, context.alpha),
    },
    {
      title: 'a killed holder frees the lock for a waiter on its own host',
      run: (context) => killHolder(context, context.alpha, context.beta),
    },
  ],
];
