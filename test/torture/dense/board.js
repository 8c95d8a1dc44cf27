// The check of the dense profile, with nothing of the library. Each lock has a board: a file with
// a row for each process, which only that process writes, and only in one piece.
//
// - A new holder writes its mode in its row, and then reads all rows. It clears the mode before it
//   unlocks. So of two holders that overlap, the later one sees the earlier.
// - A writer leaves a version, one more than the highest that it read. So every holder must find
//   that the highest version equals the number of writes, or else an update has been lost.
const fs = require('node:fs');

const ROWS = 10;
const [STATE, PID, HOLDS, WAITED, WRITES, VERSION, COLUMNS] = [0, 1, 2, 3, 4, 5, 8];
const [IDLE, WAITING, SHARED, EXCLUSIVE] = [0, 1, 2, 3];
const ROW_BYTES = COLUMNS * Uint32Array.BYTES_PER_ELEMENT;
const PF_EXITING = 4;

/** The kernel sets this flag before it closes a process's files, and so before it frees a lock. */
function hasDied(pid) {
  try {
    const status = fs.readFileSync(`/proc/${pid}/stat`, 'latin1');
    return (status.slice(status.lastIndexOf(')')).split(' ')[7] & PF_EXITING) !== 0;
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return true;
    throw error;
  }
}

class Board {
  #cells = new Uint32Array(ROWS * COLUMNS);
  /** By row, the last process that was found to have died while it held the lock. */
  #dead = [];

  constructor(file) {
    this.fd = fs.openSync(file, fs.constants.O_RDWR | fs.constants.O_CREAT);
  }

  read() {
    fs.readSync(this.fd, this.#cells, 0, this.#cells.byteLength, 0);
  }

  /** A copy of a row. Its counts go on from those of the processes that had it before. */
  row(index) {
    this.read();
    return this.#cells.slice(index * COLUMNS, (index + 1) * COLUMNS);
  }

  write(index, row) {
    fs.writeSync(this.fd, row, 0, ROW_BYTES, index * ROW_BYTES);
  }

  column(column) {
    return this.#cells.filter((_, cell) => cell % COLUMNS === column);
  }

  /** The pid of a live process whose hold excludes that of row `own`, or 0. */
  rival(own, mode) {
    for (let index = 0; index < ROWS; index++) {
      const state = this.#cells[index * COLUMNS + STATE];
      if (index === own || state < SHARED || (state === SHARED && mode === SHARED)) continue;
      const pid = this.#cells[index * COLUMNS + PID];
      if (pid !== this.#dead[index] && !hasDied(pid)) return pid;
      this.#dead[index] = pid;
    }
    return 0;
  }

  version() {
    let highest = 0;
    for (let index = 0; index < ROWS; index++)
      highest = Math.max(highest, this.#cells[index * COLUMNS + VERSION]);
    return highest;
  }

  /** Whether the highest version is not the number of writes. */
  hasLostUpdate() {
    let writes = 0;
    for (let index = 0; index < ROWS; index++) writes += this.#cells[index * COLUMNS + WRITES];
    return writes !== this.version();
  }

  totals() {
    this.read();
    const sum = (column) => this.column(column).reduce((a, b) => a + b);
    return { holds: sum(HOLDS), waited: sum(WAITED), writes: sum(WRITES) };
  }

  holdsOf(index) {
    return this.row(index)[HOLDS];
  }

  /** Clears the state that a dead process left in its row, and returns it. */
  vacate(index) {
    const row = this.row(index);
    const state = row[STATE];
    row[STATE] = IDLE;
    if (state !== IDLE) this.write(index, row);
    return state;
  }
}

/** One process's row on one board. */
class Stamp {
  constructor(board, index) {
    Object.assign(this, { board, index, row: board.row(index) });
    this.row[PID] = process.pid;
  }

  get waiting() {
    return this.row[STATE] === WAITING;
  }

  #set(state) {
    this.row[STATE] = state;
    this.board.write(this.index, this.row);
  }

  wait() {
    this.#set(WAITING);
  }

  /** Returns the fault that the board shows, if any. */
  enter(mode) {
    this.row[HOLDS]++;
    if (this.waiting) this.row[WAITED]++;
    this.#set(mode);
    this.board.read();
    const rival = this.board.rival(this.index, mode);
    if (rival) return `overlap with process ${rival}`;
    return this.board.hasLostUpdate() ? 'lost update' : undefined;
  }

  leave() {
    if (this.row[STATE] === EXCLUSIVE) {
      this.row[WRITES]++;
      this.row[VERSION] = this.board.version() + 1;
    }
    this.#set(IDLE);
  }
}

module.exports = { Board, EXCLUSIVE, ROWS, SHARED, Stamp, WAITING };
