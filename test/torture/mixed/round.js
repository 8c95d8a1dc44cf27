// One round: a crowd on one kind of lock, which is killed, stopped and terminated at random.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { setTimeout } = require('node:timers/promises');
const { temporaryFolder } = require('../../../scripts/lib/project');
const { testEnvironment } = require('../../support/project');
const { randomSource } = require('../random');
const { check } = require('./check');
const { openJournal, readJournals } = require('./journal');
const { createStores, readStores } = require('./stores');

/** Of today's code. Each of the round's releases adds one more. */
const PROCESSES = 3;
const MEAN_CALM_MS = 220;
const base = temporaryFolder();

async function runRound({ ms, patienceMs, releases = [], ...settings }) {
  const [data, journals] = ['data-', 'journals-'].map((name) =>
    fs.mkdtempSync(path.join(base, name)),
  );
  const round = { ...settings, data, journals };
  const note = openJournal(journals, 'round');
  const random = randomSource(round.seed);
  const tally = { kills: 0, stops: 0, terminations: 0 };
  createStores(data);

  // A broken lock makes its users crash as well.
  const stdio = ['ignore', 'inherit', round.sabotage ? 'ignore' : 'inherit', 'ipc'];
  let started = 0;
  function start(at) {
    const name = `p${++started}.`;
    const args = [JSON.stringify({ round: { ...round, release: releases[at - PROCESSES] }, name })];
    const child = fork(require.resolve('./host'), args, { env: testEnvironment(), stdio });
    const exited = once(child, 'exit').then(([code, signal]) => {
      if (code !== 0 && signal !== 'SIGKILL') note(name, 'fault', 'crash');
    });
    const running = Promise.race([once(child, 'message'), exited]);
    const kill = () => {
      note(name, 'doomed');
      child.kill('SIGKILL');
    };
    return { child, exited, running, kill, order: (order) => child.send(order, () => {}) };
  }

  const hosts = Array.from({ length: PROCESSES + releases.length }, (_, at) => start(at));
  await Promise.all(hosts.map(({ running }) => running));
  for (const end = performance.now() + ms; performance.now() < end;) {
    const at = Math.floor(random() * hosts.length);
    const host = hosts[at];
    await Promise.all([host.running, setTimeout(random() * 2 * MEAN_CALM_MS)]);
    const blow = random.pick(Object.keys(tally));
    tally[blow]++;
    if (blow === 'kills') {
      host.kill();
      hosts[at] = start(at);
      await host.exited;
    } else if (blow === 'stops') {
      host.child.kill('SIGSTOP');
      await setTimeout(random() ** 3 * 2 * (round.options.stale ?? 50));
      host.child.kill('SIGCONT');
    } else {
      host.order('terminate');
    }
  }

  for (const host of hosts) host.running.then(() => host.order('finish'));
  const finished = Promise.all(hosts.map(({ exited }) => exited));
  if (
    await Promise.race([finished.then(() => false), setTimeout(patienceMs, true, { ref: false })])
  ) {
    note('round', 'fault', 'hang');
    for (const host of hosts) host.kill();
    await finished;
  }

  const finals = readStores(data);
  for (const [store, count] of Object.entries(finals)) {
    note('round', 'asks', store);
    note('round', 'saw', `${store}=${count}`);
  }
  const { faults, holds, used } = check(readJournals(journals));
  for (const folder of [data, journals]) fs.rmSync(folder, { recursive: true });
  return { faults, used, counts: { holds, ...tally } };
}

module.exports = { runRound };
