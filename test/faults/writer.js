// The parent's end of writer-main.js.
const { fork } = require('node:child_process');
const { on, once } = require('node:events');
const fs = require('node:fs');
const { testEnvironment } = require('../support/project');

const PATIENCE_MS = 60_000;

/** Reads something under /proc, which can go at any moment. */
function unlessGone(read) {
  try {
    return read();
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return undefined;
    throw error;
  }
}

class Writer {
  static async start(kindName) {
    const writer = new Writer();
    // With io_uring, a file operation would not be a system call.
    const env = testEnvironment({ UV_THREADPOOL_SIZE: '1', UV_USE_IO_URING: '0' });
    const child = fork(require.resolve('./writer-main'), [kindName], { env });
    writer.child = child;
    writer.messages = on(child, 'message', { close: ['disconnect'] });
    writer.exited = once(child, 'exit').then(([code, signal]) => signal ?? `exit status ${code}`);
    writer.pool = (await writer.receive()).pool;
    return writer;
  }

  send(message) {
    this.child.send(message, () => {});
  }

  /** Resolves with the next message, or with how the process has `ended`. */
  async receive() {
    const timer = setTimeout(() => this.child.kill('SIGTERM'), PATIENCE_MS);
    const { value } = await this.messages.next();
    clearTimeout(timer);
    return value?.[0] ?? { ended: (await this.exited).replace('SIGTERM', 'a hang') };
  }

  /** Asks for a sign of life, and for a descriptor to be closed if one is given. */
  ping(close) {
    this.send({ ping: true, close });
    return this.receive();
  }

  async stop() {
    this.child.kill('SIGKILL');
    await this.exited;
  }

  /** The addon's threads come and go, and whichever is idle takes a job. So they share a role. */
  roleOf(thread) {
    return thread === this.child.pid ? 'main' : thread === this.pool ? 'pool' : 'addon';
  }

  threadsOf(role) {
    if (role !== 'addon') return [role === 'main' ? this.child.pid : this.pool];
    const tasks = `/proc/${this.child.pid}/task`;
    const nameOf = (id) => unlessGone(() => fs.readFileSync(`${tasks}/${id}/comm`, 'utf8'));
    return fs.readdirSync(tasks).filter((id) => nameOf(id) === 'fs-mutex\n');
  }

  /** Whether one of its threads sleeps in the kernel, waiting for a lock. */
  isBlocked() {
    return new RegExp(`-> FLOCK .* ${this.child.pid} `).test(
      fs.readFileSync('/proc/locks', 'utf8'),
    );
  }

  /** The numbers of the descriptors that it has open on a folder, or in it. */
  openIn(folder) {
    const all = `/proc/${this.child.pid}/fd`;
    const isInside = (fd) => unlessGone(() => fs.readlinkSync(`${all}/${fd}`))?.startsWith(folder);
    return (unlessGone(() => fs.readdirSync(all)) ?? []).filter(isInside).map(Number);
  }
}

module.exports = { Writer };
