// Random calls on three Mutexes, against a model of who may hold what.
const fs = require('node:fs');
const { setImmediate } = require('node:timers/promises');
const fc = require('fast-check');
const { Mutex } = require('../..');
const s = require('../support');

// Random calls unlock a Mutex that holds nothing, and it warns of that.
beforeAll(() => jest.spyOn(process, 'emitWarning').mockImplementation(() => {}));

const call = fc.record({
  who: fc.nat(2),
  verb: fc.constantFrom('lock', 'rLock', 'tryLock', 'tryRLock', 'unlock', 'unlock', 'abort'),
  timeout: fc.constantFrom(undefined, undefined, 0, 1),
});
const EXPECTED = ['AbortError', 'ELOCKED', 'EDEADLK'];

const strongest = (states) =>
  ['exclusive', 'shared'].find((one) => states.includes(one)) ?? 'unlocked';

/** Each task has at most one hold or one call open, so that the model is a list of three states. */
async function play(calls, options, witness) {
  const file = s.tempFile('');
  const tasks = [0, 1, 2].map(() => ({ mutex: new Mutex(file, options), model: 'unlocked' }));
  const conflicts = (task, mode) => {
    const others = strongest(tasks.filter((other) => other !== task).map(({ model }) => model));
    const alone = mode === 'exclusive' || options.backend === 'soft';
    return others === 'exclusive' || (others === 'shared' && alone);
  };
  const problems = [];

  // A wait that was given up can still win the lock, for the instant that giving it back takes.
  let strays = false;
  const soon = async (check) => (strays ? s.until(check) : expect(await check()).toBe(true));

  function attempt(task, verb, mode) {
    if (!task.mutex[verb]()) return false;
    if (conflicts(task, mode)) problems.push(`${verb} was granted beside a conflicting hold`);
    task.model = mode;
    return true;
  }

  function acquire(task, verb, mode, timeout) {
    const before = task.model;
    const upgrading = before === 'shared' && mode === 'exclusive';
    const stop = (task.stop = new AbortController());
    let waited = false;
    const onWait = () => {
      waited = true;
      if (upgrading) task.model = 'unlocked';
    };
    if (before === 'exclusive') task.model = 'shared';
    task.open = task.mutex[verb]({ signal: stop.signal, timeout, onWait }).then(
      () => {
        if (conflicts(task, mode)) problems.push(`${verb} was granted beside a conflicting hold`);
        task.model = mode;
      },
      (error) => {
        if (![error.code, error.name].some((kind) => EXPECTED.includes(kind))) problems.push(error);
        if (options.fair) task.model = before;
        strays ||= waited;
      },
    );
    task.open.then(() => (task.open = undefined));
    if (timeout !== undefined) return task.open;
  }

  async function step({ who, verb, timeout }) {
    const task = tasks[who];
    const mode = /r[A-Z]|RL/.test(verb) ? 'shared' : 'exclusive';
    if (verb === 'abort') return (task.stop?.abort(), task.open);
    if (task.open) return;
    if (verb === 'unlock') return ((task.model = 'unlocked'), task.mutex.unlock());
    if (task.model === mode) return;
    if (!verb.startsWith('try')) return acquire(task, verb, mode, timeout);
    if (conflicts(task, mode) || tasks.some(({ open }) => open)) attempt(task, verb, mode);
    else await soon(() => attempt(task, verb, mode));
  }

  try {
    for (const next of calls) {
      await step(next);
      await setImmediate();
      // A waiter that nothing stands in the way of has to get in.
      const stuck = () =>
        tasks.some(({ open }) => open) && strongest(tasks.map((t) => t.model)) === 'unlocked';
      await s.until(() => !stuck());
      expect(problems).toEqual([]);
      for (const { mutex, model, open } of tasks) if (!open) expect(mutex.state).toBe(model);
      if (tasks.some(({ open }) => open)) continue;
      const expected = strongest(tasks.map(({ model }) => model));
      await soon(async () => {
        const seen = await witness(file);
        expect(seen).toBe(strays ? strongest([seen, expected]) : expected);
        return seen === expected;
      });
    }
  } finally {
    for (const { stop } of tasks) stop?.abort();
    await Promise.all(tasks.map(({ open }) => open));
    await Promise.all(tasks.map(({ mutex }) => mutex.unlock()));
  }
}

/** What the kernel has on record for this process's descriptors. */
function kernelState(file) {
  const inode = fs.statSync(file).ino;
  const records = fs.readdirSync('/proc/self/fdinfo').map((fd) => {
    try {
      return s.text(`/proc/self/fdinfo/${fd}`);
    } catch {
      return '';
    }
  });
  const kinds = [...records.join('').matchAll(new RegExp(`(READ|WRITE) .*:${inode} `, 'g'))];
  return strongest(kinds.map(([, kind]) => (kind === 'READ' ? 'shared' : 'exclusive')));
}

test.each(s.KERNEL_VARIANTS)(
  '%s: state agrees with the model and the kernel',
  async (_, options) => {
    const other = s.LINUX ? undefined : s.inProcess();
    const witness = other ? (file) => other.sees(file, options) : kernelState;
    const calls = fc.array(call, { minLength: 10, maxLength: 30 });
    const property = fc.asyncProperty(calls, (drawn) => play(drawn, options, witness));
    // Shrinking a failure must end in time for it to be reported.
    const limit = { interruptAfterTimeLimit: 50_000, markInterruptAsFailure: true };
    await fc.assert(property, { seed: 20261221, numRuns: other ? 10 : 40, ...limit });
  },
);
