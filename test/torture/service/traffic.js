// The requests, and how often each comes. Locks nest only in this order, so that none can deadlock:
// a lock file or a slot, keys, an order, an account, and then the index, the ledger or the settings.
const fs = require('node:fs');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const [ORDERS, ACCOUNTS, KEYS, BUSY_KEYS, LOCK_FILES] = [3000, 300, 10_000, 4, 8];
const [READERS, RUSH_EVERY] = [8, 20];
/** A writer that readers give way to needs a few turns of each loop, and two flushes. */
const RUSH_TICKS = 12;
const MAX_ACCEPTED = 200;
/** Longer than the five seconds after which a waiter is looked at for a warning. */
const LONG_HOLD_MS = 6500;

const falseLocked = (error) => Object.assign(error, { kind: 'false ELOCKED' });
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

function createTraffic({ lib, id, role, folder, random, monitor }) {
  const below = (count) => Math.floor(random() * count);
  const settings = path.join(folder, 'settings.json');
  const keyed = new lib.KeyedMutex(path.join(folder, 'keys'));
  // The first two releases have none.
  const semaphore =
    lib.Semaphore && new lib.Semaphore(path.join(folder, 'slots'), 2, { mkdir: true });
  const counter = (name) => path.join(folder, 'counters', `${name}.json`);
  const lockFile = () => path.join(folder, 'locks', String(below(LOCK_FILES)));
  const keys = () => [`busy ${below(BUSY_KEYS)}`, `key ${below(KEYS)}`];
  const initial = { count: 0 };
  let counted = 0;
  let stopped = false;

  /** Adds one to a counter, whose updater awaits `inside`. */
  async function count(name, inside, wait) {
    const add = async (value) => (await inside?.(), { count: value.count + 1 });
    await lib.updateJson(counter(name), add, { initial, ...wait });
    counted++;
  }
  const order = (inside) => count(`order-${below(ORDERS)}`, inside);
  const account = (inside) => count(`account-${below(ACCOUNTS)}`, inside);
  const index = (wait) => count('index', undefined, wait);
  const readIndex = (wait) => lib.readJson(counter('index'), { initial, ...wait });

  const onBusyLock = (wait) =>
    random.pick([
      () => index(wait),
      () => readIndex(wait),
      () => lib.withLock(lockFile(), () => sleep(2), wait),
      () => keyed.withLock(keys(), () => sleep(2), wait),
    ])();

  // Nobody else uses these files, and this server has one request at a time for each.
  const unused = [];
  let made = 0;
  async function withPrivateName(use) {
    const name = unused.pop() ?? `private-${id}-${made++}`;
    await use(name);
    unused.push(name);
  }
  async function whileFree(call) {
    await call.catch((error) => {
      throw error.code === 'ELOCKED' ? falseLocked(error) : error;
    });
  }

  const REQUESTS = {
    'nested updates': () => order(() => index()),
    'an import': () => order(() => count('ledger')),
    'three levels': () => order(() => account(() => Promise.all([index(), readIndex()]))),
    'a read in an updater': () => order(() => lib.readJson(settings)),
    withLock: () => lib.withLock(lockFile(), () => account()),
    withRLock: () => lib.withRLock(lockFile(), () => sleep(1)),
    KeyedMutex: () => keyed.withLock([`key ${below(KEYS)}`, `key ${below(KEYS)}`], () => order()),

    Semaphore: () => semaphore.withLock(() => account()),

    'a timeout': () =>
      onBusyLock({ timeout: below(20) }).catch((error) => {
        if (error.code !== 'ELOCKED') throw error;
      }),
    'an abort'() {
      const signal = AbortSignal.timeout(below(20));
      return onBusyLock({ signal }).catch((error) => {
        if (error !== signal.reason) throw error;
      });
    },

    'a free file': () =>
      withPrivateName((name) => whileFree(count(name, undefined, { timeout: below(2) * 50 }))),
    // The second may time out behind the first, but not while that has yet to take the lock.
    'two updates of a free file': () =>
      withPrivateName(async (name) => {
        let [began, refused] = [];
        const first = count(name, () => ((began = monitor.now), sleep(100)));
        const second = count(name, undefined, { timeout: 300 }).catch((error) => {
          if (error.code !== 'ELOCKED') throw error;
          refused = { error, at: monitor.now };
        });
        await Promise.all([first, second]);
        if (refused && began > refused.at + 2) throw falseLocked(refused.error);
      }),
    async 'a new folder, and a blocked loop'() {
      const fresh = fs.mkdtempSync(path.join(folder, 'private', 'new-'));
      const calls = [
        lib.withLock(path.join(fresh, 'lock'), () => {}, { timeout: 400 }),
        lib.updateJson(path.join(fresh, 'data.json'), () => [], { initial: [], timeout: 400 }),
      ];
      block(500);
      await whileFree(Promise.all(calls));
      fs.rmSync(fresh, { recursive: true });
    },
  };

  /** How many of a request come, every how many ticks. */
  const SCHEDULE = {
    web: [
      ['nested updates', 1, 1],
      ['nested updates', 120, 100],
      ['three levels', 1, 3],
      ['a read in an updater', 1, 3],
      ['withLock', 1, 3],
      ['withRLock', 1, 1],
      ['KeyedMutex', 1, 3],
      ['Semaphore', semaphore ? 1 : 0, 3],
      ['a timeout', 2, 1],
      ['an abort', 2, 1],
      ['a free file', 1, 2],
      ['two updates of a free file', 300, 300],
      ['a new folder, and a blocked loop', 1, 150],
    ],
    imports: [['an import', 100, 100]],
    jobs: [
      ['KeyedMutex', 1, 3],
      ['a timeout', 1, 1],
    ],
  }[role];

  /** Reads overlap until the write has got through them. */
  async function readUntil(version) {
    let seen = -1;
    const read = async () => (seen = (await lib.readJson(settings)).version);
    while (seen < version && !stopped) await monitor.watch('a reader', read);
  }

  function rushOnSettings(now) {
    const [version, phase] = [Math.ceil(now / RUSH_EVERY), now % RUSH_EVERY];
    if (role === 'web' && phase === 1) for (let at = 0; at < READERS; at++) readUntil(version);
    const write = () => lib.updateJson(settings, (value) => ({ ...value, version }));
    if (role === 'jobs' && phase === 3) monitor.watch('a write among readers', write, RUSH_TICKS);
  }

  /** These come by the clock, however slow the ticks are, as far as a server would accept them. */
  let accepted = 0;
  async function acceptOne() {
    if (stopped || accepted === MAX_ACCEPTED) return;
    accepted++;
    await monitor.watch('an import', REQUESTS['an import']);
    accepted--;
  }

  /** The waiter is watched from the moment that its key is let go. */
  async function keepHolding(number) {
    for (let round = 0; !stopped; round++) {
      const key = `long ${number} ${round}`;
      const holder = keyed.withLock(key, () => Promise.race([sleep(LONG_HOLD_MS), ending(number)]));
      const waiter = keyed.withLock(key, () => {});
      await holder;
      await monitor.watch('a waiter for a long hold', () => waiter);
    }
  }
  const enders = [];
  const ending = (number) => new Promise((resolve) => (enders[number] = resolve));

  return {
    arrive(now) {
      if (role === 'imports' && now === 0) setInterval(acceptOne, 20);
      rushOnSettings(now);
      if (role === 'jobs' && now < 10) for (let at = 0; at < 100; at++) keepHolding(100 * now + at);
      for (const [row, [request, many, every]] of SCHEDULE.entries()) {
        // The servers' bursts come at different times.
        if ((now + every - ((15 * id + row) % every)) % every !== 0) continue;
        for (let at = 0; at < many; at++) monitor.watch(request, REQUESTS[request]);
      }
    },
    stop() {
      stopped = true;
      for (const end of enders) end();
    },
    counted: () => counted,
  };
}

module.exports = { createTraffic };
