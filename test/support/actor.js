const { fork } = require('node:child_process');
const { EventEmitter, once } = require('node:events');
const fs = require('node:fs');
const { Worker } = require('node:worker_threads');
const { until } = require('./inside');

const MAIN = require.resolve('./actor-main');
const alive = new Set();

afterEach(() => Promise.all([...alive].map((actor) => actor.kill())));

/** Another process or Worker, which a test drives by sending it functions. */
class Actor {
  #events = new EventEmitter();
  #calls = 0;

  constructor(peer) {
    this.peer = peer;
    this.pid = peer.pid;
    peer.on('message', ({ event, value }) => this.#events.emit(event, value));
    /** Resolves with the exit code, or the signal. */
    this.exited = new Promise((resolve) => peer.on('exit', (code, by) => resolve(code ?? by)));
    this.exited.then(() => alive.delete(this));
    alive.add(this);
  }

  /** Calls `fn(context, ...args)` over there. It can use nothing from the scope around it. */
  async run(fn, ...args) {
    const message = { id: `call ${this.#calls++}`, source: String(fn), args };
    if (this.pid) this.peer.send(message, () => {});
    else this.peer.postMessage(message);
    const { result, error } = await this.next(message.id);
    if (error) throw Object.assign(new Error(), error);
    return result;
  }

  async next(event) {
    return (await once(this.#events, event))[0];
  }

  /** Calls a method of `my.mutex`, which is made anew. */
  take(method, path, options = {}) {
    return this.run(
      async ({ Mutex, my }, method, path, options) => {
        my.mutex = new Mutex(path, options);
        return Boolean((my.hold = await my.mutex[method]()));
      },
      method,
      path,
      options,
    );
  }

  /** Like `take`, and resolves once the call is blocked, with `{ granted }`. */
  async queue(method, path, options = {}) {
    const blocked = this.next('blocked');
    const granted = this.run(
      async ({ Mutex, my, emit }, method, path, options) => {
        my.mutex = new Mutex(path, options);
        my.hold = await my.mutex[method]({ onWait: () => emit('blocked') });
      },
      method,
      path,
      options,
    );
    const early = granted.then(() => Promise.reject(new Error(`${method} did not have to wait`)));
    await Promise.race([blocked, early]);
    return { granted };
  }

  unlock() {
    return this.run(({ my }) => my.mutex.unlock());
  }

  /** How the file is held, as tries from over there find it. A soft lock looks exclusive. */
  sees(path, options = {}) {
    return this.run(
      ({ Mutex }, path, options) => {
        const mutex = new Mutex(path, options);
        const state = mutex.tryLock() ? 'unlocked' : mutex.tryRLock() ? 'shared' : 'exclusive';
        mutex.unlockSync();
        return state;
      },
      path,
      options,
    );
  }

  /** A thread that the signal has not reached yet could still be granted the lock it waits for. */
  async stop() {
    this.peer.kill('SIGSTOP');
    if (process.platform !== 'linux') return;
    const tasks = `/proc/${this.pid}/task`;
    const isStopped = (task) => /\) T /.test(fs.readFileSync(`${tasks}/${task}/stat`, 'utf8'));
    await until(() => fs.readdirSync(tasks).every(isStopped));
  }

  kill() {
    if (this.pid) this.peer.kill('SIGKILL');
    else this.peer.terminate();
    return this.exited;
  }
}

/** `wrapper` is a command line that ends by running its further arguments. */
function inProcess({ wrapper, execArgv = [], env } = {}) {
  const launch = wrapper
    ? { execPath: wrapper[0], execArgv: [...wrapper.slice(1), process.execPath, ...execArgv] }
    : { execArgv };
  return new Actor(fork(MAIN, { ...launch, env: { ...process.env, ...env } }));
}

const inWorker = () => new Actor(new Worker(MAIN, { execArgv: [] }));
const inProcesses = (count) => Array.from({ length: count }, () => inProcess());

module.exports = { inProcess, inProcesses, inWorker };
