// When to pause. Inline locking never returns to the event loop by itself, and takes a lock back
// sooner than a waiter in another process can wake; and a loop that polls has to back off.
import { nextTurn, sleep, type Steps } from './steps';
import { clock, RESOLVED, setImmediate } from './timers';

const SLICE_MS = 10;

/** Long enough for another process's waiter to wake and take the lock. */
export const REST_MS = 1;

/** Tells a queue that has been served without a break when to leave the lock free for a moment. */
export class Pacer {
  #since: number | undefined;

  mustRest(): boolean {
    const now = clock();
    if (now - (this.#since ??= now) < SLICE_MS) return false;
    this.reset();
    return true;
  }

  reset(): void {
    this.#since = undefined;
  }
}

const CALLS_PER_LOOK = 8;

let watchedSince = -Infinity;
let turned = true;
let unwatched = 0;

/** Whether inline work has kept the event loop from turning for a whole slice. */
export function loopIsStarved(): boolean {
  // Watching the loop costs more than a lock does, so it is done once in a slice; and after a
  // pause, so does reading the clock.
  if (turned && ++unwatched % CALLS_PER_LOOK !== 0) return false;
  const now = clock();
  if (now - watchedSince <= SLICE_MS) return false;
  if (!turned) return true;
  watchedSince = now;
  turned = false;
  setImmediate(() => (turned = true));
  return false;
}

/** Resolves at once, or after a turn of the event loop if that is overdue. */
export function yieldIfStarved(): Promise<void> {
  return loopIsStarved() ? new Promise((resolve) => setImmediate(resolve)) : RESOLVED;
}

/** The same as a step. A blocking call goes straight on. */
export function* yieldStep(): Steps<void> {
  if (loopIsStarved()) yield* nextTurn();
}

/** The pauses of a loop that polls. They double, and vary so that rivals do not stay in step. */
export class Backoff {
  /** All in ms. `patience` is for the pauses together. */
  constructor(
    private next: number,
    private readonly longest: number,
    private patience = Infinity,
  ) {}

  /** Returns false, at once, when the patience has run out. */
  *pause(atLeast = 0): Steps<boolean> {
    if (this.patience <= 0) return false;
    const ms = Math.max(this.next, atLeast) * (0.5 + Math.random() / 2);
    this.next = Math.min(2 * this.next, this.longest);
    this.patience -= ms;
    yield* sleep(ms);
    return true;
  }
}
