// One process of a round: tasks on its main thread, and more in a Worker that is terminated on
// request. When told to finish, it reports what it still has open.
const { once } = require('node:events');
const { setTimeout } = require('node:timers/promises');
const { isMainThread, Worker, workerData } = require('node:worker_threads');
const { resources } = require('../../support/inside');
const { openJournal } = require('./journal');
const { sabotage } = require('../sabotage');

/** Idle threads end after a second. */
const SETTLE_MS = 3000;

const {
  round,
  name,
  stop = new Int32Array(new SharedArrayBuffer(4)),
} = workerData ?? JSON.parse(process.argv[2]);
if (round.sabotage) sabotage(round.sabotage);
const { runTasks } = require('./tasks');

async function host() {
  const note = openJournal(round.journals, `${name}notes`);
  let [workers, current] = [0];
  const exits = [];
  const startWorker = () => {
    const workerData = { round, name: `${name}w${++workers}.`, stop };
    current = new Worker(__filename, { workerData });
    exits.push(once(current, 'exit'));
  };
  process.on('disconnect', () => process.exit());
  process.on('message', (order) => {
    if (order === 'finish') return Atomics.store(stop, 0, 1);
    note(`${name}w${workers}.`, 'doomed');
    current.terminate();
    startWorker();
  });
  startWorker();
  process.send('running');
  await runTasks(round, `${name}main.`, stop);
  await Promise.all(exits);

  const left = () => Object.values(resources(round.data)).some(Boolean);
  for (let waited = 0; left() && waited < SETTLE_MS; waited += 50) await setTimeout(50);
  if (left()) note(name, 'fault', 'leak');
  process.exit();
}

if (isMainThread) host();
else runTasks(round, name, stop);
