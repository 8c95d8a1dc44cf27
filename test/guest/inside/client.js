// Controls a process on one of the clients that clients.sh has set up.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');

const HOLD_METHODS = [
  ...['readFile', 'writeFile', 'replace', 'seek', 'stat', 'verify', 'setInfo'],
  ...['upgrade', 'tryUpgrade', 'downgrade', 'unlock'],
];

class Client {
  #child;
  #calls = new Map();
  #lastId = 0;

  constructor(name) {
    this.name = name;
    const home = `/run/${name}`;
    const command = [process.execPath, path.join(__dirname, 'agent.js'), home];
    this.#child = spawn('nsenter', [`--net=${home}/net`, `--uts=${home}/uts`, ...command], {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      serialization: 'advanced',
      // A client that is cut off has a call stuck for each lock, all of which should be under way.
      env: { ...process.env, UV_THREADPOOL_SIZE: '16' },
    });
    this.#child.on('message', ({ id, waiting, error, value }) => {
      const call = this.#calls.get(id);
      if (waiting) return call.onWait();
      this.#calls.delete(id);
      if (error) call.reject(Object.assign(new Error(), error));
      else call.resolve(value);
    });
    this.#child.on('exit', (status, signal) => {
      const error = new Error(`the process on ${name} ended with ${signal ?? status}`);
      for (const call of this.#calls.values()) call.reject(error);
    });
  }

  #send(action, args, onWait = () => {}) {
    const id = ++this.#lastId;
    const result = new Promise((resolve, reject) => {
      this.#calls.set(id, { resolve, reject, onWait });
      this.#child.send({ id, action, args }, (error) => error && reject(error));
    });
    return { id, result };
  }

  /** Runs one of the actions of agent.js. */
  call(action, ...args) {
    return this.#send(action, args).result;
  }

  /** Starts an action that has to wait, and resolves once it does. */
  async begin(action, ...args) {
    let call;
    await new Promise((resolve, reject) => {
      call = this.#send(action, args, resolve);
      call.result.then(() => reject(new Error(`${this.name} did not have to wait`)), reject);
    });
    return { ...call, nudge: () => this.call('nudge', call.id) };
  }

  #hold(id) {
    const hold = { id, describe: () => this.call('describeHold', id) };
    for (const method of HOLD_METHODS) {
      hold[method] = (...args) => this.call('useHold', id, method, ...args);
    }
    return hold;
  }

  async lock(file, options, method = 'lock') {
    const { id, result } = this.#send('acquire', [method, file, options]);
    await result;
    return this.#hold(id);
  }

  rLock(file, options) {
    return this.lock(file, options, 'rLock');
  }

  /** Asks for a lock that has to be busy, and resolves once the wait has begun. */
  async queue(file, options, method = 'lock') {
    const { id, result, nudge } = await this.begin('acquire', method, file, options);
    return { granted: () => result.then(() => this.#hold(id)), abort: nudge };
  }

  async read(file, options) {
    const hold = await this.rLock(file, options);
    return hold.readFile('utf8').finally(hold.unlock);
  }

  async write(file, content, options) {
    const hold = await this.lock(file, options);
    await hold.writeFile(content).finally(hold.unlock);
  }

  /** Has the file open, with no lock, until the function that it returns is called. */
  async keepOpen(file, flags) {
    const { nudge, result } = await this.begin('keepOpen', file, flags);
    return () => nudge().then(() => result);
  }

  async kill() {
    this.#child.kill('SIGKILL');
    await once(this.#child, 'exit');
  }

  /** Connects the whole client to the server, or cuts it off. */
  setLink(state) {
    execFileSync('ip', ['link', 'set', `to-${this.name}`, state]);
  }
}

module.exports = { Client };
