// The scoped calls: acquire, run a callback, release. The blocking ones run the same steps.
import type { Mode, Target } from '../backends';
import { checkOptions, isFunction } from '../base/arguments';
import { ignoreErrors } from '../base/errors';
import { yieldStep } from '../base/pace';
import { awaitResult, NO_PROMISE, runAsync, runSync, type Steps } from '../base/steps';
import { Acquisition, MUTEX_AND_WAIT_CHECKS, MUTEX_CHECKS, toTarget, Wait } from '../lock';
import type { Lockable, MutexOptions, WaitOptions } from '../lock';
import { FileHold, type Hold } from './hold';
import { findScope, join, runInScope, ScopeHold } from './reentrant';

export type Callback<T, H = Hold> = (hold: H) => T | Promise<T>;

type ScopeOptions = { reentrant?: boolean | undefined; priority?: number | undefined };
type Options = MutexOptions & WaitOptions;

export function* withHold<T>(
  target: Target,
  mode: Mode,
  wait: Wait,
  fn: Callback<T>,
  { reentrant, priority }: ScopeOptions = {},
): Steps<T> {
  const outer = reentrant ? yield* findScope(target) : undefined;
  if (outer) {
    const hold = join(outer, mode, wait);
    return yield* runHolding(hold, runInScope(hold, fn, { outer, mode, wait }));
  }
  const acquisition = new Acquisition(target);
  const hold = new (reentrant ? ScopeHold : FileHold)(acquisition);
  const callback = hold instanceof ScopeHold ? runInScope(hold, fn) : call(fn, hold);
  yield acquisition.acquire(mode, wait, priority);
  return yield* runHolding(hold, callback);
}

/** The same for a hold that is got in some other way. */
export function* withTaken<H extends FileHold, T>(taking: Steps<H>, fn: Callback<T, H>): Steps<T> {
  const hold = yield* taking;
  return yield* runHolding(hold, call(fn, hold));
}

function* call<H, T>(fn: Callback<T, H>, hold: H): Steps<T> {
  return yield* awaitResult(fn(hold));
}

/** The callback's own error comes first, then a loss that it has not heard of, then the unlock's. */
function* runHolding<T>(hold: FileHold, callback: Steps<T>): Steps<T> {
  try {
    hold.acquisition.enter();
    const result = yield* callback;
    if (hold.acquisition.unnoticedLoss) throw hold.acquisition.unnoticedLoss;
    yield* hold.release();
    return result;
  } catch (error) {
    yield* ignoreErrors(hold.release());
    throw error;
  } finally {
    yield* yieldStep();
  }
}

export type Kind = 'async' | 'blocking';

/** A blocking call refuses an async function before it has run, as most of it would run unlocked. */
export function checkCallback(kind: Kind, fn: unknown, name: string): void {
  isFunction(fn, name);
  const tag = (fn as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
  if (kind === 'blocking' && tag === 'AsyncFunction') throw new TypeError(NO_PROMISE);
}

function* scoped<T>(kind: Kind, file: Lockable, mode: Mode, fn: Callback<T>, given?: Options) {
  checkCallback(kind, fn, 'fn');
  checkOptions(given, kind === 'blocking' ? MUTEX_CHECKS : MUTEX_AND_WAIT_CHECKS);
  // Here `timeout` is for this wait alone, and not for a later upgrade's.
  const target = { ...toTarget(file, given), timeout: undefined };
  return yield* withHold(target, mode, new Wait(given), fn, given);
}

/**
 * Runs `fn` under the exclusive lock, releases it, and passes on the result or the error. A call
 * inside another on the same file waits for the outer one, unless both are `reentrant`. Rejects
 * with `ELOST` if a lease is known to have run out, and `fn` neither met that error nor looked at
 * `hold.lost`.
 */
export function withLock<T>(file: Lockable, fn: Callback<T>, options?: Options): Promise<T> {
  return runAsync(scoped('async', file, 'exclusive', fn, options));
}

/** Like {@link withLock}, under a shared lock. */
export function withRLock<T>(file: Lockable, fn: Callback<T>, options?: Options): Promise<T> {
  return runAsync(scoped('async', file, 'shared', fn, options));
}

/** Like {@link withLock}, but blocks the thread. `fn` must not return a promise. */
export function withLockSync<T>(file: Lockable, fn: (hold: Hold) => T, options?: MutexOptions): T {
  return runSync(scoped('blocking', file, 'exclusive', fn, options));
}

/** Like {@link withRLock}, but blocks the thread. `fn` must not return a promise. */
export function withRLockSync<T>(file: Lockable, fn: (hold: Hold) => T, options?: MutexOptions): T {
  return runSync(scoped('blocking', file, 'shared', fn, options));
}
