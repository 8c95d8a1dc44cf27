// Every protocol is written once, as a generator of steps, and can then be run in two ways:
// blocking, for the `…Sync` and `try…` calls, or on the event loop.
import { performance } from 'node:perf_hooks';
import { clearImmediate, clearTimeout, setImmediate, setTimeout } from 'node:timers';

export type Cancel = () => void;

export interface Step<T> {
  /** Blocks. A step that waits for somebody else throws EXPIRED at the deadline. */
  now(deadline: number): T;
  /** Only a step that returns a Cancel can be interrupted. */
  later(resolve: (value: T) => void, reject: (error: unknown) => void): Cancel | void;
}

export type Steps<T> = Generator<Step<unknown>, T, unknown>;

/** Thrown into steps whose time is up. */
export const EXPIRED = Symbol('expired');

/** Milliseconds on a monotonic clock. */
export const clock = (): number => performance.now();

export function* perform<T>(step: Step<T>): Steps<T> {
  return (yield step) as T;
}

export function runSync<T>(steps: Steps<T>, deadline = Infinity): T {
  let next = steps.next();
  while (!next.done) {
    let value;
    try {
      value = next.value.now(deadline);
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(value);
  }
  return next.value;
}

/** Runs steps on the event loop. It goes on synchronously for as long as they let it. */
export class Task<T> {
  #stop: ((reason: unknown) => void) | undefined;
  #interruption: { reason: unknown; delivered: boolean } | undefined;

  constructor(
    private readonly steps: Steps<T>,
    private readonly resolve: (value: T) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  start(): void {
    this.#resume(false, undefined);
  }

  /**
   * Throws `reason` into the steps at their next interruptible one; they may finish before that.
   * Only the first call counts, so the cleaning up that follows runs to its end.
   */
  interrupt(reason: unknown): void {
    this.#interruption ??= { reason, delivered: false };
    this.#deliver();
  }

  #deliver(): void {
    if (!this.#stop || this.#interruption?.delivered !== false) return;
    this.#interruption.delivered = true;
    this.#stop(this.#interruption.reason);
  }

  #resume(failed: boolean, value: unknown): void {
    for (;;) {
      let next;
      try {
        next = failed ? this.steps.throw(value) : this.steps.next(value);
      } catch (error) {
        return this.reject(error);
      }
      if (next.done) return this.resolve(next.value);

      let settled = false;
      let suspended = false;
      const settle = (isError: boolean, result: unknown): void => {
        if (settled) return;
        settled = true;
        this.#stop = undefined;
        failed = isError;
        value = result;
        if (suspended) this.#resume(isError, result);
      };
      try {
        const cancel = next.value.later(settle.bind(null, false), settle.bind(null, true));
        if (cancel && !settled) {
          this.#stop = (reason) => {
            cancel();
            settle(true, reason);
          };
          this.#deliver();
        }
      } catch (error) {
        settle(true, error);
      }
      suspended = !settled;
      if (suspended) return;
    }
  }
}

export function runAsync<T>(steps: Steps<T>): Promise<T> {
  return new Promise((resolve, reject) => new Task(steps, resolve, reject).start());
}

/** Steps that neither an interruption nor a deadline cuts short. */
export function shielded<T>(steps: Steps<T>): Steps<T> {
  return perform({
    now: () => runSync(steps),
    later: (resolve, reject) => new Task(steps, resolve, reject).start(),
  });
}

/** Steps that run to their end, even if the caller is interrupted and goes on without them. */
export function detached<T>(steps: Steps<T>): Steps<T> {
  return perform({
    now: () => runSync(steps),
    later(resolve, reject) {
      new Task(steps, resolve, reject).start();
      return () => {};
    },
  });
}

export function sleep(ms: number): Steps<void> {
  return perform<void>({
    now(deadline) {
      const left = deadline - clock();
      if (left <= 0) throw EXPIRED;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Math.min(ms, left));
    },
    later(resolve) {
      const timer = setTimeout(resolve, ms);
      return () => clearTimeout(timer);
    },
  });
}

/** Lets the event loop take a turn in the middle of long work. */
export function nextTurn(): Steps<void> {
  return perform<void>({
    now(deadline) {
      if (clock() >= deadline) throw EXPIRED;
    },
    later(resolve) {
      const immediate = setImmediate(resolve);
      return () => clearImmediate(immediate);
    },
  });
}
