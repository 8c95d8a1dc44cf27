// Assertions that several suites make.
const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');

const ROUNDS = 4;
const FEWEST_MEETINGS = 4;

/** Retries an assertion about something that happens in the background and sends no event. */
async function eventually(assertion, limitMs) {
  for (const deadline = performance.now() + limitMs; ; await sleep(50)) {
    try {
      return await assertion();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
  }
}

/** An SMB client remembers for a second which names there are, and the soft lock goes by names. */
const onceSeen = ({ system, backend }, assertion) =>
  eventually(assertion, system === 'smb' && backend === 'soft' ? 5000 : 0);

function assertBusy(client, file, options, method = 'lock') {
  return assert.rejects(client.lock(file, { ...options, timeout: 0 }, method), { code: 'ELOCKED' });
}

async function assertFree(client, file, options) {
  const hold = await client.lock(file, { ...options, timeout: 0 });
  await hold.unlock();
}

/** Expects the hold to fail at `use`, and to know from then on that it is lost. */
async function assertLost(hold, use) {
  await assert.rejects(use, { code: 'ELOST' });
  assert.deepEqual(await hold.describe(), { state: 'unlocked', lost: true });
}

/** Runs the workload `takeTurns` on each `[client, file]`, and counts what it saw. */
async function contend(places, options) {
  const runs = places.map(([client, file]) =>
    client.call('workload', 'takeTurns', file, { rounds: ROUNDS, ...options }),
  );
  const turns = (await Promise.all(runs)).flat();
  const overlap = (a, b) => a !== b && a.from < b.to && b.from < a.to;
  return {
    overlaps: turns.filter((a) => turns.some((b) => overlap(a, b))).length,
    waits: turns.filter((turn) => turn.waited).length,
  };
}

/**
 * Has two clients contend for a file until they have met a few times, and expects that they never
 * held it together. Returns how many holds there were.
 */
async function assertTakeTurns(clients, file, options) {
  const places = clients.map((client) => [client, file]);
  let holds = 0;
  for (let meetings = 0; meetings < FEWEST_MEETINGS; holds += clients.length * ROUNDS) {
    const { overlaps, waits } = await contend(places, options);
    assert.equal(overlaps, 0, `${overlaps} holds overlapped another`);
    meetings += waits;
  }
  return holds;
}

module.exports = {
  assertBusy,
  assertFree,
  assertLost,
  assertTakeTurns,
  contend,
  eventually,
  onceSeen,
};
