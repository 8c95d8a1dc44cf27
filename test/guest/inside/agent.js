// A process on a client, which uses the package as it is told to. Paths are relative to the
// client's folder, and locks are known by numbers that the caller chooses.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const library = require('../../..');
const { stall } = require('./stalls');
const workloads = require('./workloads');

const resolve = (file) => path.join(process.argv[2], file);
const announce = (id) => process.send({ id, waiting: true });

const holds = new Map();
/** What ends each call that is waiting. */
const nudges = new Map();

function waitForNudge(id, resume) {
  nudges.set(id, resume);
  announce(id);
}

const actions = {
  hostname: () => os.hostname(),

  pid: () => process.pid,

  /** With `slots`, the file is a Semaphore's folder. */
  async acquire(id, method, file, { timeout, slots, ...options }) {
    const controller = new AbortController();
    nudges.set(id, () => controller.abort());
    const wait = { signal: controller.signal, timeout, onWait: () => announce(id) };
    const lock = slots
      ? new library.Semaphore(resolve(file), slots, options)
      : new library.Mutex(resolve(file), options);
    holds.set(id, await lock[method](wait));
  },

  slotOf: (_, hold) => holds.get(hold).slot,

  async lockDescriptor(id, file, options) {
    const handle = await fs.promises.open(resolve(file), 'r+');
    try {
      await library.withLock(
        handle,
        async (hold) => {
          await hold.writeFile('by descriptor');
          await new Promise((resume) => waitForNudge(id, resume));
        },
        options,
      );
    } finally {
      await handle.close();
    }
  },

  async keepOpen(id, file, flags) {
    const handle = await fs.promises.open(resolve(file), flags);
    await new Promise((resume) => waitForNudge(id, resume));
    await handle.close();
  },

  useHold: (_, hold, method, ...args) => holds.get(hold)[method](...args),

  upgrade: (id, hold) => holds.get(hold).upgrade({ onWait: () => announce(id) }),

  describeHold: (_, hold) => ({ state: holds.get(hold).state, lost: holds.get(hold).lost.aborted }),

  /** Runs another action, whose first call of `fs[name]` on the file waits for a nudge. */
  stalled(id, name, file, action, ...args) {
    stall(name, resolve(file), (resume) => waitForNudge(id, resume));
    return actions[action](id, ...args);
  },

  nudge: (_, call) => nudges.get(call)(),

  library: (_, name, file, ...args) => library[name](resolve(file), ...args),

  /**
   * Adds to a list. With `pause`, stops between the read and the write until nudged. With
   * `tellWait`, says if the lock is busy.
   */
  addToList(id, file, item, { pause, tellWait, ...options }) {
    async function update(list) {
      if (pause) await new Promise((resume) => waitForNudge(id, resume));
      return [...list, item];
    }
    const onWait = tellWait ? () => announce(id) : undefined;
    return library.updateJson(resolve(file), update, { initial: [], onWait, ...options });
  },

  readJsonWaiting: (id, file, options) =>
    library.readJson(resolve(file), { ...options, onWait: () => announce(id) }),

  workload: (_, name, file, options) => workloads[name](resolve(file), options),

  /** A call of node:fs, with no lock. */
  plain: (_, name, file, ...args) => fs.promises[name](resolve(file), ...args),

  rename: (_, from, to) => fs.promises.rename(resolve(from), resolve(to)),

  /** How many of this process's descriptors are open on the file. */
  async descriptors(_, file) {
    const target = (fd) => fs.promises.readlink(`/proc/self/fd/${fd}`).catch(() => {});
    const targets = await Promise.all(fs.readdirSync('/proc/self/fd').map(target));
    return targets.filter((name) => name === resolve(file)).length;
  },
};

process.on('message', async ({ id, action, args }) => {
  try {
    process.send({ id, value: await actions[action](id, ...args) });
  } catch (error) {
    const { name, code, message } = error;
    process.send({ id, error: { name, code, message } });
  }
});
