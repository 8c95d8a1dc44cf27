// The `retries` option, read as the `retry` package reads it.
import type { RetryOptions } from './options';

/** About 25 days. A timer for more would fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** A longer schedule counts as endless, rather than being added up. */
const MAX_PAUSES = 1e6;

export class Schedule {
  readonly unref: boolean;
  readonly #options: RetryOptions;
  readonly #listed: number[] | undefined;
  readonly #length: number;
  readonly #limit: number;

  constructor(retries: number | RetryOptions | number[]) {
    if (Array.isArray(retries)) this.#listed = retries;
    const options = typeof retries === 'number' ? { retries } : (retries as RetryOptions);
    const { forever, minTimeout = 1000, maxTimeout = Infinity, maxRetryTime, unref } = options;
    if (minTimeout > maxTimeout) throw new Error('minTimeout is greater than maxTimeout');
    // `{ retries: undefined }` means none there.
    const count = (Object.hasOwn(options, 'retries') ? options.retries : 10) ?? 0;
    this.#options = options;
    this.#length = this.#listed?.length ?? (count > 0 ? Math.ceil(count) : forever ? 1 : 0);
    this.#limit = maxRetryTime || Infinity;
    this.unref = Boolean(unref);
  }

  /** The pause after so many earlier ones, `elapsed` ms from the start; undefined at the end. */
  pause(index: number, elapsed: number): number | undefined {
    const {
      factor = 2,
      forever,
      maxTimeout = Infinity,
      minTimeout = 1000,
      randomize,
    } = this.#options;
    if (elapsed >= this.#limit || (index >= this.#length && !forever)) return undefined;
    const step = index % this.#length;
    const spread = randomize ? 1 + Math.random() : 1;
    const ms = this.#listed?.[step] ?? Math.min(spread * minTimeout * factor ** step, maxTimeout);
    return ms >= 1 ? Math.min(Math.round(ms), LONGEST_TIMER_MS) : 1;
  }

  /** All the pauses together, in ms. */
  total(): number {
    const endless = this.#options.forever || this.#length > MAX_PAUSES;
    if (endless && this.#limit > LONGEST_TIMER_MS) return Infinity;
    let sum = 0;
    for (let index = 0, ms; (ms = this.pause(index, sum)) !== undefined; index++) sum += ms;
    return sum;
  }
}
