// A reader sees the last writer's data, whatever its client has cached.
const assert = require('node:assert/strict');
const { on } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { LOCAL, NFS } = require('./groups');

const rounds = 4;
const upTo = (length) => Array.from({ length }, (_, index) => index + 1);
const lookUp = (client, file) => client.call('plain', 'access', file);
const MISSING = { code: 'ENOENT' };

/** How often the name was given or taken away on the server while `action` ran. */
async function countNameChanges(file, action) {
  const watcher = fs.watch(path.dirname(file));
  try {
    const events = on(watcher, 'change');
    await action();
    // Events come in order, so this one is the last.
    fs.writeFileSync(`${file}.end`, '');
    let changes = 0;
    for await (const [type, name] of events) {
      if (name.endsWith('.end')) return changes;
      if (type === 'rename' && name === path.basename(file)) changes++;
    }
  } finally {
    watcher.close();
  }
}

module.exports = [
  {
    title: 'control: without a lock, a client sees its own stale names and sizes',
    systems: ['nfs4'],
    backends: ['flock'],
    async run({ alpha, beta, file }) {
      await assert.rejects(lookUp(alpha, file), MISSING);
      await beta.call('plain', 'writeFile', file, 'short');
      await assert.rejects(lookUp(alpha, file), MISSING);

      await alpha.call('plain', 'writeFile', `${file}-2`, 'short');
      await alpha.call('plain', 'stat', `${file}-2`);
      await beta.call('plain', 'appendFile', `${file}-2`, ' no longer');
      assert.equal((await alpha.call('plain', 'stat', `${file}-2`)).size, 'short'.length);
    },
  },
  {
    title: 'a Mutex reads the last write, also of a file it knew as missing',
    async run({ alpha, beta, backend, file }) {
      await assert.rejects(lookUp(alpha, file), MISSING);
      for (const content of ['first', 'again', 'long'.repeat(3000), 'less', '']) {
        await beta.write(file, content, { backend });
        assert.equal(await alpha.read(file, { backend }), content);
      }
    },
  },
  {
    title: 'a Mutex reads what was written while it waited',
    async run({ alpha, beta, backend, file }) {
      await alpha.write(file, 'cached', { backend });
      const writing = await beta.lock(file, { backend });
      const reader = await alpha.queue(file, { backend }, 'rLock');
      await writing.writeFile('newer and longer');
      await writing.unlock();
      const reading = await reader.granted();
      assert.equal(await reading.readFile('utf8'), 'newer and longer');
      await reading.unlock();
    },
  },
  {
    title: 'readJson reads the last update, also of a file it knew as missing',
    async run({ alpha, beta, atomic, backend, file }) {
      const read = (client) => client.call('library', 'readJson', file, { backend });
      await assert.rejects(read(alpha), MISSING);
      for (const [index, writer] of [beta, beta, alpha, beta].entries()) {
        await writer.call('addToList', file, index + 1, { atomic, backend });
        for (const reader of [alpha, beta]) assert.deepEqual(await read(reader), upTo(index + 1));
      }
    },
  },
  {
    title: 'updateJson builds on a file it knew as missing',
    async run({ alpha, beta, atomic, backend, file }) {
      assert.equal(await alpha.call('library', 'readJson', file, { backend, initial: 0 }), 0);
      await beta.call('addToList', file, 1, { atomic, backend });
      assert.deepEqual(await alpha.call('addToList', file, 2, { atomic, backend }), [1, 2]);
    },
  },
  {
    title: 'updateJson from both clients loses no update',
    async run({ alpha, beta, atomic, backend, file, onServer }) {
      const increment = (client) =>
        client.call('workload', 'increment', file, { atomic, backend, rounds });
      const values = (await Promise.all([alpha, beta].map(increment))).flat();
      values.sort((a, b) => a - b);
      assert.deepEqual(values, upTo(2 * rounds));
      assert.equal(JSON.parse(fs.readFileSync(onServer(file), 'utf8')), 2 * rounds);
    },
  },
  {
    // A client that renames over a file which it has open moves that file out of the way first.
    title: 'a replace is one step on the server, so the file is never missing',
    systems: [...NFS, ...LOCAL],
    async run({ alpha, backend, file, onServer }) {
      await alpha.call('addToList', file, 1, { backend });
      const update = () => alpha.call('addToList', file, 2, { backend });
      assert.equal(await countNameChanges(onServer(file), update), 1);
    },
  },
  {
    title: 'updateJson and a Mutex on the other client exclude each other',
    core: true,
    async run({ alpha, beta, atomic, backend, file, onServer }) {
      await alpha.call('addToList', file, 1, { atomic, backend });
      const hold = await beta.lock(file, { backend });
      const waiter = await alpha.begin('addToList', file, 3, { atomic, backend, tellWait: true });
      await hold.writeFile('[1, 2]');
      await hold.unlock();
      assert.deepEqual(await waiter.result, [1, 2, 3]);
      assert.deepEqual(JSON.parse(fs.readFileSync(onServer(file), 'utf8')), [1, 2, 3]);
    },
  },
  {
    title: 'a reader that comes just before a rename gets the new file',
    systems: NFS,
    async run({ alpha, beta, backend, file, onServer }) {
      await alpha.write(file, '[1, 2, 3]', { backend });
      const update = await alpha.begin('stalled', 'rename', file, 'addToList', file, 4, {
        backend,
      });
      const reader = await beta.queue(file, { backend }, 'rLock');
      await update.nudge();
      const reading = await reader.granted();
      assert.deepEqual(JSON.parse(await reading.readFile('utf8')), [1, 2, 3, 4]);
      await reading.unlock();
      await update.result;
      assert.deepEqual(JSON.parse(fs.readFileSync(onServer(file), 'utf8')), [1, 2, 3, 4]);
    },
  },
  {
    title: 'appendJson from both clients keeps every record whole and in order',
    async run({ alpha, beta, backend, file, onServer }) {
      const recordsOf = ({ name }) =>
        upTo(rounds).map((n) => ({ name, text: 'x'.repeat(n * 300) }));
      const append = (client) =>
        client.call('workload', 'append', file, { backend, records: recordsOf(client) });
      await Promise.all([alpha, beta].map(append));
      const lines = fs.readFileSync(onServer(file), 'utf8').trimEnd().split('\n');
      const records = lines.map((line) => JSON.parse(line));
      assert.deepEqual(await alpha.call('workload', 'readLines', file, { backend }), records);
      for (const client of [alpha, beta]) {
        const own = records.filter(({ name }) => name === client.name);
        assert.deepEqual(own, recordsOf(client));
      }
    },
  },
];
