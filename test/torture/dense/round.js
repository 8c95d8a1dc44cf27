// One round of the dense profile. A few processes live through it and make most of the holds,
// because a new process is slow until its code is compiled. Victims join them and are killed.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { createInterface } = require('node:readline');
const { setTimeout } = require('node:timers/promises');
const { temporaryFolder } = require('../../../scripts/lib/project');
const { testEnvironment } = require('../../support/project');
const { randomSource } = require('../random');
const { Board, ROWS, SHARED, WAITING } = require('./board');
const { LOCKS } = require('./locks');

/** Of today's code. Each of the round's releases adds one more. */
const SURVIVORS = 3;
const LOOK_MS = 50;
const MOMENTS = ['holding', 'holding', 'waiting', 'any'];

class Round {
  folder = temporaryFolder();
  boards = LOCKS.map(({ name }) => new Board(`${this.folder}/${name}.board`));
  /** By row. */
  running = new Map();
  faults = [];
  kills = { all: 0, holders: 0, waiters: 0 };
  victims = 0;

  constructor(seed, sabotage, releases) {
    Object.assign(this, { random: randomSource(seed), sabotage });
    /** The release of each survivor, by row. Today's code has none. */
    this.crowd = [...Array(SURVIVORS), ...releases];
  }

  start(row, release, fate) {
    const { folder, sabotage } = this;
    const seed = 1 + Math.floor(this.random() * 2 ** 30);
    const args = [
      require.resolve('./contender'),
      JSON.stringify({ folder, row, seed, fate, sabotage, release }),
    ];
    // A broken lock makes its users crash as well.
    const stdio = ['ignore', 'pipe', sabotage ? 'ignore' : 'inherit'];
    const child = spawn(process.execPath, args, { env: testEnvironment(), stdio });
    createInterface(child.stdout).on('line', (line) => {
      const [kind, ...words] = line.split(' ');
      if (kind === 'kill') child.kill('SIGKILL');
      else this.faults.push({ kind, text: words.join(' ') });
    });
    const ended = once(child, 'close').then(([code, signal]) => {
      const state = Math.max(...this.boards.map((board) => board.vacate(row)));
      if (fate && signal === 'SIGKILL') this.countKill(state);
      else if (code !== 0) this.faults.push({ kind: 'crash', text: `with ${signal ?? code}` });
      this.running.delete(row);
    });
    this.running.set(row, { child, ended });
  }

  countKill(state) {
    this.kills.all++;
    if (state >= SHARED) this.kills.holders++;
    if (state === WAITING) this.kills.waiters++;
  }

  /** Starts victims, as far as there are free rows, until there have been `count`. */
  startVictims(count) {
    for (let row = this.crowd.length; row < ROWS && this.victims < count; row++) {
      if (this.running.has(row)) continue;
      const after = 1 + Math.floor(this.random() * 20);
      const fate = { moment: this.random.pick(MOMENTS), after, latest: after + 100 };
      this.start(row, this.random.pick(this.crowd), fate);
      this.victims++;
    }
  }

  sum(name) {
    return this.boards.reduce((sum, board) => sum + board.totals()[name], 0);
  }
}

/**
 * Goes on until there have been `holds` and `kills`, or until `isOver(faults)`. A stuck lock soon
 * stops every process, so it is a hang if nobody gets a hold for `patienceMs`.
 */
async function runRound({ seed, holds, kills, patienceMs, sabotage, releases = [], isOver }) {
  const round = new Round(seed, sabotage, releases);
  round.crowd.forEach((release, row) => round.start(row, release));
  for (let done = 0, idleMs = 0; round.running.size > 0; await setTimeout(LOOK_MS)) {
    const before = done;
    done = round.sum('holds');
    idleMs = done > before ? 0 : idleMs + LOOK_MS;
    // Until the first hold, the processes are only starting.
    if (idleMs > (done > 0 ? patienceMs : 60_000)) {
      round.faults.push({ kind: 'hang', text: `after ${done} holds` });
      for (const { child } of round.running.values()) child.kill('SIGKILL');
      await Promise.all([...round.running.values()].map(({ ended }) => ended));
    } else if ((done >= holds && round.kills.all >= kills) || isOver(round.faults)) {
      fs.writeFileSync(`${round.folder}/stop`, '');
    } else {
      round.startVictims(Math.min(kills, (1.05 * kills * done) / holds));
    }
  }
  const counts = {
    holds: round.sum('holds'),
    'exclusive holds': round.sum('writes'),
    'holds that waited': round.sum('waited'),
    kills: round.kills.all,
    'kills of a holder': round.kills.holders,
    'kills of a waiter': round.kills.waiters,
  };
  releases.forEach(({ commit }, index) => {
    const holds = round.boards.map((board) => board.holdsOf(SURVIVORS + index));
    counts[`holds by the survivor of ${commit}`] = holds.reduce((a, b) => a + b);
  });
  const byLock = round.boards.map((board, index) => [LOCKS[index].name, board.totals().holds]);
  return { faults: round.faults, counts, byLock: Object.fromEntries(byLock) };
}

module.exports = { runRound };
