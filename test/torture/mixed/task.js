// One task's choices: when to pause, how long to wait, and which refusals to expect.
const path = require('node:path');
const { setImmediate, setTimeout } = require('node:timers/promises');

const ABORTED = new Error('aborted on purpose');

class Task {
  constructor(round, library, random, note) {
    Object.assign(this, { round, library, random, note, options: round.options });
    // Only an empty file is removed, so then the counter is beside it.
    this.lockPath = this.pathOf(this.options.remove ? 'file.guard' : 'file');
    this.mutex = new library.Mutex(this.lockPath, this.options);
  }

  pathOf(store) {
    return path.join(this.round.data, store);
  }

  /** Runs one of the named functions, and counts it if it returns a result. */
  async oneOf(ways, ...args) {
    const name = this.random.pick(Object.keys(ways));
    const result = await ways[name](...args);
    if (result !== undefined) this.count(name);
    return result;
  }

  /** Today's calls are counted by name, and a release's all together. */
  count(name) {
    this.note('used', this.round.release?.commit ?? name);
  }

  pause() {
    const dice = this.random();
    return dice < 0.01 ? setTimeout(1) : dice < 0.5 && setImmediate();
  }

  wait() {
    const dice = this.random();
    if (dice < 0.7) return {};
    if (dice < 0.85) return { timeout: this.random.pick([0, 1, 3]) };
    const stop = new AbortController();
    const moment = dice < 0.93 ? setImmediate() : setTimeout(this.random() * 3);
    moment.then(() => stop.abort(ABORTED));
    return { signal: stop.signal };
  }

  /** Returns undefined for a refusal that the call was entitled to. */
  async attempt(call, ...codes) {
    const wait = this.wait();
    try {
      return await call(wait);
    } catch (error) {
      const timedOut = error.code === 'ELOCKED' && 'timeout' in wait;
      if (error !== ABORTED && !timedOut && !codes.includes(error.code)) throw error;
    }
  }

  /** A blocking call is refused if it would wait for another task of this thread. */
  attemptSync(call) {
    return this.attempt(() => call({ timeout: 10 }), 'EDEADLK', 'ELOCKED');
  }
}

module.exports = { Task };
