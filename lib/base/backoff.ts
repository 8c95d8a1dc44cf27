import { sleep, type Steps } from './steps';

/** The pauses of a loop that polls. They double, and vary so that rivals do not stay in step. */
export class Backoff {
  #next: number;
  #total = 0;

  /** All in ms. `patience` is for the pauses together. */
  constructor(
    first: number,
    private readonly longest: number,
    private readonly patience = Infinity,
  ) {
    this.#next = first;
  }

  /** Returns false, at once, when the patience has run out. */
  *pause(atLeast = 0): Steps<boolean> {
    if (this.#total >= this.patience) return false;
    const ms = Math.max(this.#next, atLeast) * (0.5 + Math.random() / 2);
    this.#next = Math.min(2 * this.#next, this.longest);
    this.#total += ms;
    yield* sleep(ms);
    return true;
  }
}
