// The limits that a caller has put on one call: its signal, its timeout and its `onWait`.
//
// They apply only while it waits, and so never cut short the work that is done under a lock. One
// call may wait several times, one after another, and those waits share its deadline.
import { AsyncResource } from 'node:async_hooks';
import { keepAlive, type Mode, type Target } from '../backends';
import { checkOptions } from '../base/arguments';
import type { Holder } from '../base/errors';
import { type Cancel, INTERRUPTED, runAsync, runSync, type Step, type Steps } from '../base/steps';
import { clearTimeout, clock, idleTime, RESOLVED, setImmediate, setTimeout } from '../base/timers';
import type { WaitPolicy } from '../base/wait-list';
import { refusal } from './holders';
import { SYNC_WAIT_CHECKS, toWaitOptions, type WaitArgument, type WaitOptions } from './options';
import { nextMoment, watch, watched } from './own-locks';

// After the deadline, the file system gets this long to say whether the lock is busy. A busy event
// loop cannot take its answers, so of each period only the idle part counts, or else an eighth.
const GRACE_MS = 200;
const PERIOD_MS = 25;
const MAX_TIMER_MS = 2 ** 31 - 1;

// One listener for each signal: an EventTarget warns at the eleventh, and adds each in linear time.
const waitsOn = new WeakMap<AbortSignal, Set<Wait>>();

function onAbort(this: AbortSignal): void {
  for (const wait of waitsOn.get(this) ?? []) wait.abort(this.reason);
}

/** The lock that a wait is for, which its error and its warning name. */
export interface Wanted {
  /** Undefined if it is not a file's. */
  readonly target: Target | undefined;
  readonly mode: Mode;
  /** Who holds it, if the target's backend cannot tell. */
  readonly holders?: () => Steps<Holder[]>;
  /** Whether the wait is only behind a call that has yet to hear from the file system. */
  readonly unanswered?: boolean;
}

export class Wait implements WaitPolicy {
  readonly timeout: number;
  readonly canWait: boolean;
  readonly signal: AbortSignal | undefined;
  /** Whether a lock has been found busy. */
  blocked = false;
  /** Why it has been aborted. It is the caller's own, and may have any `code`. */
  reason: unknown;
  readonly madeAt = nextMoment();
  readonly #onWait: (() => unknown) | undefined;
  /** Whether the caller has given none of the three options, and so has not thought of waiting. */
  readonly #unlimited: boolean;
  #deadline: number | undefined;
  #aborted = false;
  // The rest is about the step that is being waited for.
  #cancel: Cancel | undefined;
  #wanted: Wanted | undefined;
  #busy = false;
  #timer: NodeJS.Timeout | undefined;

  /** `defaultTimeout` is that of the object on which the call was made. */
  constructor({ signal, timeout, onWait }: WaitOptions = {}, defaultTimeout?: number) {
    timeout ??= defaultTimeout;
    this.timeout = timeout ?? Infinity;
    this.canWait = this.timeout > 0;
    this.signal = signal;
    // Another task's call may be the one that finds the lock busy.
    const context = onWait && new AsyncResource('fs-mutex wait');
    this.#onWait = onWait && (() => context?.runInAsyncScope(onWait));
    this.#unlimited = timeout === undefined && !signal && !onWait;
  }

  /** From a caller's argument, which it checks. */
  static of(given: WaitArgument | undefined, defaultTimeout?: number): Wait {
    return new Wait(toWaitOptions(given), defaultTimeout);
  }

  static ofBlocking(given: WaitOptions = {}, defaultTimeout?: number): Wait {
    checkOptions(given, SYNC_WAIT_CHECKS);
    return new Wait(given, defaultTimeout);
  }

  get aborted(): boolean {
    if (this.#aborted || !this.signal?.aborted) return this.#aborted;
    this.reason = this.signal.reason;
    return (this.#aborted = true);
  }

  abort(reason: unknown): void {
    if (!this.#aborted) [this.#aborted, this.reason] = [true, reason];
    this.#cancel?.();
  }

  onBlocked(): void {
    // Later, so that it can use the caller's promise and never finds a queue half changed.
    if (!this.blocked && this.#onWait) RESOLVED.then(this.#onWait).catch((why) => this.abort(why));
    const wasBusy = this.#busy;
    this.blocked = this.#busy = true;
    if (this.#timer && !wasBusy && clock() >= this.#startClock()) this.#setTimer(0, () => GRACE_MS);
  }

  /**
   * Puts the limits on a step that waits for a lock. Its result of undefined, for a busy lock,
   * becomes ELOCKED, and so does the deadline.
   */
  limit<T>(step: Step<T | undefined>, wanted: Wanted): Step<T> {
    return {
      now: () => this.#block(step, wanted),
      later: (resolve, reject) => {
        if (this.aborted) return reject(this.reason);
        let settled = false;
        const fail = (error: unknown) => {
          settled = true;
          this.#disarm();
          if (error !== INTERRUPTED) reject(error);
          else if (this.aborted) reject(this.reason);
          else runAsync(refusal(wanted, this)).then(reject, reject);
        };
        this.#busy = false;
        const cancel = step.later((result) => {
          if (result === undefined) return fail(INTERRUPTED);
          settled = true;
          this.#disarm();
          resolve(result);
        }, fail);
        if (cancel && !settled) this.#arm(cancel, wanted);
      },
    };
  }

  #block<T>(step: Step<T | undefined>, wanted: Wanted): T {
    if (this.aborted) throw this.reason;
    try {
      const result = step.now(this.#startClock());
      if (result !== undefined) return result;
    } catch (error) {
      if (error !== INTERRUPTED) throw error;
    }
    throw runSync(refusal(wanted, this));
  }

  /** Returns the deadline. */
  #startClock(): number {
    const timed = this.canWait && this.timeout < Infinity;
    return (this.#deadline ??= timed ? clock() + this.timeout : Infinity);
  }

  /** From now until `disarm`, an abort or the deadline cancels the step. */
  #arm(cancel: Cancel, wanted: Wanted): void {
    // A listener on another hold's `lost` may have aborted it since the start.
    if (this.aborted) return cancel();
    // Behind a hold of this thread, nothing else would keep the event loop alive.
    keepAlive(true);
    this.#cancel = cancel;
    this.#wanted = wanted;
    if (this.#unlimited && wanted.target) watch(this, wanted);
    if (this.#startClock() < Infinity) this.#setTimer(this.#startClock() - clock());
    const { signal } = this;
    if (!signal) return;
    const waits = waitsOn.get(signal) ?? new Set();
    waitsOn.set(signal, waits.add(this));
    if (waits.size === 1) this.#listen(signal, 'addEventListener');
  }

  #disarm(): void {
    if (!this.#cancel) return;
    keepAlive(false);
    watched.delete(this);
    if (this.#timer) clearTimeout(this.#timer);
    this.#cancel = this.#timer = undefined;
    const { signal } = this;
    const waits = signal && waitsOn.get(signal);
    if (waits?.delete(this) && waits.size === 0) this.#listen(signal!, 'removeEventListener');
  }

  /** A signal may be the caller's own imitation. Its error must not reach the queue that calls. */
  #listen(signal: AbortSignal, method: 'addEventListener' | 'removeEventListener'): void {
    try {
      signal[method]('abort', onAbort);
    } catch (error) {
      this.abort(error);
    }
  }

  #setTimer(ms: number, graceUsed = () => 0): void {
    clearTimeout(this.#timer);
    const delay = Math.min(Math.max(Math.ceil(ms), 1), MAX_TIMER_MS);
    this.#timer = setTimeout(() => this.#onTimer(graceUsed()), delay);
  }

  /** ELOCKED has to mean that the lock is busy, or else that its file system does not answer. */
  #onTimer(used: number): void {
    const late = clock() - this.#startClock();
    // Timers go by the time at which the loop's turn began, and so can fire early.
    if (late < 0) return this.#setTimer(-late);
    const unanswered = !this.#busy || this.#wanted?.unanswered;
    // A timer that is late shows that the event loop was blocked, and nothing here could go on.
    if (unanswered ? used < GRACE_MS : used === 0 && late > PERIOD_MS) {
      const idle = idleTime();
      // A process that is stopped looks idle too, so no period counts for more than its length.
      const cost = () => Math.min(Math.max(idleTime() - idle, PERIOD_MS / 8), PERIOD_MS);
      return this.#setTimer(PERIOD_MS, () => used + cost());
    }
    // An answer that has arrived is delivered first.
    const timer = this.#timer;
    setImmediate(() => this.#timer === timer && this.#cancel?.());
  }
}
