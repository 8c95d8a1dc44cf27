// Limits how many files the shared-file calls have open, so that any number of calls at once fit in
// the process's descriptors. Each path in use takes one slot, which all calls on that path share.
//
// - At most half of the slots wait for a busy file. Past that, a call gives its slot back and
//   polls, so that busy files hold up no others.
// - The calls that have slots may be waiting for calls that have none, as when an updater reads
//   another file. So when nothing has moved for a while, the newest call is let in over the limit.
import { addon } from '../backends/addon';
import { INTERRUPTED, perform, type Steps } from '../base/steps';
import { clearTimeout, setTimeout } from '../base/timers';
import { Wait } from '../core';

/** A call has up to four descriptors, and the program is left at least as many. */
const DESCRIPTORS_PER_SLOT = 8;
const MAX_SLOTS = 4096;
const STALL_MS = 100;

const slots = new Map<string, Slot>();
/** The slots that have not been admitted, oldest first. */
const pending: Slot[] = [];
let limit: number | undefined;
let admitted = 0;
let blocked = 0;
/** Set by a stall, until nothing is pending: a nested call is newer than the one that awaits it. */
let newestFirst = false;
let stallTimer: NodeJS.Timeout | undefined;

function slotLimit(): number {
  limit ??= Math.min(Math.floor(addon().descriptorLimit() / DESCRIPTORS_PER_SLOT), MAX_SLOTS);
  return Math.max(limit, 2);
}

function admitPending(): void {
  for (
    let slot;
    admitted < slotLimit() && (slot = newestFirst ? pending.pop() : pending.shift());
  ) {
    slot.admit();
  }
  clearTimeout(stallTimer);
  stallTimer = undefined;
  if (pending.length > 0) watchForStall(STALL_MS);
  else newestFirst = false;
}

function watchForStall(ms: number): void {
  stallTimer ??= setTimeout(() => {
    stallTimer = undefined;
    newestFirst = true;
    while (pending.pop()?.admit() === false);
    // The calls may just be slow, so each further one has to wait longer.
    if (pending.length > 0) watchForStall(2 * ms);
  }, ms).unref();
}

export class Slot {
  users = 0;
  state: 'pending' | 'admitted' | 'blocked' | 'released' = 'pending';
  readonly waiters = new Set<(admitted: true) => void>();

  constructor(private readonly path: string) {
    slots.set(path, this);
  }

  /** Returns false if it needed no admitting. */
  admit(): boolean {
    if (this.state !== 'pending') return false;
    this.state = 'admitted';
    admitted++;
    for (const wake of this.waiters) wake(true);
    return true;
  }

  /** Whether the call may keep its slot while it waits for a busy file. */
  mayBlock(): boolean {
    if (this.state === 'admitted' && blocked < slotLimit() / 2) {
      this.state = 'blocked';
      blocked++;
    }
    return this.state === 'blocked';
  }

  release(): void {
    if (--this.users > 0) return;
    const { state } = this;
    this.state = 'released';
    slots.delete(this.path);
    if (state === 'pending') return;
    if (state === 'blocked') blocked--;
    admitted--;
    if (pending.length > 0) admitPending();
  }
}

/** How many paths have a slot. */
export const slotsInUse = (): number => admitted;

/** The wait for a slot is not one for a lock, so a signal ends it but a timeout does not count it. */
export function* takeSlot(path: string, signal: AbortSignal | undefined): Steps<Slot> {
  const slot = slots.get(path) ?? new Slot(path);
  const isNew = slot.users++ === 0;
  if (isNew && admitted < slotLimit()) slot.admit();
  if (slot.state !== 'pending') return slot;
  if (isNew) pending.push(slot);

  const admission = {
    now: () => slot.admit(),
    later(resolve: (admitted: boolean) => void, reject: (error: unknown) => void) {
      watchForStall(STALL_MS);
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
