// What a holder says with setInfo, as another host sees it through its caches.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Client } = require('../inside/client');
const { onceSeen } = require('./expect');

async function told(client, file, backend) {
  const found = await client.call('library', 'holders', file, { backend });
  return found.map(({ info }) => info);
}

module.exports = [
  [
    {
      title: "setInfo's latest value reaches another host, and ends with the hold",
      core: true,
      async run({ alpha, beta, backend, file, onServer, system }) {
        const expectTold = (info) =>
          onceSeen({ system, backend }, async () => {
            assert.deepEqual(await told(beta, file, backend), [info]);
          });
        const hold = await alpha.lock(file, { backend });
        await expectTold(undefined);
        for (const info of ['a long first step', 'second']) {
          await hold.setInfo(info);
          await expectTold(info);
        }
        await hold.unlock();
        assert.equal(fs.existsSync(`${onServer(file)}.owner`), false);

        const next = await alpha.lock(file, { backend });
        await expectTold(undefined);
        await next.unlock();
      },
    },
    {
      title: "a killed holder's setInfo is not shown as its successor's",
      async run({ alpha, beta, backend, file, together }) {
        const options = { backend, ...(backend === 'soft' && { stale: 5000 }) };
        const victim = await together(() => new Client(alpha.name));
        await (await victim.lock(file, options)).setInfo('last words');
        assert.deepEqual(await told(beta, file, backend), ['last words']);
        await together(() => victim.kill());

        const hold = await beta.lock(file, options);
        assert.deepEqual(await told(beta, file, backend), [undefined]);
        assert.ok(!(await told(alpha, file, backend)).includes('last words'));
        await hold.setInfo('successor');
        assert.deepEqual(await told(alpha, file, backend), ['successor']);
        await hold.unlock();
      },
    },
  ],
];
