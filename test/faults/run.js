// Fails, and then kills at, every system call of every kind of write, one at a time. A call that
// resolves has written, one that rejects has not, and the next one works and leaves nothing behind.
// Needs Linux and root.
//
//   node test/faults/run.js [WORDS]     only the kinds whose name has these words
//
// strace counts calls for each thread, so it is attached to just the thread that makes the call.
// A trial counts only if its trace shows that the intended call was hit, and no other.
const { aptInstall } = require('../../scripts/lib/tools');
const { FLAWED } = require('./flawed');
const { KINDS } = require('./kinds');
const { Trial } = require('./trial');
const { Writer } = require('./writer');

/** The errors to try, each on the calls that can meet it. */
const ERRORS = {
  EIO: /./,
  ENOSPC: /^(p?write|f(data)?sync|fallocate|mkdir|link|rename|fsetxattr)|O_CREAT/,
  EMFILE: /^open|F_DUPFD/,
};
const MAX_ATTEMPTS = 20;

class Runner {
  faults = [];
  counts = { failures: 0, kills: 0, misses: 0 };

  constructor(name, kind) {
    Object.assign(this, { name, kind });
  }

  /** A process serves until it is killed, or until its state is in doubt. */
  async withTrial(use) {
    this.writer ??= await Writer.start(this.name);
    const trial = new Trial(this.kind, this.writer);
    try {
      await trial.rehearse();
      return await use(trial);
    } finally {
      trial.site.remove();
    }
  }

  async retire() {
    await this.writer?.stop();
    this.writer = undefined;
  }

  /** Two traces in a row must agree, since a slow run can have extra calls, such as a heartbeat. */
  async findCalls() {
    const summary = (calls) =>
      String(calls?.map(({ role, when, text }) => [role, when, text]).sort());
    for (let attempt = 0, last; attempt < MAX_ATTEMPTS; attempt++) {
      const calls = await this.withTrial((trial) => trial.trace());
      if (calls.length > 0 && summary(calls) === summary(last)) return calls;
      last = calls;
    }
    throw new Error(`${this.name}: no two traces are alike`);
  }

  async tamper(point, earlier, action) {
    const where = `${action} at ${point.text} (${point.role} thread, number ${point.when})`;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const faults = await this.withTrial(
        async (trial) => (await trial.tamper(point, earlier, action)) && trial.faults,
      );
      if (action === 'SIGKILL' || faults.length !== 0) await this.retire();
      this.counts[!faults ? 'misses' : action === 'SIGKILL' ? 'kills' : 'failures']++;
      if (faults) return void this.faults.push(...faults.map((fault) => [...fault, where]));
    }
    this.faults.push(['never hit', '', where]);
  }

  async run() {
    const calls = await this.findCalls();
    for (const [index, point] of calls.entries()) {
      const isAlike = ({ role, name }) => role === point.role && name === point.name;
      const earlier = calls.slice(0, index).filter(isAlike);
      const codes = Object.keys(ERRORS).filter((code) => ERRORS[code].test(point.text));
      for (const action of [...codes, 'SIGKILL']) await this.tamper(point, earlier, action);
    }
    return this;
  }
}

async function proveTheChecks() {
  for (const [name, kind] of Object.entries(FLAWED)) {
    const { faults } = await new Runner(name, kind).run();
    const missed = kind.finds.filter((wanted) => !faults.some(([found]) => found === wanted));
    if (missed.length > 0) throw new Error(`when ${name}, the checks miss: ${missed.join(', ')}`);
    console.log(`when ${name}, the checks find: ${kind.finds.join(', ')}`);
  }
}

async function main(words) {
  if (process.getuid?.() !== 0) throw new Error('run this as root, to attach and to act as others');
  aptInstall(['strace', 'acl', 'attr']);
  const names = Object.keys(KINDS).filter((name) => name.includes(words));
  if (names.length === 0) throw new RangeError(`no kind of write has "${words}" in its name`);
  if (!words) await proveTheChecks();
  let failed = 0;
  for (const name of names) {
    const { faults, counts } = await new Runner(name, KINDS[name]).run();
    const repeated = counts.misses ? `; ${counts.misses} trials missed and were repeated` : '';
    console.log(`${name}: ${counts.failures} failures, ${counts.kills} kills${repeated}`);
    for (const [fault, details, where] of faults) console.log(`  ${where}: ${fault}: ${details}`);
    if (faults.length > 0) failed++;
  }
  console.log(`faults: ${names.length - failed} passed, ${failed} failed`);
  process.exitCode = failed > 0 ? 1 : 0;
}

main(process.argv.slice(2).join(' '));
