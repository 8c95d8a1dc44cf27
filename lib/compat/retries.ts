// The `retries` option, read as the `retry` package reads it.
import { clock } from '../base/timers';
import type lockfile from '.';

type RetryOptions = lockfile.RetryOptions;

/** About 25 days. A timer for more would fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** Adding up more pauses than this would stall the event loop. */
const MAX_ADDED = 1000;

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
    const { factor = 2, maxTimeout = Infinity, minTimeout = 1000 } = this.#options;
    const { forever, randomize } = this.#options;
    if (elapsed >= this.#limit || (index >= this.#length && !forever)) return undefined;
    const step = index % this.#length;
    const spread = randomize ? 1 + Math.random() : 1;
    const ms = this.#listed?.[step] ?? Math.min(spread * minTimeout * factor ** step, maxTimeout);
    return ms >= 1 ? Math.min(Math.round(ms), LONGEST_TIMER_MS) : 1;
  }

  /** All the pauses together, in ms. */
  total(): number {
    let sum = 0;
    for (let index = 0, ms; (ms = this.pause(index, sum)) !== undefined; index++) {
      if (this.#options.forever && (this.#limit === Infinity || index === MAX_ADDED)) {
        return this.#limit;
      }
      if (index === MAX_ADDED && !this.#listed) {
        const longest = Math.max(ms, this.pause(this.#length - 1, 0) ?? 0);
        return Math.min(sum + (this.#length - index) * longest, this.#limit);
      }
      sum += ms;
    }
    return sum;
  }
}

/** The end of a wait. As in proper-lockfile, a test's fake timers can bring it forward. */
export class Deadline {
  readonly signal: AbortSignal | undefined;
  readonly #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly end: number,
    reason: () => Error,
  ) {
    if (this.left() > LONGEST_TIMER_MS) return;
    const controller = new AbortController();
    this.signal = controller.signal;
    this.#timer = setTimeout(() => controller.abort(reason()), this.left());
    this.#timer.unref?.();
  }

  left(): number {
    return this.signal?.aborted ? 0 : Math.max(this.end - clock(), 0);
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}
