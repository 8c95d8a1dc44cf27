// Each protocol is written once, as a generator that yields a step wherever it may have to wait.
// `runSync` runs it for the blocking calls and the tries, and `runAsync` on the event loop.
//
// An interrupted protocol has INTERRUPTED thrown into it, once. Its `finally` blocks then give back
// whatever it had taken.
import { clearImmediate, clearTimeout, clock, defer, setImmediate, setTimeout } from './timers';

/** What a step fails with when it is cancelled, or when a blocking call's deadline passes. */
export const INTERRUPTED = Symbol('interrupted');

/** Asks a step to end. The step still settles: with INTERRUPTED, unless it has finished first. */
export type Cancel = () => void;

export interface Step<T> {
  /** Does the work on this thread. */
  now(deadline: number): T;
  /** Starts the work, and may call back at once. A step that returns no Cancel runs to its end. */
  later(resolve: (value: T) => void, reject: (error: unknown) => void): Cancel | void;
}

export type Steps<T> = Generator<Step<unknown>, T, unknown>;

/** Called whenever a blocking call is about to put its thread to sleep. */
export const beforeBlocking = new Set<() => void>();

export function* perform<T>(step: Step<T>): Steps<T> {
  return (yield step) as T;
}

export function toPromise<T>(step: Step<T>): Promise<T> {
  return new Promise((resolve, reject) => void step.later(resolve, reject));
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

/** The steps go on in their caller's async context, and never inside the call that woke them. */
export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  let next = steps.next();
  while (!next.done) {
    let value;
    try {
      value = await toPromise(next.value);
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(value);
  }
  return next.value;
}

/** Runs steps on the event loop with no promise between them, so that they can be interrupted. */
export class Task<T> {
  #cancel: Cancel | void = undefined;
  #interruption: 'none' | 'requested' | 'delivered' = 'none';

  constructor(
    private readonly steps: Steps<T>,
    private readonly resolve: (value: T) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  start(): Cancel {
    this.#resume(false, undefined);
    return () => this.interrupt();
  }

  /** Takes effect at the next step that can be cancelled. The steps may finish before that. */
  interrupt(): void {
    if (this.#interruption !== 'none') return;
    this.#interruption = 'requested';
    this.#cancel?.();
  }

  #resume(failed: boolean, value: unknown): void {
    for (;;) {
      if (value === INTERRUPTED) this.#interruption = 'delivered';
      let next;
      try {
        next = failed ? this.steps.throw(value) : this.steps.next(value);
      } catch (error) {
        return this.reject(error);
      }
      if (next.done) return this.resolve(next.value);

      // A step that settles at once goes round this loop, which keeps the stack flat.
      let settled = false;
      let suspended = false;
      const settle = (isError: boolean, result: unknown): void => {
        if (settled) return;
        settled = true;
        this.#cancel = undefined;
        failed = isError;
        value = result;
        if (suspended) this.#resume(isError, result);
      };
      try {
        const cancel = next.value.later(
          (result) => settle(false, result),
          (error) => settle(true, error),
        );
        if (!settled) this.#cancel = cancel;
        if (this.#interruption === 'requested') this.#cancel?.();
      } catch (error) {
        settle(true, error);
      }
      suspended = !settled;
      if (suspended) return;
    }
  }
}

/** Many steps as one. Cancelling it interrupts them, and it settles when they have cleaned up. */
export function interruptible<T>(steps: Steps<T>): Step<T> {
  return {
    now: (deadline) => runSync(steps, deadline),
    later: (resolve, reject) => new Task(steps, resolve, reject).start(),
  };
}

/**
 * Many steps as one. Cancelling it ends it at once, and leaves them to clean up. If they finish
 * before the interruption reaches them, `undo` is called.
 */
export function detached<T>(steps: Steps<T>, undo: (late: T) => void): Step<T> {
  return {
    now: (deadline) => runSync(steps, deadline),
    later(resolve, reject) {
      let cancelled = false;
      const finish = (value: T) => (cancelled ? undo(value) : resolve(value));
      const interrupt = new Task(steps, finish, (error) => cancelled || reject(error)).start();
      return () => {
        cancelled = true;
        interrupt();
        reject(INTERRUPTED);
      };
    },
  };
}

/** Settles as the first of these steps does, and cancels the others. It has no blocking form. */
export function firstOf<T>(steps: Step<T>[]): Step<T | undefined> {
  return {
    now: () => undefined,
    later(resolve, reject) {
      const cancels: (Cancel | void)[] = [];
      let settled = false;
      const settle = <V>(report: (value: V) => void, value: V) => {
        if (settled) return;
        settled = true;
        for (const cancel of cancels) cancel?.();
        report(value);
      };
      const fail = (error: unknown) => settle(reject, error);
      for (const step of steps) {
        if (!settled) cancels.push(step.later((value) => settle(resolve, value), fail));
      }
      return () => fail(INTERRUPTED);
    },
  };
}

/** Interrupts the steps after `ms`, and then has the result undefined. */
export function within<T>(ms: number, steps: Steps<T>): Steps<T | undefined> {
  return perform({
    ...firstOf<T | void>([interruptible(steps), interruptible(sleep(ms))]),
    now(deadline) {
      const end = clock() + ms;
      try {
        return runSync(steps, Math.min(deadline, end));
      } catch (error) {
        if (error !== INTERRUPTED || deadline <= end) throw error;
      }
    },
  }) as Steps<T | undefined>;
}

/** Steps that neither an interruption nor a deadline cuts short. */
export function shielded<T>(steps: Steps<T>): Steps<T> {
  return perform({
    now: () => runSync(steps),
    later: (resolve, reject) => void new Task(steps, resolve, reject).start(),
  });
}

/** Returns whether the steps are being run by a blocking call. */
export function isBlocking(): Steps<boolean> {
  return perform({ now: () => true, later: (resolve) => resolve(false) });
}

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}

export const NO_PROMISE =
  'the callback of a blocking call must not return a promise, which would outlast the lock; ' +
  'use the function without Sync in its name';

/** Like `await`, for what a user's callback has returned. */
export function* awaitResult<T>(result: T | PromiseLike<T>): Steps<T> {
  if (!isThenable(result)) return result;
  const promise = Promise.resolve(result);
  return yield* perform<T>({
    now() {
      // It will probably fail for want of the lock, and the TypeError says why.
      promise.catch(() => {});
      throw new TypeError(NO_PROMISE);
    },
    later: (resolve, reject) => void promise.then(resolve, reject),
  });
}

export function sleep(ms: number): Steps<void> {
  return perform<void>({
    now(deadline) {
      const left = deadline - clock();
      if (left <= 0) throw INTERRUPTED;
      for (const listener of beforeBlocking) listener();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Math.min(ms, left));
    },
    later(resolve, reject) {
      const timer = setTimeout(resolve, ms);
      return () => {
        clearTimeout(timer);
        reject(INTERRUPTED);
      };
    },
  });
}

/** Lets the event loop take a turn. */
export function nextTurn(): Steps<void> {
  return perform<void>({
    now(deadline) {
      if (clock() >= deadline) throw INTERRUPTED;
    },
    later(resolve, reject) {
      const immediate = setImmediate(resolve);
      return () => {
        clearImmediate(immediate);
        reject(INTERRUPTED);
      };
    },
  });
}

/** Lets the caller go on first. */
export function nextMicrotask(): Steps<void> {
  return perform<void>({ now() {}, later: defer });
}
