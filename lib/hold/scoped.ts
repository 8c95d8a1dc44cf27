// The scoped calls: acquire, run a callback, release. The blocking ones run the same steps.
import { checkOptions, isFunction } from '../base/arguments';
import { ignoreErrors } from '../base/disk';
import { yieldStep } from '../base/pace';
import { awaitResult, promiseInBlockingCall, runAsync, runSync, type Steps } from '../base/steps';
import {
  Acquisition,
  type Lockable,
  type Mode,
  MUTEX_AND_WAIT_CHECKS,
  MUTEX_CHECKS,
  type MutexOptions,
  type Target,
  toTarget,
  Wait,
  type WaitOptions,
} from '../lock';
import { FileHold } from './hold';
import { findScope, join, runInScope, ScopeHold } from './reentrant';
import type { Hold } from './types';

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
  const hold = new (reentrant ? ScopeHold : FileHold)(acquisition, wait.defaultTimeout);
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

/** An async function is refused before it has run at all, since most of it would run unlocked. */
export function checkBlockingCallback(fn: unknown, name: string): void {
  isFunction(fn, name);
  if (Object.prototype.toString.call(fn) === '[object AsyncFunction]')
    throw promiseInBlockingCall();
}

function* withFileLock<T>(
  file: Lockable,
  mode: Mode,
  fn: Callback<T>,
  options: Options = {},
  blocking = false,
): Steps<T> {
  (blocking ? checkBlockingCallback : isFunction)(fn, 'fn');
  checkOptions(options, blocking ? MUTEX_CHECKS : MUTEX_AND_WAIT_CHECKS);
  return yield* withHold(toTarget(file, options), mode, new Wait(options), fn, options);
}

/**
 * Runs `fn` under the exclusive lock, releases it, and passes on the result or the error. A call
 * inside another on the same file waits for the outer one, unless both are `reentrant`. Rejects
 * with `ELOST` if a lease is known to have run out, and `fn` neither met that error nor looked at
 * `hold.lost`.
 */
export function withLock<T>(file: Lockable, fn: Callback<T>, options?: Options): Promise<T> {
  return runAsync(withFileLock(file, 'exclusive', fn, options));
}

/** Like {@link withLock}, under a shared lock. */
export function withRLock<T>(file: Lockable, fn: Callback<T>, options?: Options): Promise<T> {
  return runAsync(withFileLock(file, 'shared', fn, options));
}

/** Like {@link withLock}, but blocks the thread. `fn` must not return a promise. */
export function withLockSync<T>(file: Lockable, fn: (hold: Hold) => T, options?: MutexOptions): T {
  return runSync(withFileLock(file, 'exclusive', fn, options, true));
}

/** Like {@link withRLock}, but blocks the thread. `fn` must not return a promise. */
export function withRLockSync<T>(file: Lockable, fn: (hold: Hold) => T, options?: MutexOptions): T {
  return runSync(withFileLock(file, 'shared', fn, options, true));
}
