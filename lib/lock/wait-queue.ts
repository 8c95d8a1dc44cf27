// The queue within a thread: one for each path, backend and range, with everybody here who holds
// that lock or waits for it.
//
// - Waiters are granted the lock in order, higher priority first. Adjacent readers enter together.
// - Only the first waiter's request goes to the backend, so any number of waiters cost one thread.
// - `dispatch` looks at the queue after a change, and does what its state calls for:
//
//   state        meaning                                    ends when
//   ready        no request is with the backend             the first waiter is grantable
//   trying       the backend is trying for the first        it has a result, or has to wait
//   blocked      the backend waits for another thread       it has a result
//   cancelling   nobody wants that request any more         the backend has given it up
//   resting      the lock is left free for other processes  a millisecond has passed
import { acquire, acquireInline, isPlainKernelLock, sameOptions } from '../backends';
import type { Lock, Mode, OwnerFile, Target } from '../backends';
import { inBackground, succeeds } from '../base/errors';
import { Pacer, REST_MS } from '../base/pace';
import { type Cancel, INTERRUPTED, runSync, type Steps, Task } from '../base/steps';
import { defer, setTimeout } from '../base/timers';
import { type Entry, PriorityQueue, type WaitPolicy } from '../base/wait-list';
import { blockFor, deadlockError, queues, track, untrack, wouldDeadlock } from './own-locks';

/** A backend's lock that this thread has. Readers share one, and so cost one descriptor. */
export class Grant {
  users = 1;
  /** The moment from which a caller's code has run under it. */
  enteredAt = Infinity;
  /** Once a user has had the descriptor itself, its position may have moved, so no other gets it. */
  descriptorGiven = false;
  /** What its exclusive holder has said of itself. */
  info: OwnerFile | undefined;

  constructor(
    readonly queue: WaitQueue,
    readonly target: Target,
    readonly lock: Lock,
    /** Whether it keeps out every other task of this thread. An upgrade sets it in advance. */
    public exclusive: boolean,
  ) {}

  *withdrawInfo(): Steps<void> {
    if (this.info) yield* this.info.remove();
    this.info = undefined;
  }
}

/** What a call asks for. */
interface LockRequest {
  readonly target: Target;
  readonly mode: Mode;
  readonly policy: WaitPolicy;
}

/** A call in the queue. One of its two methods is called, once. */
interface Waiter extends LockRequest {
  /** With undefined if it could not wait and the lock was busy. */
  onResult(grant: Grant | undefined): void;
  onError(error: unknown): void;
}

/** A soft lock has no shared mode. */
const excludes = (target: Target, mode: Mode) => mode === 'exclusive' || target.backend === 'soft';

const sameRequest = (a: LockRequest, b: LockRequest) =>
  a.mode === b.mode && a.policy.canWait === b.policy.canWait && sameOptions(a.target, b.target);

export function keyOf(target: Target): unknown {
  const { path, backend, start, length, fileId } = target;
  // What locks nothing excludes nobody.
  if (backend === 'none') return target;
  return backend === 'flock' && !fileId ? path : `${backend} ${start} ${length} ${path} ${fileId}`;
}

/** A queue lasts for as long as it has a grant or a waiter, so use it at once. */
export function queueOf(target: Target): WaitQueue {
  const key = keyOf(target);
  return queues.get(key) ?? new WaitQueue(key);
}

/** Takes a free local lock that has no queue, in one native call. */
export function grantInline(target: Target, mode: Mode, canWait: boolean): Grant | undefined {
  const key = keyOf(target);
  const lock =
    !queues.has(key) && isPlainKernelLock(target) && acquireInline(target, mode, canWait);
  return lock ? new WaitQueue(key).addGrant(target, mode, lock) : undefined;
}

export class WaitQueue {
  readonly grants: Grant[] = [];
  readonly #waiters = new PriorityQueue<Waiter>();
  /** The waiters that have not been told yet that they have to wait. */
  #newcomers: Entry<Waiter>[] = [];
  #state: 'ready' | 'trying' | 'blocked' | 'cancelling' | 'resting' = 'ready';
  /** The request that is with the backend. If its waiter leaves, the next may take it over. */
  #attempt: { waiter: Waiter; task: Task<Grant | undefined> } | undefined;
  readonly #pacer = new Pacer();
  #dispatching = false;

  constructor(readonly key: unknown) {
    queues.set(key, this);
  }

  /** The target that a backend is taking, or is giving back after a cancelled wait. */
  get attempted(): Target | undefined {
    return this.#attempt?.waiter.target;
  }

  /** Returns what takes the waiter out again, unless it has had its result already. */
  acquire(waiter: Waiter, priority: number): Cancel | undefined {
    const entry = this.#waiters.add(waiter, priority);
    this.#newcomers.push(entry);
    this.dispatch();
    return entry.index < 0 ? undefined : () => this.#cancel(entry);
  }

  /** A blocking call cannot queue: while it blocks, nobody ahead of it could leave. */
  acquireSync(request: LockRequest, deadline: number): Grant | undefined {
    const { target, mode, policy } = request;
    const onBlocked = () => {
      const deadlock = wouldDeadlock(target, mode);
      if (deadlock) throw deadlock;
      policy.onBlocked();
    };
    try {
      if (this.#waiters.size > 0 || !this.#isGrantable(request)) {
        if (!policy.canWait) return undefined;
        throw wouldDeadlock(target, mode) ?? deadlockError(target.subject, 'a waiter');
      }
      const obtain = () => this.#obtain(request, onBlocked);
      return policy.canWait ? blockFor(target, obtain, deadline) : runSync(obtain());
    } finally {
      this.dispatch();
    }
  }

  #cancel(entry: Entry<Waiter>): void {
    if (entry.index < 0) return;
    const wasFirst = entry.item === this.#waiters.first;
    this.#waiters.remove(entry);
    if (this.#waiters.size === 0) this.dispatch();
    // One signal may abort those behind it too, and none of them needs a request of its own.
    else if (wasFirst) defer(() => this.dispatch());
    entry.item.onError(INTERRUPTED);
  }

  addGrant(target: Target, mode: Mode, lock: Lock): Grant {
    const grant = new Grant(this, target, lock, excludes(target, mode));
    this.grants.push(grant);
    track(grant);
    return grant;
  }

  /** Lets this thread's readers in beside the grant, after a downgrade or a refused upgrade. */
  share(grant: Grant): void {
    grant.exclusive = excludes(grant.target, 'shared');
    this.dispatch();
  }

  /** Ends one use of a grant that is held in `mode`. Returns false if that takes `release`. */
  releaseInline(grant: Grant, mode: Mode): boolean {
    if (mode === 'exclusive' && this.#waiters.size > 0 && this.#handOver(grant)) return true;
    if (grant.users === 1 && !grant.lock.releaseInline?.()) return false;
    if (--grant.users === 0) this.#removeGrant(grant);
    return true;
  }

  *release(grant: Grant): Steps<void> {
    if (--grant.users > 0) return;
    try {
      yield* grant.lock.release();
    } finally {
      this.#removeGrant(grant);
    }
  }

  #removeGrant(grant: Grant): void {
    untrack(grant);
    const last = this.grants.pop();
    if (last && last !== grant) this.grants[this.grants.indexOf(grant)] = last;
    this.dispatch();
  }

  /** Gives a writer's lock to the next writer, without a trip through the kernel. */
  #handOver(grant: Grant): boolean {
    const next = this.#waiters.first;
    if (next?.mode !== 'exclusive' || this.#state !== 'ready' || this.#startResting()) return false;
    // The file may allow writing by now, and the next writer would find it closed.
    if (grant.lock.file?.readOnly || !isReusable(grant, next.target)) return false;
    this.#waiters.shift();
    grant.enteredAt = Infinity;
    next.onResult(grant);
    return true;
  }

  /** Does whatever the queue's present state calls for. What it calls may call it again. */
  dispatch(): void {
    if (this.#dispatching) return;
    this.#dispatching = true;
    try {
      while (this.#advance());
    } finally {
      this.#dispatching = false;
    }
  }

  /** Returns whether it changed anything. */
  #advance(): boolean {
    const first = this.#waiters.first;
    const attempt = this.#attempt;
    if (this.#state === 'cancelling') return false;
    if (attempt) {
      const wanted = first && sameRequest(attempt.waiter, first);
      if (wanted) return this.#state === 'blocked' && this.#notifyBlocked();
      this.#state = 'cancelling';
      attempt.task.interrupt();
      return true;
    }
    if (!first) {
      if (this.#newcomers.length > 0) this.#newcomers = [];
      if (this.grants.length === 0 && queues.get(this.key) === this) queues.delete(this.key);
      return false;
    }
    if (!this.#isGrantable(first)) return this.#notifyBlocked();
    if (this.#state === 'resting' || this.#startResting()) return false;
    this.#startAttempt(first);
    return true;
  }

  /** Whether this thread's own grants allow it. */
  #isGrantable({ target, mode }: LockRequest): boolean {
    // A fair writer goes on past this thread's readers, to shut the gate on all others.
    if (excludes(target, mode) && !target.fair) return this.grants.length === 0;
    return !this.grants.some((grant) => grant.exclusive);
  }

  /** Tells the newcomers that they have to wait, and refuses those that cannot. */
  #notifyBlocked(): boolean {
    const newcomers = this.#newcomers;
    if (newcomers.length === 0) return false;
    this.#newcomers = [];
    for (const entry of newcomers) {
      if (entry.index < 0) continue;
      const waiter = entry.item;
      try {
        if (waiter.policy.canWait) {
          waiter.policy.onBlocked();
        } else {
          this.#waiters.remove(entry);
          waiter.onResult(undefined);
        }
      } catch (error) {
        this.#waiters.remove(entry);
        waiter.onError(error);
      }
    }
    return true;
  }

  #startAttempt(waiter: Waiter): void {
    const onBlocked = () => {
      if (this.#state === 'trying') this.#state = 'blocked';
      this.#pacer.reset();
      this.#notifyBlocked();
      const { first } = this.#waiters;
      if (first && sameRequest(waiter, first)) return;
      // Its waiter has declined to wait, so there is no need to start a thread for it.
      this.#state = 'cancelling';
      throw INTERRUPTED;
    };
    const task = new Task(
      this.#obtain(waiter, onBlocked),
      (grant) => this.#finishAttempt(waiter, grant),
      (error) => this.#finishAttempt(waiter, undefined, { error }),
    );
    this.#attempt = { waiter, task };
    this.#state = 'trying';
    task.start();
  }

  /** The result goes to whoever is first by now, if that is a request of the same kind. */
  #finishAttempt(asked: Waiter, grant: Grant | undefined, failure?: { error: unknown }): void {
    const first = this.#waiters.first;
    const alike = first === asked || (first && sameRequest(asked, first));
    const wanted = first && alike && (grant || this.#state !== 'cancelling');
    this.#attempt = undefined;
    this.#state = 'ready';
    if (wanted) {
      this.#waiters.shift();
      if (failure) first.onError(failure.error);
      else first.onResult(grant);
    } else if (grant) {
      inBackground(this.release(grant));
    }
    // Behind a writer nobody can move, and those who came earlier know that they have to wait.
    if (!grant?.exclusive || this.#newcomers.length > 0) this.dispatch();
  }

  *#obtain({ target, mode, policy }: LockRequest, onBlocked: () => void): Steps<Grant | undefined> {
    const readers = this.grants.at(-1);
    if (readers && mode === 'shared' && isReusable(readers, target)) {
      readers.users++;
      return readers;
    }
    const { canWait } = policy;
    const lock = yield* acquire(target, mode, { canWait, onBlocked });
    return lock && this.addGrant(target, mode, lock);
  }

  /** A queue that is never empty would otherwise keep other processes out for ever. */
  #startResting(): boolean {
    if (!this.#pacer.mustRest()) return false;
    this.#state = 'resting';
    setTimeout(() => {
      this.#state = 'ready';
      this.dispatch();
    }, REST_MS);
    return true;
  }
}

/** Only a local kernel lock can be checked and passed on with nothing coming in between. */
function isReusable({ lock, target, descriptorGiven }: Grant, wanted: Target): boolean {
  if (descriptorGiven || !lock.file?.profile.local || !isPlainKernelLock(target)) return false;
  return sameOptions(target, wanted) && runSync(succeeds(lock.verify()));
}
