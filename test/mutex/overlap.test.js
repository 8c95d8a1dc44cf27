// Random calls that overlap on one Mutex. model.test.js gives each task a Mutex of its own.
const { setImmediate, setTimeout } = require('node:timers/promises');
const fc = require('fast-check');
const { Mutex } = require('../..');
const s = require('../support');

// Random calls unlock a Mutex that holds nothing, and it warns of that.
beforeAll(() => jest.spyOn(process, 'emitWarning').mockImplementation(() => {}));

const METHODS = {
  exclusive: { wait: 'lock', attempt: 'tryLock' },
  shared: { wait: 'rLock', attempt: 'tryRLock' },
};

function check(property, numRuns) {
  // Shrinking a failure must end in time for it to be reported.
  const limit = { interruptAfterTimeLimit: 50_000, markInterruptAsFailure: true };
  return fc.assert(property, {
    seed: 20261223,
    numRuns: s.THOROUGH ? 5 * numRuns : numRuns,
    ...limit,
  });
}

/** Makes calls on a Mutex, and expects of each what the table in docs/api.md says. */
class Model {
  /** Oldest first, as `{ mode, hold }`. A try returns no Hold. */
  holds = [];
  waiters = [];
  rivalHolds = false;
  wasAmbiguous = false;

  constructor(file, options) {
    this.mutex = new Mutex(file, options);
    this.rival = new Mutex(file, options);
  }

  get state() {
    return this.holds.at(-1)?.mode ?? 'unlocked';
  }

  #admits(mode) {
    const compatible = this.state === 'unlocked' || (this.state === 'shared' && mode === 'shared');
    return compatible && !this.rivalHolds;
  }

  #outcome(mode) {
    if (this.waiters.some((waiter) => waiter.mode !== mode)) return 'ambiguous';
    if (this.state === 'unlocked' || this.state === mode) {
      return this.waiters.length === 0 && this.#admits(mode) ? 'granted' : 'busy';
    }
    return this.holds.length > 1 || this.waiters.length > 0 ? 'ambiguous' : 'converted';
  }

  /** Returns whether the call was refused. After one refusal, any conversion may be. */
  #refused(outcome, error) {
    if (outcome !== 'ambiguous' && !(outcome === 'converted' && this.wasAmbiguous && error)) {
      return false;
    }
    expect(error).toMatchObject({ code: 'EAMBIGUOUS' });
    this.wasAmbiguous = true;
    return true;
  }

  async wait(mode) {
    const outcome = this.#outcome(mode);
    const waiter = { mode, stop: new AbortController() };
    const blocked = new Promise((resolve) => (waiter.onWait = () => resolve({ blocked: true })));
    waiter.settled = this.mutex[METHODS[mode].wait]({
      signal: waiter.stop.signal,
      onWait: waiter.onWait,
    }).then(
      (hold) => (waiter.result = { hold }),
      (error) => (waiter.result = { error }),
    );
    if (outcome === 'busy') {
      this.waiters.push(waiter);
      expect(await Promise.race([blocked, waiter.settled])).toEqual({ blocked: true });
      return;
    }
    const { hold, error } = await waiter.settled;
    if (this.#refused(outcome, error)) return;
    expect(error).toBeUndefined();
    if (outcome === 'converted') expect(this.holds.pop().hold ?? hold).toBe(hold);
    this.holds.push({ mode, hold });
  }

  attempt(mode) {
    const outcome = this.#outcome(mode);
    let granted, error;
    try {
      granted = this.mutex[METHODS[mode].attempt]();
    } catch (thrown) {
      error = thrown;
    }
    if (this.#refused(outcome, error)) return;
    expect({ granted, error }).toEqual({ granted: outcome !== 'busy' });
    if (outcome === 'converted') this.holds[0].mode = mode;
    if (outcome === 'granted') this.holds.push({ mode });
  }

  async abort(_, index) {
    const [waiter] = this.waiters.splice(index % this.waiters.length, 1);
    if (!waiter) return;
    waiter.stop.abort();
    expect((await waiter.settled).error).toBe(waiter.stop.signal.reason);
  }

  async unlock() {
    const newest = this.holds.pop();
    await this.mutex.unlock();
    if (newest?.hold) expect(newest.hold.state).toBe('unlocked');
  }

  async unlockHold(_, index) {
    const chosen = this.holds[index % this.holds.length];
    if (!chosen?.hold) return;
    this.holds.splice(this.holds.indexOf(chosen), 1);
    await chosen.hold.unlock();
    // A second release must not touch whoever has come in since.
    await this.admitWaiters();
    await chosen.hold.unlock();
  }

  async toggleRival() {
    if (this.rivalHolds) {
      this.rivalHolds = false;
      await this.rival.unlock();
    } else {
      this.rivalHolds = this.rival.tryLock();
      expect(this.rivalHolds).toBe(this.state === 'unlocked');
    }
  }

  async admitWaiters() {
    while (this.waiters.length > 0 && this.#admits(this.waiters[0].mode)) {
      const { mode, settled } = this.waiters.shift();
      const { hold, error } = await settled;
      expect(error).toBeUndefined();
      this.holds.push({ mode, hold });
    }
  }

  async compare(witness) {
    await setImmediate();
    expect(this.waiters.filter(({ result }) => result)).toEqual([]);
    expect(this.mutex.state).toBe(this.state);
    for (const { mode, hold } of this.holds) if (hold) expect(hold.state).toBe(mode);
    expect(await witness()).toBe(this.rivalHolds ? 'exclusive' : this.state);
  }

  async end() {
    for (const { stop } of this.waiters) stop.abort();
    await Promise.all(this.waiters.map(({ settled }) => settled));
    await this.rival.unlock();
    while (this.mutex.state !== 'unlocked') await this.mutex.unlock();
  }
}

const step = fc.record({
  verb: fc.constantFrom(
    ...['wait', 'wait', 'wait', 'attempt', 'abort'],
    ...['unlock', 'unlock', 'unlockHold', 'toggleRival'],
  ),
  index: fc.nat(5),
});
const modeSets = fc.constantFrom(['exclusive'], ['shared'], ...Array(3).fill(Object.keys(METHODS)));

test.each(s.KERNEL_VARIANTS)(
  '%s: each call queues, converts or is refused as the model says',
  async (_, options) => {
    const other = s.inProcess();
    const steps = fc.array(step, { minLength: 10, maxLength: 25 });
    const property = fc.asyncProperty(modeSets, steps, async (modes, drawn) => {
      const file = s.tempFile('');
      const model = new Model(file, options);
      try {
        for (const { verb, index } of drawn) {
          await model[verb](modes[index % modes.length], index);
          await model.admitWaiters();
          await model.compare(() => other.sees(file, options));
        }
      } finally {
        await model.end();
      }
      expect(await other.sees(file, options)).toBe('unlocked');
    });
    await check(property, s.WINE ? 8 : 30);
  },
);

const PAUSES = { none: () => {}, turn: () => setImmediate(), timer: () => setTimeout(1) };
const pause = fc.constantFrom(...Object.keys(PAUSES));
const task = fc.record({
  before: pause,
  inside: pause,
  abortAfter: fc.option(pause, { freq: 2 }),
  timeout: fc.constantFrom(undefined, undefined, 0, 1),
  through: fc.constantFrom('mutex', 'hold'),
});

test.each(s.VARIANTS)('%s: writers that run freely take turns', async (_, options) => {
  const property = fc.asyncProperty(fc.array(task, { minLength: 2 }), async (tasks) => {
    const mutex = new Mutex(s.tempFile('0'), options);
    let [inside, entered] = [0, 0];

    async function run({ before, abortAfter, timeout, through, ...rest }) {
      await PAUSES[before]();
      const stop = new AbortController();
      const locking = mutex.lock({ signal: stop.signal, timeout });
      if (abortAfter) Promise.resolve(PAUSES[abortAfter]()).then(() => stop.abort());
      const hold = await locking.catch((error) => {
        const timedOut = timeout !== undefined && error.code === 'ELOCKED';
        if (!timedOut && error !== stop.signal.reason) throw error;
      });
      if (!hold) return;
      const file = through === 'hold' ? hold : mutex;
      expect(++inside).toBe(1);
      expect(await file.readFile('utf8')).toBe(String(entered));
      await PAUSES[rest.inside]();
      await file.writeFile(String(++entered));
      inside--;
      await file.unlock();
    }

    await Promise.all(tasks.map(run));
    expect([mutex.state, s.text(mutex.path)]).toEqual(['unlocked', String(entered)]);
  });
  await check(property, s.WINE ? 5 : 15);
});
