// Limits how many files the shared-file calls have open, so that any number of calls at once fit in
// the process's descriptors. Each path in use takes one slot, which all calls on that path share.
//
// - Calls that run the caller's code have a pool of their own, so the reads in that code get through.
// - At most half of a pool waits for busy files. Past that, a call gives its slot back and polls,
//   and those that poll get only every other free slot. So busy files hold up no others.
// - The calls that have slots may still be waiting for calls that have none, as when an updater
//   updates another file. So when nothing has moved for a while, the newest is let in over the limit.
import { addon } from '../backends/addon';
import { PriorityQueue } from '../base/priority-queue';
import { INTERRUPTED, perform, type Steps } from '../base/steps';
import { clearTimeout, setTimeout } from '../base/timers';
import { Wait } from '../core';

const MAX_SLOTS = 2048;
const FIRST_STALL_MS = 100;
/** After one stall, more are likely. */
const NEXT_STALL_MS = 5;
const LONGEST_STALL_MS = 1000;

let calls = 0;

/** How many calls have a slot, or wait for one. */
export const callsInProgress = (): number => calls;

export class Slot {
  users = 0;
  state: 'pending' | 'admitted' | 'blocked' | 'released' = 'pending';
  readonly waiters = new Set<(admitted: true) => void>();

  constructor(
    private readonly pool: Pool,
    readonly key: unknown,
  ) {}

  /** Whether the call may keep its slot while it waits for a busy file. */
  mayBlock(): boolean {
    return this.pool.mayBlock(this);
  }

  release(): void {
    calls--;
    if (--this.users === 0) this.pool.release(this);
  }
}

class Pool {
  readonly #slots = new Map<unknown, Slot>();
  /** The slots that have not been admitted, oldest first, and apart from them those that poll. */
  readonly #pending: Slot[] = [];
  readonly #polling = new PriorityQueue<Slot>();
  #pollersTurn = false;
  /** Set by a stall, until nothing is pending: a nested call is newer than the one that awaits it. */
  #newestFirst = false;
  #stallTimer: NodeJS.Timeout | undefined;
  #size: number | undefined;
  #admitted = 0;
  #blocked = 0;

  /** It has one slot for every so many descriptors that the process may have. */
  constructor(private readonly descriptorsPerSlot: number) {}

  get #limit(): number {
    this.#size ??= Math.floor(addon().descriptorLimit() / this.descriptorsPerSlot);
    return Math.min(Math.max(this.#size, 2), MAX_SLOTS);
  }

  /** The wait for a slot is not one for a lock, so a signal ends it but a timeout does not count it. */
  *take(key: unknown, signal?: AbortSignal, polls = false): Steps<Slot> {
    const slot = this.#slots.get(key) ?? new Slot(this, key);
    const isNew = slot.users++ === 0;
    calls++;
    if (isNew) this.#slots.set(key, slot);
    if (isNew && this.#admitted < this.#limit) this.#admit(slot);
    if (slot.state !== 'pending') return slot;

    const admission = {
      now: () => this.#admit(slot),
      later: (resolve: (admitted: boolean) => void, reject: (error: unknown) => void) => {
        // Again if it is there already, because this may be the call that a stall has to let in.
        if (polls) this.#polling.add(slot);
        else this.#pending.push(slot);
        this.#watchForStall();
        slot.waiters.add(resolve);
        return () => {
          slot.waiters.delete(resolve);
          reject(INTERRUPTED);
        };
      },
    };
    try {
      yield* perform<boolean | undefined>({
        now: admission.now,
        later: (resolve, reject) => new Wait({ signal }).start(admission, resolve, reject),
      });
      return slot;
    } catch (error) {
      slot.release();
      throw error;
    }
  }

  mayBlock(slot: Slot): boolean {
    if (slot.state === 'admitted' && this.#blocked < this.#limit / 2) {
      slot.state = 'blocked';
      this.#blocked++;
    }
    return slot.state === 'blocked';
  }

  release(slot: Slot): void {
    const { state } = slot;
    slot.state = 'released';
    this.#slots.delete(slot.key);
    if (state === 'pending') return;
    if (state === 'blocked') this.#blocked--;
    this.#admitted--;
    if (!this.#stallTimer) return;
    while (this.#admitted < this.#limit && this.#admitNext());
    clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
    this.#watchForStall();
  }

  /** Returns false if it needed no admitting. */
  #admit(slot: Slot): boolean {
    if (slot.state !== 'pending') return false;
    slot.state = 'admitted';
    this.#admitted++;
    for (const wake of slot.waiters) wake(true);
    return true;
  }

  /** Returns false if none is waiting. */
  #admitNext(): boolean {
    for (;;) {
      this.#pollersTurn = !this.#pollersTurn;
      const poller =
        this.#pollersTurn || this.#pending.length === 0 ? this.#polling.shift() : undefined;
      const slot = poller ?? (this.#newestFirst ? this.#pending.pop() : this.#pending.shift());
      if (!slot) return false;
      if (this.#admit(slot)) return true;
    }
  }

  #watchForStall(ms = this.#newestFirst ? NEXT_STALL_MS : FIRST_STALL_MS): void {
    if (this.#pending.length + this.#polling.size === 0) {
      this.#newestFirst = false;
      return;
    }
    this.#stallTimer ??= setTimeout(() => {
      this.#stallTimer = undefined;
      this.#newestFirst = true;
      this.#admitNext();
      // The calls may just be slow, so each further one has to wait longer.
      this.#watchForStall(Math.min(2 * ms, LONGEST_STALL_MS));
    }, ms).unref();
  }
}

// A read or an append has up to three descriptors, a write four and a loop one. So even with every
// pool full, the program is left a third of them.
/** For reads and appends. */
export const BRIEF = new Pool(16);
/** For writes and updates, which last as long as the caller's stream or updater. */
export const LASTING = new Pool(12);
/** For loops over a log. */
export const LOOPS = new Pool(8);
