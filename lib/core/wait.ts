// The limits that a caller has put on one call: its signal, its timeout and its `onWait`.
//
// They apply only while it waits, and so never cut short the work that is done under a lock. One
// call may wait several times, one after another, and those waits share its deadline.
import { AsyncResource } from 'node:async_hooks';
import { keepAlive } from '../backends/addon';
import type { Mode, Target, WaitPolicy } from '../backends/backend';
import { INTERRUPTED, runAsync, runSync, type Step } from '../base/steps';
import { clearTimeout, clock, defer, setTimeout } from '../base/timers';
import { lockedError, refuse } from './holders';
import type { WaitOptions } from './options';
import { unwatch, type Wanted, watch, type Watched } from './watchdog';

/** A free lock can take a moment off the event loop, which a tiny timeout must not call busy. */
const GRACE_MS = 25;
const MAX_TIMER_MS = 2 ** 31 - 1;

// One listener for each signal: an EventTarget warns at the eleventh, and adds each in linear time.
const waitsOn = new WeakMap<AbortSignal, Set<Wait>>();

function onAbort(this: AbortSignal): void {
  for (const wait of waitsOn.get(this) ?? []) wait.abort(this.reason);
}

/** Something that is being waited for, and can be made to fail with INTERRUPTED. */
export interface Pending extends Wanted {
  cancel(): void;
}

export class Wait implements WaitPolicy {
  readonly timeout: number;
  readonly canWait: boolean;
  readonly signal: AbortSignal | undefined;
  /** Whether the lock has been found busy. */
  blocked = false;
  /** Called before each wait, which it can prevent by throwing. */
  beforeBlocking: (() => void) | undefined;
  readonly #onWait: (() => void) | undefined;
  /** Whether the caller has given none of the three options, and so has not thought of waiting. */
  readonly #unlimited: boolean;
  #deadline: number | undefined;
  #abort: { reason: unknown } | undefined;
  #pending: Pending | undefined;
  #watched: Watched | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    { signal, timeout, onWait }: WaitOptions,
    /** That of the object on which the call was made. */
    readonly defaultTimeout?: number,
  ) {
    timeout ??= defaultTimeout;
    this.timeout = timeout ?? Infinity;
    this.canWait = this.timeout > 0;
    this.signal = signal;
    // Another task's call may be the one that finds the lock busy.
    const context = onWait && new AsyncResource('fs-mutex wait');
    this.#onWait = onWait && (() => context?.runInAsyncScope(onWait));
    this.#unlimited = timeout === undefined && !signal && !onWait;
  }

  /** If so, the call fails with `reason`, which is the caller's own and may have any `code`. */
  get aborted(): boolean {
    if (this.signal?.aborted) this.#abort ??= { reason: this.signal.reason };
    return this.#abort !== undefined;
  }

  get reason(): unknown {
    return this.#abort?.reason;
  }

  abort(reason: unknown): void {
    this.#abort ??= { reason };
    this.#pending?.cancel();
  }

  onBlocked(): void {
    const first = !this.blocked;
    this.blocked = true;
    if (first && this.#timer && this.timeout < GRACE_MS) this.#setTimer();
    // Later, so that it can use the caller's promise and never finds a queue half changed.
    if (first && this.#onWait) defer(() => this.#callOnWait());
    this.beforeBlocking?.();
  }

  #callOnWait(): void {
    try {
      this.#onWait?.();
    } catch (error) {
      this.abort(error);
    }
  }

  /**
   * Puts the limits on a step that waits for the lock on `target`. Its result of undefined, for a
   * busy lock, becomes ELOCKED, and so does the deadline.
   */
  limit<T>(step: Step<T | undefined>, target: Target, mode: Mode): Step<T> {
    return {
      now: () => this.block((deadline) => step.now(deadline), target, mode),
      later: (resolve, reject) => this.start(step, resolve, reject, { target, mode }),
    };
  }

  /** The blocking form of `limit`. */
  block<T>(attempt: (deadline: number) => T | undefined, target: Target, mode: Mode): T {
    if (this.aborted) throw this.reason;
    try {
      const result = attempt(this.#startClock());
      if (result !== undefined) return result;
    } catch (error) {
      if (error !== INTERRUPTED) throw error;
    }
    return runSync(refuse(target, mode, this.timeout));
  }

  /** The other form. A wait that is not for a file's lock has no `wanted`. */
  start<T>(
    step: Step<T | undefined>,
    resolve: (result: T) => void,
    reject: (error: unknown) => void,
    wanted: Wanted = {},
  ): void {
    if (this.aborted) return reject(this.reason);
    let settled = false;
    const onError = (error: unknown) => {
      settled = true;
      this.fail(error, wanted, reject);
    };
    const cancel = step.later((result) => {
      if (result === undefined) return onError(INTERRUPTED);
      settled = true;
      this.disarm();
      resolve(result);
    }, onError);
    // Not by spreading `wanted`, for which V8 would make a new hidden class each time.
    if (cancel && !settled) this.arm({ target: wanted.target, mode: wanted.mode, cancel });
  }

  /** Ends a wait with an error. INTERRUPTED stands for the abort's reason, or else for ELOCKED. */
  fail(error: unknown, { target, mode }: Wanted, reject: (error: unknown) => void): void {
    this.disarm();
    if (error !== INTERRUPTED) reject(error);
    else if (this.aborted) reject(this.reason);
    else if (target && mode) runAsync(refuse(target, mode, this.timeout)).catch(reject);
    else reject(lockedError('', this.timeout, [{ mode: 'exclusive', pid: process.pid }]));
  }

  /** Returns the deadline. */
  #startClock(): number {
    const timed = this.canWait && this.timeout < Infinity;
    return (this.#deadline ??= timed ? clock() + this.timeout : Infinity);
  }

  /** From now until `disarm`, an abort or the deadline cancels what is pending. */
  arm(pending: Pending): void {
    // A listener on another hold's `lost` may have aborted it since the start.
    if (this.aborted) return pending.cancel();
    this.#pending = pending;
    if (this.#unlimited) this.#watched = watch(pending);
    // Behind a hold of this thread, nothing else would keep the event loop alive.
    keepAlive(true);
    if (this.#startClock() < Infinity) this.#setTimer();
    const { signal } = this;
    if (!signal) return;
    let waits = waitsOn.get(signal);
    if (!waits) {
      waitsOn.set(signal, (waits = new Set()));
      signal.addEventListener('abort', onAbort);
    }
    waits.add(this);
  }

  disarm(): void {
    if (!this.#pending) return;
    if (this.#watched) unwatch(this.#watched);
    this.#pending = this.#watched = undefined;
    keepAlive(false);
    if (this.#timer) clearTimeout(this.#timer);
    this.#timer = undefined;
    const { signal } = this;
    const waits = signal && waitsOn.get(signal);
    if (!signal || !waits?.delete(this) || waits.size > 0) return;
    waitsOn.delete(signal);
    signal.removeEventListener('abort', onAbort);
  }

  #setTimer(): void {
    const end = this.#startClock() + (this.blocked ? 0 : Math.max(0, GRACE_MS - this.timeout));
    // Timers go by the time at which the loop's turn began, and so can fire early.
    const fire = () => (clock() < end ? this.#setTimer() : this.#pending?.cancel());
    clearTimeout(this.#timer);
    this.#timer = setTimeout(fire, Math.min(Math.max(Math.ceil(end - clock()), 1), MAX_TIMER_MS));
  }
}
