// One caller's possession of a lock, from the call to the release. This is the only state machine
// of a lock, and every change of state is made in this file:
//
//   waiting   --granted------------>  shared or exclusive
//   shared    --upgrade, in place-->  exclusive  --downgrade-->  shared
//   shared    --upgrade, refused--->  upgrading  --granted---->  exclusive
//   upgrading --wait fails--------->  released
//   any other --release------------>  released
//   any other --taken away--------->  lost
//
// While it is `upgrading` it holds nothing. I/O, conversions and the release take turns, in the
// order of the calls, so the lock is never released or converted under a write.
import { type Lock, type Mode, type Target, TRY, type WaitPolicy } from '../backends/backend';
import { ignoreErrors, inBackground } from '../base/disk';
import { hasCode, LockError, lostError } from '../base/errors';
import type { Entry } from '../base/priority-queue';
import { Semaphore } from '../base/semaphore';
import {
  INTERRUPTED,
  interruptible,
  isBlocking,
  perform,
  runAsync,
  runSync,
  shielded,
  type Step,
  type Steps,
} from '../base/steps';
import { deadlockError, refuseDeadlock } from './own-locks';
import type { Pending, Wait } from './wait';
import { type Grant, queueOf, type Request, type Waiter } from './wait-queue';
import { grantTime } from './watchdog';

/** Asks the lock's queue for it. Blocking or not, it fails as `wait` says. */
export function acquire(target: Target, mode: Mode, wait: Wait, priority = 0): AcquireCall {
  return new AcquireCall(target, mode, wait, priority);
}

/** The same with no wait, and with no error if the lock is busy. */
export function tryAcquire(target: Target, mode: Mode): Acquisition | undefined {
  const grant = queueOf(target).acquireSync({ target, mode, policy: TRY }, Infinity);
  return grant && new Acquisition(target).begin(mode, grant);
}

/** One object for the whole call, because a queue may hold a hundred thousand of them. */
export class AcquireCall implements Step<Acquisition>, Waiter, Pending {
  /** Made before the wait, as a Hold on it can be, to keep the way from the grant short. */
  readonly acquisition: Acquisition;
  #resolve!: (acquisition: Acquisition) => void;
  #reject!: (error: unknown) => void;
  #entry: Entry<Waiter> | undefined;

  constructor(
    readonly target: Target,
    readonly mode: Mode,
    readonly policy: Wait,
    private readonly priority: number,
  ) {
    this.acquisition = new Acquisition(target);
  }

  now(): Acquisition {
    const { target, mode, policy } = this;
    const grant = policy.block(
      (deadline) => queueOf(target).acquireSync(this, deadline),
      target,
      mode,
    );
    return this.acquisition.begin(mode, grant);
  }

  later(resolve: (acquisition: Acquisition) => void, reject: (error: unknown) => void): void {
    if (this.policy.aborted) return reject(this.policy.reason);
    this.#resolve = resolve;
    this.#reject = reject;
    this.#entry = queueOf(this.target).acquire(this, this.priority);
    if (this.#entry) this.policy.arm(this);
  }

  cancel(): void {
    if (this.#entry) queueOf(this.target).cancel(this.#entry);
  }

  onResult(grant: Grant | undefined): void {
    const wait = this.policy;
    if (grant && !wait.aborted) {
      wait.disarm();
      return this.#resolve(this.acquisition.begin(this.mode, grant));
    }
    // An earlier listener of the same signal has released the lock.
    if (grant) inBackground(grant.queue.release(grant));
    this.onError(INTERRUPTED);
  }

  onError(error: unknown): void {
    this.policy.fail(error, this, this.#reject);
  }
}

/** For an upgrade, whose limits are around all of its steps: a place in the queue, and no more. */
function queueAgain(request: Request): Steps<Grant | undefined> {
  return perform({
    now: (deadline) => queueOf(request.target).acquireSync(request, deadline),
    later(onResult, onError) {
      const queue = queueOf(request.target);
      const entry = queue.acquire({ ...request, onResult, onError });
      return entry && (() => queue.cancel(entry));
    },
  });
}

/** For the lock that a new file was created with. */
export function adopt(target: Target, lock: Lock): Acquisition {
  return new Acquisition(target).begin(
    'exclusive',
    queueOf(target).addGrant(target, 'exclusive', lock),
  );
}

export function notHeldError(
  path: string,
  action: string,
  advice = 'call lock() first',
): LockError {
  return new LockError('ENOTHELD', path, `cannot ${action} ${path} without a lock; ${advice}`);
}

const RELEASED =
  'this hold has been released, so await its I/O before the unlock, or inside the callback';

export class Acquisition {
  /** Called if it ends without having been released. */
  onLost: (() => void) | undefined;
  /** Goes up whenever the lock may have come to be on another file. */
  generation = 0;
  #state: 'waiting' | Mode | 'upgrading' | 'released' | 'lost' = 'waiting';
  #grant: Grant | undefined;
  /** Set by the call of `release`, which may still have to wait for its turn. */
  #releasing = false;
  #turns: Semaphore | undefined;
  /** The conversions that have been called and have not finished, with the upgrades' waits. */
  #conversions: Set<{ wait?: Wait }> | undefined;
  /** Why it ended without a release, and whether a call has failed with that. */
  #loss: { error: unknown; thrown: boolean } | undefined;
  #lostSignal: AbortController | undefined;
  #cleanups: Set<() => Steps<void>> | undefined;

  constructor(readonly target: Target) {}

  begin(mode: Mode, grant: Grant): this {
    this.#state = mode;
    this.#setGrant(grant);
    return this;
  }

  /** The mode in which the lock is held just now, even if its release has been called. */
  get mode(): Mode | undefined {
    return this.#state === 'shared' || this.#state === 'exclusive' ? this.#state : undefined;
  }

  /** Whether it takes no more calls. */
  get ended(): boolean {
    return this.#releasing || this.#loss !== undefined;
  }

  /** Whether a call is in flight. A blocking call cannot wait for that. */
  get busy(): boolean {
    return this.#turns?.taken === true;
  }

  get converting(): boolean {
    return Boolean(this.#conversions?.size);
  }

  /** Whether the lock can be taken away. */
  get leased(): boolean {
    return this.#grant?.lock.leased === true;
  }

  get takenAway(): boolean {
    return this.#state === 'lost';
  }

  /** The ELOST that no call has failed with, and that nobody has been watching for. */
  get unnoticedLoss(): unknown {
    return this.#lostSignal || this.#loss?.thrown ? undefined : this.#loss?.error;
  }

  get lostSignal(): AbortSignal {
    this.#lostSignal ??= new AbortController();
    if (this.#loss && !this.#releasing) this.#lostSignal.abort(this.#loss.error);
    return this.#lostSignal.signal;
  }

  get descriptorGiven(): boolean {
    return this.#grant?.reusable === false;
  }

  /** The error for a call that is made after the end. */
  refusal(action: string): unknown {
    if (this.#state !== 'lost' || !this.#loss)
      return notHeldError(this.target.subject, action, RELEASED);
    this.#loss.thrown = true;
    return this.#loss.error;
  }

  refuse(action: string): never {
    throw this.refusal(action);
  }

  /** Has steps run before the lock is released, or once it is lost. */
  addCleanup(cleanup: () => Steps<void>): void {
    (this.#cleanups ??= new Set()).add(cleanup);
  }

  removeCleanup(cleanup: () => Steps<void>): void {
    this.#cleanups?.delete(cleanup);
  }

  /** The lock, and whether other readers use it too. From now on, no more of them will. */
  reserve(action: string): { lock: Lock; shared: boolean } {
    const grant = (!this.ended && this.#grant) || this.refuse(action);
    grant.reusable = false;
    return { lock: grant.lock, shared: grant.users > 1 };
  }

  /** While its owner waits for a second lock, a call that waits behind it is not nested in it. */
  setProvisional(provisional: boolean): void {
    if (this.#grant) this.#grant.since = provisional ? Infinity : grantTime();
  }

  /** Runs steps on the lock in their turn. If they find it lost, the acquisition is over. */
  *use<T>(action: string, steps: (lock: Lock) => Steps<T>): Steps<T> {
    const turns = yield* this.#takeTurn();
    try {
      return yield* steps(this.#heldGrant(action).lock);
    } catch (error) {
      if (hasCode(error, 'ELOST') && this.#state !== 'released') {
        this.#end('lost', error, true);
        yield* ignoreErrors(this.#cleanUpAndRelease());
      }
      throw error;
    } finally {
      turns.release();
    }
  }

  #heldGrant(action: string): Grant {
    return (this.#state !== 'lost' && this.#grant) || this.refuse(action);
  }

  *#takeTurn(): Steps<Semaphore> {
    const turns = (this.#turns ??= new Semaphore());
    if (turns.tryAcquire() || (yield* perform(turns.acquire()))) return turns;
    throw deadlockError(this.target.subject, 'the I/O');
  }

  upgrade(wait: Wait): Step<true> {
    return wait.limit(interruptible(this.#upgradeInTurn(wait, wait)), this.target, 'exclusive');
  }

  tryUpgrade(): boolean {
    if (this.busy) return this.#state === 'exclusive' && !this.converting;
    return runSync(this.#upgradeInTurn(TRY)) === true;
  }

  #upgradeInTurn(policy: WaitPolicy, wait?: Wait): Steps<true | undefined> {
    return this.#convert('upgrade', { ...(wait && { wait }) }, () => this.#upgrade(policy));
  }

  downgrade(): Steps<void> {
    return this.#convert('downgrade', {}, () => this.#downgrade());
  }

  *#convert<T>(action: string, conversion: { wait?: Wait }, steps: () => Steps<T>): Steps<T> {
    const conversions = (this.#conversions ??= new Set()).add(conversion);
    try {
      return yield* this.use(action, steps);
    } finally {
      conversions.delete(conversion);
    }
  }

  /** Returns undefined if it could not wait, and is still shared. */
  *#upgrade(policy: WaitPolicy): Steps<true | undefined> {
    if (this.#state === 'exclusive') return true;
    const { target } = this;
    const grant = this.#heldGrant('upgrade');
    const blocking = yield* isBlocking();
    const checked: WaitPolicy = {
      canWait: policy.canWait,
      onBlocked: () => {
        if (this.#releasing) throw this.#releasedError();
        if (blocking) refuseDeadlock(target, 'exclusive', grant);
        policy.onBlocked();
      },
    };

    const outcome = grant.users === 1 ? yield* this.#upgradeInPlace(grant, checked) : 'refused';
    if (outcome !== 'upgraded') {
      if (!policy.canWait) return undefined;
      // This is the last moment at which the caller can decline to wait and stay a reader.
      if (outcome === 'refused') checked.onBlocked();
      // Two upgraders that both kept their shared locks would wait for each other for ever.
      this.#state = 'upgrading';
      this.generation++;
      yield* this.#releaseGrant();
      try {
        const next = yield* queueAgain({ target, mode: 'exclusive', policy: checked });
        if (!next) return undefined;
        this.#setGrant(next);
      } finally {
        if (!this.#grant) {
          this.#end(
            'released',
            lostError(target.subject, 'an upgrade gave it up and failed'),
            true,
          );
          yield* shielded(this.#cleanUpAndRelease());
        }
      }
    }
    this.#setMode('exclusive');
    return true;
  }

  /** A refusal can cost the shared lock, which an upgrade that waits was about to give up anyway. */
  *#upgradeInPlace(grant: Grant, policy: WaitPolicy): Steps<'upgraded' | 'refused' | 'unlocked'> {
    grant.exclusive = true;
    try {
      if (yield* grant.lock.upgrade(policy)) return 'upgraded';
    } catch (error) {
      // A lost grant stays closed to this thread's readers until it is released.
      if (!hasCode(error, 'ELOST')) grant.queue.share(grant);
      else if (policy.canWait && !this.target.fair && !grant.lock.leased) return 'unlocked';
      throw error;
    }
    grant.queue.share(grant);
    return 'refused';
  }

  *#downgrade(): Steps<void> {
    if (this.#state === 'shared') return;
    const grant = this.#heldGrant('downgrade');
    yield* grant.lock.downgrade();
    this.#setMode('shared');
    grant.queue.share(grant);
  }

  /** The lease may have run out during the conversion. */
  #setMode(mode: Mode): void {
    if (this.#state === 'lost') this.refuse('convert');
    this.#state = mode;
  }

  #setGrant(grant: Grant): void {
    this.#grant = grant;
    if (!grant.lock.leased) return;
    grant.lock.onLost = (error) => {
      this.#end('lost', error, false);
      inBackground(this.#releaseInTurn());
    };
  }

  /** Releases at once. Returns false, and does nothing, if that takes `release`. */
  releaseInline(): boolean {
    const grant = this.#grant;
    const { mode } = this;
    if (!grant || !mode || this.busy || this.#cleanups?.size) return false;
    if (!grant.queue.releaseInline(grant, mode)) return false;
    this.#releasing = true;
    this.#state = 'released';
    this.#grant = undefined;
    return true;
  }

  /** Releases once the calls in flight are done. A second call waits for the first. */
  *release(): Steps<void> {
    if (this.releaseInline()) return;
    const first = !this.ended;
    this.#releasing ||= first;
    for (const { wait } of this.#conversions ?? []) {
      if (wait?.blocked) wait.abort(this.#releasedError());
    }
    const steps = this.#releaseInTurn();
    if (!this.busy) return yield* steps;
    yield* perform<void>({
      later: (resolve, reject) => void runAsync(steps).then(resolve, reject),
      // A blocking call cannot wait for the calls in flight, but the lock must not outlast them.
      now: () => {
        if (!first) return;
        inBackground(steps);
        throw deadlockError(this.target.subject, 'the I/O');
      },
    });
  }

  *#releaseInTurn(): Steps<void> {
    const turns = yield* this.#takeTurn();
    try {
      if (this.#state !== 'lost') this.#state = 'released';
      yield* this.#cleanUpAndRelease();
    } finally {
      turns.release();
    }
  }

  *#cleanUpAndRelease(): Steps<void> {
    const cleanups = this.#cleanups;
    this.#cleanups = undefined;
    for (const cleanup of cleanups ?? []) yield* ignoreErrors(cleanup());
    yield* this.#releaseGrant();
  }

  *#releaseGrant(): Steps<void> {
    const grant = this.#grant;
    this.#grant = undefined;
    if (grant) yield* grant.queue.release(grant);
  }

  /** The end without a release. */
  #end(state: 'lost' | 'released', error: unknown, thrown: boolean): void {
    const expected = this.ended;
    this.#state = state;
    this.#loss ??= { error, thrown };
    this.#loss.thrown ||= thrown;
    if (expected) return;
    this.onLost?.();
    this.#lostSignal?.abort(error);
  }

  #releasedError(): LockError {
    const path = this.target.subject;
    return new LockError('ENOTHELD', path, `the lock on ${path} was released during its upgrade`);
  }
}
