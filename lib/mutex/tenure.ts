// The life of one acquired lock. All changes of state happen here:
//
//   shared --upgrade--> exclusive --downgrade--> shared      in place, or behind the fair gate
//   shared --upgrade--> unlocked (queueing) --> exclusive    or over, if the wait fails
//   any --release or loss--> unlocked, for good
//
// I/O, conversions and the release take turns, in the order of the calls.
import type { Lock, OnBlocked, Target } from '../backends/backend';
import { inBackground, ignoreErrors } from '../base/disk';
import { hasCode, LockError, lostError } from '../base/errors';
import type { Steps } from '../base/steps';
import { Semaphore } from '../base/semaphore';
import { enter, type Grant } from './lane';
import type { Wait } from './wait';

export type State = 'unlocked' | 'shared' | 'exclusive';

export function notHeldError(path: string, action: string, state: State = 'unlocked'): LockError {
  const why = state === 'shared' ? 'under a shared lock' : 'without a lock';
  return new LockError('ENOTHELD', path, `cannot ${action} ${path} ${why}; call lock() first`);
}

export class Tenure {
  state: State;
  grant: Grant | undefined;
  /** Set once the lock has been taken away. */
  loss: unknown;
  /** Whether that happened in the background, and no caller has heard of it. */
  lostUnnoticed = false;
  /** Its holds: more than one only if reentrant. They are told if it ends without an unlock. */
  readonly holds: { end(reason: unknown): void }[] = [];
  #turns: Semaphore | undefined;
  #upgrades: Set<Wait> | undefined;
  #downgrades = 0;

  constructor(
    readonly target: Target,
    grant: Grant,
    exclusive: boolean,
  ) {
    this.state = exclusive ? 'exclusive' : 'shared';
    this.#adopt(grant);
  }

  /** A blocking call must not be made while it is. */
  get busy(): boolean {
    return this.#turns?.taken === true;
  }

  get converting(): boolean {
    return this.#downgrades > 0 || Boolean(this.#upgrades?.size);
  }

  /** Why a hold that is over cannot be used. */
  refusal(action: string): unknown {
    this.lostUnnoticed = false;
    return this.loss ?? notHeldError(this.target.path, action);
  }

  #adopt(grant: Grant): void {
    this.grant = grant;
    if (!grant.lock.leased) return;
    grant.lock.onLost = (error) => inBackground(this.#lose(error));
  }

  /** Runs steps on the lock in their turn. */
  *use<T>(action: string, steps: (lock: Lock, grant: Grant) => Steps<T>): Steps<T> {
    const turns = yield* this.#takeTurn();
    try {
      if (!this.grant || this.loss) throw this.refusal(action);
      return yield* steps(this.grant.lock, this.grant);
    } catch (error) {
      if (hasCode(error, 'ELOST')) {
        this.lostUnnoticed = false;
        this.#end(error, true);
        yield* ignoreErrors(this.#letGo());
      }
      throw error;
    } finally {
      turns.pass();
    }
  }

  *#takeTurn(): Steps<Semaphore> {
    const turns = (this.#turns ??= new Semaphore());
    if (!turns.tryTake()) yield* turns.take();
    return turns;
  }

  /** Returns undefined if it could only try, and was refused. */
  *upgrade(wait: Wait): Steps<true | undefined> {
    const onBlocked: OnBlocked =
      wait.onBlocked &&
      (() => {
        if (this.holds.length === 0) throw this.#unlockedError();
        wait.onBlocked?.();
      });
    (this.#upgrades ??= new Set()).add(wait);
    try {
      return yield* this.use('upgrade', (_, grant) => this.#upgrade(grant, onBlocked));
    } finally {
      this.#upgrades.delete(wait);
    }
  }

  *#upgrade(grant: Grant, onBlocked: OnBlocked): Steps<true | undefined> {
    if (this.state === 'exclusive') return true;
    const upgraded = grant.users === 1 && (yield* this.#convert(grant, onBlocked));
    if (upgraded !== true) {
      if (!onBlocked) return undefined;
      if (upgraded !== 'dropped') onBlocked();
      // Two upgraders that both kept their shared locks would wait for each other for ever.
      this.state = 'unlocked';
      yield* this.#letGo();
      try {
        const next = yield* enter({ target: this.target, exclusive: true, onBlocked });
        if (!next) return undefined;
        this.#adopt(next);
      } finally {
        if (!this.grant) this.#end(lostError(this.target.path, 'an upgrade gave it up and failed'));
      }
    }
    if (this.loss) throw this.loss;
    this.state = 'exclusive';
    return true;
  }

  /** A refusal can cost the shared lock, which an upgrade that waits was about to give up anyway. */
  *#convert(grant: Grant, onBlocked: OnBlocked): Steps<boolean | 'dropped'> {
    grant.exclusive = true;
    try {
      if (yield* grant.lock.upgrade(onBlocked)) return true;
    } catch (error) {
      // A lost grant stays closed to this thread's readers until it is released.
      if (!hasCode(error, 'ELOST')) grant.setExclusive(false);
      else if (onBlocked && !this.target.fair && !grant.lock.leased) return 'dropped';
      throw error;
    }
    grant.setExclusive(false);
    return false;
  }

  *downgrade(): Steps<void> {
    this.#downgrades++;
    try {
      yield* this.use('downgrade', (_, grant) => this.#downgrade(grant));
    } finally {
      this.#downgrades--;
    }
  }

  *#downgrade(grant: Grant): Steps<void> {
    if (this.state === 'shared' || this.holds.length > 1) return;
    yield* grant.lock.downgrade();
    if (this.loss) throw this.loss;
    this.state = 'shared';
    grant.setExclusive(false);
  }

  /** Returns false, and does nothing, if that takes `release`. */
  releaseInline(): boolean {
    if (this.busy) return false;
    const { grant } = this;
    const handedOn = this.state === 'exclusive' && grant?.lane.handOn(grant);
    if (!handedOn && grant?.releaseInline() === false) return false;
    this.state = 'unlocked';
    this.grant = undefined;
    return true;
  }

  *release(): Steps<void> {
    for (const wait of this.#upgrades ?? []) {
      if (wait.hasBlocked) wait.interrupt(this.#unlockedError());
    }
    const turns = yield* this.#takeTurn();
    try {
      this.state = 'unlocked';
      yield* this.#letGo();
    } finally {
      turns.pass();
    }
  }

  *#letGo(): Steps<void> {
    const { grant } = this;
    this.grant = undefined;
    if (grant) yield* grant.release();
  }

  *#lose(error: unknown): Steps<void> {
    this.lostUnnoticed = !this.loss;
    this.#end(error, true);
    yield* this.release();
  }

  #end(reason: unknown, takenAway = false): void {
    this.state = 'unlocked';
    if (takenAway) this.loss ??= reason;
    for (const hold of this.holds.splice(0)) hold.end(reason);
  }

  #unlockedError(): LockError {
    const { path } = this.target;
    return new LockError('ENOTHELD', path, `the lock on ${path} was released during its upgrade`);
  }
}
