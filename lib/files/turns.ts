// Limits how many files the shared-file calls have open, so that any number of calls at once fit in
// the process's descriptors. Each path in use takes one turn, which all calls on that path share.
//
// - Paths get their turns in order.
// - At most half of the turns are spent waiting for busy files. Past that, a call gives its turn up
//   and polls, so busy files hold up no others.
// - A write from inside an updater must not wait behind the calls that it is inside. So when turns
//   are scarce, each updater has one more of its own, for the writes in its async context.
import { addon } from '../backends';
import type { Backoff } from '../base/pace';
import { perform, type Steps } from '../base/steps';
import { clearTimeout, setTimeout } from '../base/timers';
import { WaitList } from '../base/wait-list';
import { Scope, Wait } from '../lock';

/** A read has up to two files open and a write four, so full pools leave the program about half. */
const DESCRIPTORS_PER_TURN = 16;
const MAX_TURNS = 2048;
const FIRST_STALL_MS = 100;
const LONGEST_STALL_MS = 1000;
/** The more calls poll, the longer each rests, so that together they leave the event loop free. */
const REST_MS_PER_POLLER = 1;

let pollers = 0;

export class Turn {
  /** The calls that have been let in, and have not finished. */
  users = 0;
  /** Whether it takes up one of its pool's places. A path that polls has users and no place. */
  counted = false;
  /** Whether it is one of those that may wait for a busy file. */
  blocks = false;
  readonly waiters = new WaitList<true>();

  constructor(
    readonly pool: Pool,
    readonly key: unknown,
  ) {}

  /** For a path whose file is busy, and which may not wait for it. */
  *rest(wait: Wait, backoff: Backoff): Steps<boolean> {
    wait.onBlocked();
    this.pool.vacate(this);
    try {
      return yield* backoff.pause(++pollers * REST_MS_PER_POLLER);
    } finally {
      pollers--;
    }
  }

  /** To be called before files are opened, in case the path has rested since it was let in. */
  *resume(signal: AbortSignal | undefined): Steps<void> {
    if (!this.counted) (yield* this.pool.enter(this, signal)).release();
  }

  release(): void {
    if (--this.users === 0) this.pool.vacate(this);
  }
}

class Pool {
  readonly #turns = new Map<unknown, Turn>();
  /** The turns that have waiters, oldest first. */
  readonly #line = new Set<Turn>();
  #size: number | undefined;
  used = 0;
  #blocked = 0;
  /** Whether a stall has doubled the size. */
  #stretched = false;
  #stallTimer: NodeJS.Timeout | undefined;

  /** An updater's own pool has one turn, and waits for busy files at its parent's expense. */
  constructor(private readonly parent?: Pool) {
    if (parent) this.#size = 1;
  }

  get size(): number {
    const share = () => Math.floor(addon().descriptorLimit() / DESCRIPTORS_PER_TURN);
    return (this.#size ??= Math.min(Math.max(share(), 2), MAX_TURNS));
  }

  /** The wait for a turn is not one for a lock, so a signal ends it but a timeout does not count it. */
  *take(key: unknown, signal?: AbortSignal): Steps<Turn> {
    const turn = this.#turns.get(key) ?? new Turn(this, key);
    if (turn.counted || turn.users === 0 || turn.waiters.size > 0) {
      return yield* this.enter(turn, signal);
    }
    // The path is resting, and this call opens nothing before it resumes.
    turn.users++;
    return turn;
  }

  *enter(turn: Turn, signal: AbortSignal | undefined): Steps<Turn> {
    // A path that has its turn joins the line too. Or it might keep that turn for ever.
    const atOnce = this.#hasRoomFor(turn) && this.#line.size === 0;
    this.#turns.set(turn.key, turn);
    if (atOnce) {
      this.#admit(turn, 1);
      return turn;
    }
    this.#line.add(turn);
    if (!this.#stallTimer) this.#watchForStall(FIRST_STALL_MS);
    try {
      const wanted = { target: undefined, mode: 'shared' } as const;
      yield* perform(new Wait({ signal }).limit(turn.waiters.wait(), wanted));
      return turn;
    } catch (error) {
      if (turn.waiters.size === 0) this.#line.delete(turn);
      if (turn.users === 0) this.vacate(turn);
      throw error;
    }
  }

  /** Whether the path may keep its turn while it waits for a busy file. */
  mayBlock(turn: Turn): boolean {
    const pool = this.parent ?? this;
    if (!turn.blocks && pool.#blocked < pool.size / 2) {
      turn.blocks = true;
      pool.#blocked++;
    }
    return turn.blocks;
  }

  /** Gives the turn's place to the next in line. */
  vacate(turn: Turn): void {
    const hadPlace = turn.counted;
    if (turn.blocks) (this.parent ?? this).#blocked--;
    if (turn.counted) this.used--;
    turn.blocks = turn.counted = false;
    if (turn.users + turn.waiters.size === 0) this.#turns.delete(turn.key);
    this.#stretched &&= this.#line.size > 0 || this.used > this.size / 2;
    this.#admitInOrder();
    if (hadPlace) this.#watchForStall(FIRST_STALL_MS);
  }

  #hasRoomFor(turn: Turn): boolean {
    return this.used < (this.#stretched ? 2 : 1) * this.size || turn.counted;
  }

  #admit(turn: Turn, users = turn.waiters.size): void {
    this.#line.delete(turn);
    if (!turn.counted) this.used++;
    turn.counted = true;
    turn.users += users;
    turn.waiters.wakeAll(true);
  }

  #admitInOrder(): void {
    for (const turn of this.#line) {
      if (!this.#hasRoomFor(turn)) return;
      this.#admit(turn);
    }
  }

  /**
   * The last resort, for calls that have turns and await others that have none, and that are not in
   * their async context. The first stall doubles the pool. Each later one lets in a few more, from
   * both ends of the line; but the calls may just be slow, so past four times its size, only one.
   */
  #watchForStall(ms: number): void {
    clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
    if (this.#line.size === 0) return;
    this.#stallTimer = setTimeout(() => {
      const line = this.#stretched ? [...this.#line] : [];
      const few = this.used < 4 * this.size ? Math.ceil(this.size / 4) : 0;
      for (const turn of [...line.slice(0, few), ...line.slice(-Math.max(few >> 1, 1))]) {
        if (this.#line.has(turn)) this.#admit(turn);
      }
      this.#stretched = true;
      this.#admitInOrder();
      this.#watchForStall(Math.min(2 * ms, LONGEST_STALL_MS));
    }, ms).unref();
  }
}

/** For reads and appends, which run none of the caller's code and so always finish. */
export const BRIEF = new Pool();
/** For loops over a log. */
export const LOOPS = new Pool();
const WRITES = new Pool();

/** Whether other calls have files open, which they are going to close. */
export const othersAreOpen = (): boolean => BRIEF.used + WRITES.used > 1;

/** The pool for a write that is made now. */
export function poolForWrite(): Pool {
  const updater = Scope.around().find(({ subject }) => subject instanceof Pool);
  return (updater?.subject as Pool | undefined) ?? WRITES;
}

/**
 * Returns the scope in which to run an updater or a stream, if it needs one. Following the async
 * context slows every promise of the thread. While half of the turns are free it is not needed:
 * whatever those updaters wait for, the other half keeps the line moving.
 */
export function scopeForCallback(): Scope | undefined {
  return WRITES.used > WRITES.size / 2 ? new Scope(new Pool(WRITES)) : undefined;
}
