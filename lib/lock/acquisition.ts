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
import { identify, type Lock, type Mode, type OpenFile, type Target } from '../backends';
import { hasCode, ignoreErrors, inBackground, LockError, lostError } from '../base/errors';
import { awaitResult, interruptible, isBlocking, runAsync, runSync, shielded } from '../base/steps';
import type { Step, Steps } from '../base/steps';
import { defer } from '../base/timers';
import { TaskMutex, TRY, type WaitPolicy } from '../base/wait-list';
import { deadlockError, nextMoment, track, wouldDeadlock } from './own-locks';
import type { Wait } from './wait';
import { type Grant, grantInline, queueOf } from './wait-queue';

export function notHeldError(path: string, action: string, advice = 'call lock() first') {
  return new LockError('ENOTHELD', path, `cannot ${action} ${path} without a lock; ${advice}`);
}

const releasedError = ({ subject }: Target) =>
  new LockError('ENOTHELD', subject, `the lock on ${subject} was released during its upgrade`);

const RELEASED =
  'this hold has been released, so await its I/O before the unlock, or inside the callback';

type Cleanup = () => Steps<void> | void;

const GRANTED: Step<true> = { now: () => true, later: (resolve) => resolve(true) };

export class Acquisition {
  /** Called if it ends without having been released. */
  onLost: (() => void) | undefined;
  /** How many holds that have not been unlocked count on it. */
  holds = 0;
  /** Goes up whenever the lock may have come to be on another file. */
  generation = 0;
  /** When it was granted, as `Date.now` gives it. */
  since = 0;
  /** Whether the lock can be taken away, or has been. */
  leased = false;
  readonly target: Target;
  #state: 'waiting' | Mode | 'upgrading' | 'released' | 'lost' = 'waiting';
  #grant: Grant | undefined;
  /** Set by the call of `release`, which may still have to wait for its turn. */
  #releasing = false;
  #turns: TaskMutex | undefined;
  /** The conversions that have been called and have not finished, with the upgrades' waits. */
  #conversions: Map<unknown, Wait | undefined> | undefined;
  /** Why it ended without a release, and whether a call has failed with that. */
  #loss: { error: unknown; thrown: boolean } | undefined;
  #lostSignal: AbortController | undefined;
  #cleanups: Set<Cleanup> | undefined;

  /** It is made before the wait, as a Hold on it can be, to keep the way from the grant short. */
  constructor(target: Target) {
    this.target = target.descriptor ? { ...target, fileId: identify(target) } : target;
  }

  /** The first step of every acquisition: a free local lock that nobody here has or wants. */
  #tryInline(mode: Mode, { aborted, canWait }: WaitPolicy): true | undefined {
    return aborted ? undefined : this.#begin(mode, grantInline(this.target, mode, canWait));
  }

  /** The second: a place in the lock's queue. */
  #queue(mode: Mode, policy: WaitPolicy, priority = 0): Step<true | undefined> {
    const { target } = this;
    return {
      now: (until) =>
        this.#begin(mode, queueOf(target).acquireSync({ target, mode, policy }, until)),
      later: (resolve, onError) => {
        const onResult = (grant?: Grant) => {
          if (!grant || !policy.aborted) return resolve(this.#begin(mode, grant));
          // An earlier listener of the same signal has released the lock.
          inBackground(grant.queue.release(grant));
          resolve(undefined);
        };
        return queueOf(target).acquire({ target, mode, policy, onResult, onError }, priority);
      },
    };
  }

  /** Takes the lock, or returns undefined if it is busy and cannot be awaited. */
  *request(mode: Mode, policy: WaitPolicy): Steps<true | undefined> {
    return this.#tryInline(mode, policy) ?? ((yield this.#queue(mode, policy)) as true | undefined);
  }

  /** Takes it within the caller's limits, or fails as `wait` says. The step is to be run at once. */
  acquire(mode: Mode, wait: Wait, priority?: number): Step<true> {
    if (this.#tryInline(mode, wait)) return GRANTED;
    return wait.limit(this.#queue(mode, wait, priority), { target: this.target, mode });
  }

  // The three ways to get a lock whose hold is then returned to the caller.

  lock(mode: Mode, wait: Wait, resolve: () => void, reject: (error: unknown) => void): void {
    const step = this.acquire(mode, wait);
    if (step !== GRANTED) return void step.later(() => (this.enter(), resolve()), reject);
    // The calls that the caller makes before it awaits this one are not inside the hold.
    defer(() => this.enter());
    resolve();
  }

  lockSync(mode: Mode, wait: Wait): this {
    this.acquire(mode, wait).now(Infinity);
    return this.enter();
  }

  tryLock(mode: Mode): this | undefined {
    return runSync(this.request(mode, TRY)) && this.enter();
  }

  /** One try. If a wait by `next` can follow, a file that a program has shut us out of is busy. */
  tryBefore(next: WaitPolicy, mode: Mode): Steps<true | undefined> {
    const attempt = this.request(mode, TRY);
    return next.canWait ? ignoreErrors(attempt, 'EBUSY') : attempt;
  }

  /** For the lock that a new file was created with. */
  adopt(lock: Lock): this {
    this.#begin('exclusive', queueOf(this.target).addGrant(this.target, 'exclusive', lock));
    return this;
  }

  #begin(mode: Mode, grant: Grant | undefined): true | undefined {
    if (!grant) return undefined;
    this.#state = mode;
    this.#grant = grant;
    this.since = Date.now();
    if (!(this.leased = grant.lock.leased)) return true;
    grant.lock.onLost = (error) => {
      this.#end('lost', error, false);
      inBackground(this.#releaseInTurn());
    };
    return true;
  }

  /** Call before the caller's code runs under the lock. Only later calls can be nested in it. */
  enter(): this {
    if (this.#grant?.enteredAt === Infinity) this.#grant.enteredAt = nextMoment();
    return this;
  }

  /** Undefined unless it holds the lock. */
  get held(): Lock | undefined {
    return this.#grant?.lock;
  }

  /** For an owner that makes one call at a time. Others have `use`. */
  grantFor(action: string): Grant {
    return (this.#state !== 'lost' && this.#grant) || this.refuse(action);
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

  /** The error for a call that is made after the end. */
  refusal(action: string): unknown {
    const loss = this.takenAway && this.#loss;
    if (!loss) return notHeldError(this.target.subject, action, RELEASED);
    loss.thrown = true;
    return loss.error;
  }

  refuse(action: string): never {
    throw this.refusal(action);
  }

  /** Has it run before the lock is released, or once it is lost. Returns what calls that off. */
  addCleanup(cleanup: Cleanup): () => void {
    const cleanups = (this.#cleanups ??= new Set()).add(cleanup);
    return () => cleanups.delete(cleanup);
  }

  /** The descriptor, and whether other readers use it too. From now on, no more of them will. */
  giveDescriptor(): { fd: number; shared: boolean } {
    const grant = this.ended ? undefined : this.#grant;
    if (!grant?.lock.file) return this.refuse('use the descriptor of');
    grant.descriptorGiven = true;
    return { fd: grant.lock.file.fd, shared: grant.users > 1 };
  }

  /**
   * Goes on with the file that has taken the old one's name, and leaves the old descriptor in
   * `successor`. Returns whether that has to stay open, because the user knows its number.
   */
  moveTo(successor: OpenFile): boolean {
    const grant = this.#grant ?? this.refuse('write');
    const file = grant.lock.file!;
    const given = grant.descriptorGiven ? file.fd : undefined;
    file.swap(successor, grant.descriptorGiven);
    this.generation++;
    track(grant);
    return given !== undefined && file.fd !== given;
  }

  /** Runs steps on the lock in their turn. If they find it lost, the acquisition is over. */
  *use<T>(action: string, steps: (lock: Lock) => Steps<T>): Steps<T> {
    const turns = yield* this.#takeTurn();
    try {
      return yield* steps(this.grantFor(action).lock);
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

  *#takeTurn(): Steps<TaskMutex> {
    const turns = (this.#turns ??= new TaskMutex());
    if (turns.tryAcquire() || (yield turns.wait())) return turns;
    throw deadlockError(this.target.subject, 'the I/O');
  }

  upgrade(wait: Wait): Step<true> {
    const steps = this.#convert('upgrade', this.#upgrade(wait), wait);
    return wait.limit(interruptible(steps), { target: this.target, mode: 'exclusive' });
  }

  tryUpgrade(): boolean {
    if (this.busy) return this.#state === 'exclusive' && !this.converting;
    return runSync(this.#convert('upgrade', this.#upgrade(TRY))) === true;
  }

  downgrade(): Steps<void> {
    return this.#convert('downgrade', this.#downgrade());
  }

  *#convert<T>(action: string, steps: Steps<T>, wait?: Wait): Steps<T> {
    const conversions = (this.#conversions ??= new Map<unknown, Wait | undefined>());
    conversions.set(steps, wait);
    try {
      return yield* this.use(action, () => steps);
    } finally {
      conversions.delete(steps);
    }
  }

  /** Returns undefined if it could not wait, and is still shared. */
  *#upgrade(policy: WaitPolicy): Steps<true | undefined> {
    if (this.#state === 'exclusive') return true;
    const { target } = this;
    const grant = this.grantFor('upgrade');
    const blocking = yield* isBlocking();
    const checked: WaitPolicy = {
      canWait: policy.canWait,
      onBlocked: () => {
        if (this.#releasing) throw releasedError(this.target);
        const deadlock = blocking && wouldDeadlock(target, 'exclusive', grant);
        if (deadlock) throw deadlock;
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
        if (!(yield* this.request('exclusive', checked))) return undefined;
        this.enter();
      } finally {
        if (!this.#grant) {
          const error = lostError(target.subject, 'an upgrade gave it up and failed');
          this.#end('released', error, true);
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
    const grant = this.grantFor('downgrade');
    yield* grant.withdrawInfo();
    yield* grant.lock.downgrade();
    this.#setMode('shared');
    grant.queue.share(grant);
  }

  /** The lease may have run out during the conversion. */
  #setMode(mode: Mode): void {
    this.#state = this.#state === 'lost' ? this.refuse('convert') : mode;
  }

  /** Releases at once. Returns false, and does nothing, if that takes `release`. */
  releaseInline(): boolean {
    const grant = this.#grant;
    const { mode } = this;
    if (!grant || !mode || this.busy || this.#cleanups?.size || grant.info) return false;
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
    for (const wait of this.#conversions?.values() ?? []) {
      if (wait?.blocked) wait.abort(releasedError(this.target));
    }
    const steps = this.#releaseInTurn();
    if (!this.busy) return yield* steps;
    const released = runAsync(steps);
    if (!(yield* isBlocking())) return yield* awaitResult(released);
    // A blocking call cannot wait for those calls, but the lock must not outlast them.
    released.catch(() => {});
    if (first) throw deadlockError(this.target.subject, 'the I/O');
  }

  /** Releases at once, for an owner that will never go on because the process is exiting. */
  abandon(): void {
    this.#end('lost', lostError(this.target.subject, 'the process is exiting'), true);
    runSync(this.#releaseGrant());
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
    for (const cleanup of cleanups ?? []) {
      const steps = cleanup();
      if (steps) yield* ignoreErrors(steps);
    }
    if (this.#grant) yield* this.#grant.withdrawInfo();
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
}
