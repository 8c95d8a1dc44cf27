// Testing your own code under fake timers: node fake-timers.js
const assert = require('node:assert/strict');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { after, test } = require('node:test');
// Load it before the timers are faked. It then keeps the real ones for its own use.
const { readJson, RWMutex, updateJson } = require('fs-mutex');

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'fs-mutex-example-'));
after(() => fs.rmSync(folder, { recursive: true }));

/** The code under test. Its deadline is a signal on its own timer, which a test can move. */
async function countVisit(file, onWait) {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(new Error('too slow')), 60_000);
  try {
    await updateJson(file, (visits) => visits + 1, { initial: 0, signal: deadline.signal, onWait });
  } finally {
    clearTimeout(timer);
  }
}

test('locking needs no tick of the fake clock', async (t) => {
  t.mock.timers.enable();
  const file = path.join(folder, 'free.json');
  await Promise.all([countVisit(file), countVisit(file)]);
  assert.equal(await readJson(file), 2);
});

test('it gives up after a minute', async (t) => {
  t.mock.timers.enable();
  const file = path.join(folder, 'busy.json');
  // onWait says when the call has begun to wait, which is the moment to move the clock.
  const visit = () => countVisit(file, () => t.mock.timers.tick(60_000));
  await new RWMutex(file).withLock(() => assert.rejects(visit, /too slow/));
});
