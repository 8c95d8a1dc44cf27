// Watches a server's requests and its event loop, by measures that a loaded machine does not move.
const fs = require('node:fs');

/** Three seconds on an idle machine. round.js says what a tick is. */
const PATIENCE_TICKS = 60;
const STALL_CPU_MS = 500;

const stat = fs.openSync('/proc/thread-self/stat');
const buffer = Buffer.alloc(1024);

/** The CPU time of this thread alone, which stands still while it waits for a core. */
function cpuMs() {
  const line = buffer.toString('latin1', 0, fs.readSync(stat, buffer, 0, buffer.length, 0));
  const [user, system] = line.slice(line.lastIndexOf(')')).split(' ').slice(12, 14);
  return 10 * (Number(user) + Number(system));
}

class Monitor {
  now = 0;
  faults = [];
  /** The requests under way, the oldest first. */
  pending = new Set();
  served = {};
  worst = {};
  #turnBegan = cpuMs();

  constructor() {
    setInterval(() => this.#endTurn(), 5);
  }

  #endTurn() {
    const spent = cpuMs() - this.#turnBegan;
    this.#turnBegan += spent;
    this.#note('ms of CPU in one turn', spent);
    if (spent > STALL_CPU_MS) this.faults.push({ kind: 'stall', text: `${spent} ms of CPU` });
  }

  #note(name, value) {
    this.worst[name] = Math.max(this.worst[name] ?? 0, value);
  }

  /** Does work whose time is not the library's. */
  excused(work) {
    this.#endTurn();
    const result = work();
    this.#turnBegan = cpuMs();
    return result;
  }

  /** Runs a request. An error with a `kind` is a fault of that kind. */
  async watch(request, run, patience = PATIENCE_TICKS) {
    const entry = { request, patience, since: this.now };
    this.pending.add(entry);
    try {
      await run();
      this.served[request] = (this.served[request] ?? 0) + 1;
    } catch (error) {
      this.faults.push({ kind: error.kind ?? 'error', request, text: error.message });
    }
    this.pending.delete(entry);
    this.#note(`ticks of the ${patience} allowed`, this.now - entry.since);
  }

  /** Reports the requests that have starved, and waits for them no longer. */
  tick(now) {
    this.now = now;
    for (const entry of this.pending) {
      if (now - entry.since <= entry.patience) continue;
      this.pending.delete(entry);
      const text = `not done after ${entry.patience} ticks`;
      this.faults.push({ kind: 'starved', request: entry.request, text });
    }
  }
}

module.exports = { Monitor, PATIENCE_TICKS };
