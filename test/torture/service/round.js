// Starts the servers, and keeps the clock by which they start requests and judge them.
//
// A tick ends when every server has answered, for which its event loop must turn several times and
// its disk must flush a file. On a loaded machine the ticks therefore slow down with the requests,
// and a limit in ticks holds there too. The library has no part in a tick.
const { spawn } = require('node:child_process');
const { on, once } = require('node:events');
const { setTimeout } = require('node:timers/promises');
const { temporaryFolder } = require('../../../scripts/lib/project');
const { testEnvironment } = require('../../support/project');
const { addTo } = require('../report');
const { createData, sumOfCounters } = require('./data');
const { findGrowth } = require('./growth');
const { PATIENCE_TICKS } = require('./monitor');

const SHORTEST_TICK_MS = 50;
const SILENCE_MS = 120_000;

/** Each key that is held takes a descriptor, so the server with a thousand of them needs more. */
const SERVERS = [
  { role: 'imports', descriptors: 1024 },
  { role: 'web', descriptors: 1024 },
  { role: 'web', descriptors: 1024 },
  { role: 'web', descriptors: 512 },
  { role: 'jobs', descriptors: 4096 },
];

function startServer({ role, descriptors }, settings) {
  const limited = ['-c', `ulimit -n ${descriptors} && exec "$@"`, 'sh'];
  // A long wait behind a hold of the same thread is meant here, and would be warned of.
  const flags = ['--expose-gc', '--disable-warning=LockWarning'];
  const program = [require.resolve('./server'), JSON.stringify({ role, ...settings })];
  const child = spawn('sh', [...limited, process.execPath, ...flags, ...program], {
    env: testEnvironment(),
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const messages = on(child, 'message', { close: ['disconnect'] });
  const exited = once(child, 'exit');
  return {
    samples: [],
    async ask(message) {
      child.send(message, () => {});
      const timer = globalThis.setTimeout(() => child.kill('SIGKILL'), SILENCE_MS);
      const { value } = await messages.next();
      clearTimeout(timer);
      if (!value) throw new Error(`a server has crashed or hung: ${(await exited).join(' ')}`);
      return value[0];
    },
    stop: () => (child.kill('SIGKILL'), exited),
  };
}

async function runRound({ seed, seconds, library }) {
  const folder = temporaryFolder();
  createData(folder);
  const servers = SERVERS.map((server, id) => startServer(server, { id, seed, folder, library }));
  const faults = [];
  let now = 0;

  /** Ticks until `isOver` holds for every server's answer. */
  async function tickUntil(traffic, isOver) {
    for (;;) {
      const tick = { now: now++, traffic };
      const answered = Promise.all(servers.map((server) => server.ask(tick)));
      const [answers] = await Promise.all([answered, setTimeout(SHORTEST_TICK_MS)]);
      for (const [id, answer] of answers.entries()) {
        faults.push(...answer.faults);
        if (traffic && answer.sample) servers[id].samples.push(answer.sample);
      }
      if (answers.every(isOver)) return answers;
    }
  }

  try {
    const end = performance.now() + 1000 * seconds;
    await tickUntil(true, () => now > PATIENCE_TICKS && performance.now() > end);
    // A starved request would finish once the traffic stopped, so that goes on for those under way.
    const last = now;
    await tickUntil(true, ({ oldest }) => oldest >= last);
    await tickUntil(false, ({ pending }) => pending === 0);
    const idle = now;
    const hasExtras = ({ extra }) => Object.values(extra).some((count) => count > 0);
    const answers = await tickUntil(false, (it) => !hasExtras(it) || now > idle + PATIENCE_TICKS);

    const [served, worst] = [{}, {}];
    for (const [id, answer] of answers.entries()) {
      faults.push(...findGrowth(servers[id].samples, answer.extra));
      const heap = Math.max(...servers[id].samples.map((sample) => sample.heap));
      answer.worst['MB of heap'] = Math.round(heap / 2 ** 20);
      addTo(served, answer.served);
      for (const [name, value] of Object.entries(answer.worst))
        worst[name] = Math.max(worst[name] ?? 0, value);
    }
    const [counted, stored] = [
      answers.reduce((sum, it) => sum + it.counted, 0),
      sumOfCounters(folder),
    ];
    if (counted !== stored)
      faults.push({ kind: 'lost update', text: `${counted} resolved, and ${stored} are stored` });
    return { faults, served, worst };
  } finally {
    await Promise.all(servers.map((server) => server.stop()));
  }
}

module.exports = { runRound };
