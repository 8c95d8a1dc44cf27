import type { Target } from '../backends/backend';
import { checkOptions } from '../base/arguments';
import { LockError } from '../base/errors';
import { inBackground } from '../base/disk';
import { yieldIfStarved } from '../base/pace';
import type { Steps } from '../base/steps';
import { queueForTenure } from './acquire';
import { deadlockError, refuseDeadlock } from './deadlock';
import { type Access, access, FileIo } from './file-io';
import { Holding } from './hold';
import { Holds } from './holds';
import { enter, enterInline } from './lane';
import type { Hold } from './locked-file';
import {
  MUTEX_CHECKS,
  type MutexOptions,
  toTarget,
  toWaitOptions,
  WAIT_CHECKS,
  type WaitOptions,
} from './options';
import { insisting } from './refusal';
import { notHeldError, Tenure } from './tenure';
import { Wait } from './wait';

const SYNC_CHECKS = { timeout: WAIT_CHECKS.timeout };

/**
 * A lock on a file, shared or exclusive, that excludes every other Mutex on that file in any
 * thread or process. Its I/O and `unlock` act on its newest hold.
 *
 * Tasks may share one Mutex for `lock`, or for `rLock`. They must not mix the two, because a call
 * for the other mode converts the hold: use {@link withLock} and {@link withRLock} for that.
 */
export class Mutex extends FileIo {
  readonly #target: Target;
  readonly #timeout: number | undefined;
  readonly #reentrant: boolean;
  readonly #holds = new Holds();
  #pendingShared = 0;
  #pendingExclusive = 0;

  /** Does no I/O. A relative path is resolved now. */
  constructor(path: string | URL, options?: MutexOptions) {
    super();
    checkOptions(options, MUTEX_CHECKS);
    this.#target = toTarget(path, options);
    this.#timeout = options?.timeout;
    this.#reentrant = options?.reentrant ?? false;
  }

  get path(): string {
    return this.#target.path;
  }

  get state(): 'unlocked' | 'shared' | 'exclusive' {
    const { newest, lost } = this.#holds;
    // A task that watches `state` learns of its loss that way.
    if (lost) lost.tenure.lostUnnoticed = false;
    return newest?.state ?? 'unlocked';
  }

  /** A lost hold comes first: its task must not use, or release, the hold of another. */
  get #current(): Holding | undefined {
    return this.#holds.lost ?? this.#holds.newest;
  }

  /** @internal */
  [access](action: string): Access {
    const hold = this.#current;
    if (!hold) throw notHeldError(this.path, action);
    return hold[access](action);
  }

  /** Waits for the exclusive lock, creating the file if need be. Upgrades a shared hold. */
  lock(wait?: AbortSignal | WaitOptions): Promise<Hold> {
    return this.#lock(true, wait);
  }

  /** Waits for a shared lock, creating the file if need be. Downgrades an exclusive hold. */
  rLock(wait?: AbortSignal | WaitOptions): Promise<Hold> {
    return this.#lock(false, wait);
  }

  /** Like `lock`, but answers at once whether it got the lock. */
  tryLock(): boolean {
    return this.#try(true);
  }

  /** Like `rLock`, but answers at once whether it got the lock. */
  tryRLock(): boolean {
    return this.#try(false);
  }

  /** Like `lock`, but blocks the thread. Throws `EDEADLK` rather than wait for that thread. */
  lockSync(wait?: { timeout?: number | undefined }): Hold {
    return this.#lockSync(true, wait);
  }

  /** Like `rLock`, but blocks the thread. Throws `EDEADLK` rather than wait for that thread. */
  rLockSync(wait?: { timeout?: number | undefined }): Hold {
    return this.#lockSync(false, wait);
  }

  unlock(): Promise<void> {
    return this.#current?.unlock() ?? yieldIfStarved();
  }

  unlockSync(): void {
    this.#current?.unlockSync();
  }

  // Not `async`, which would put three more turns of the microtask queue after each grant.
  #lock(exclusive: boolean, given: AbortSignal | WaitOptions | undefined): Promise<Hold> {
    try {
      const options = toWaitOptions(given);
      options.signal?.throwIfAborted();
      const hold = this.#takeInline(exclusive, options.timeout);
      if (hold) return Promise.resolve(hold);
      const reused = this.#holdToReuse(exclusive);
      const wait = new Wait(options, this.#timeout);
      if (!reused) return this.#queue(exclusive, wait);
      return wait.run(insisting(this.#reuse(exclusive, reused, wait), this.#target, wait));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #queue(exclusive: boolean, wait: Wait): Promise<Hold> {
    const holds = this.#holds;
    holds.shared ||= holds.size + this.#pendingShared + this.#pendingExclusive > 0;
    this.#count(exclusive, 1);
    return new Promise((resolve, reject) => {
      const fail = (error: unknown) => (this.#count(exclusive, -1), reject(error));
      const start = () => queueForTenure(this.#target, exclusive, wait, grant, fail);
      const grant = (tenure: Tenure) => {
        if (holds.unsettled) {
          inBackground(tenure.release());
          wait.run(insisting(holds.settle(wait.onBlocked), this.#target, wait)).then(start, fail);
        } else {
          this.#count(exclusive, -1);
          resolve(this.#add(tenure));
        }
      };
      start();
    });
  }

  #count(exclusive: boolean, change: number): void {
    if (exclusive) this.#pendingExclusive += change;
    else this.#pendingShared += change;
  }

  #try(exclusive: boolean): boolean {
    if (this.#takeInline(exclusive, 0)) return true;
    const reused = this.#holdToReuse(exclusive);
    if (reused?.tenure.busy && this.#converts(reused, exclusive)) return false;
    const wait = new Wait({ timeout: 0 });
    return wait.runSync(this.#take(exclusive, reused, wait)) !== undefined;
  }

  #lockSync(exclusive: boolean, options: { timeout?: number | undefined } | undefined): Hold {
    checkOptions(options, SYNC_CHECKS);
    const hold = this.#takeInline(exclusive, options?.timeout);
    if (hold) return hold;
    const reused = this.#holdToReuse(exclusive);
    if (reused?.tenure.busy && this.#converts(reused, exclusive)) {
      throw deadlockError(this.path, 'the I/O');
    }
    if (this.#holds.unsettled) throw deadlockError(this.path, 'the unlock of a lost hold');
    const refuse = () => refuseDeadlock(this.#target, exclusive, reused?.tenure.grant);
    const wait = new Wait(options ?? {}, this.#timeout, refuse);
    return wait.runSync(insisting(this.#take(exclusive, reused, wait), this.#target, wait));
  }

  #takeInline(exclusive: boolean, timeout = this.#timeout): Holding | undefined {
    if (this.#current || this.#pendingShared + this.#pendingExclusive > 0) return undefined;
    const grant = enterInline(this.#target, exclusive, timeout !== 0);
    return grant && this.#add(new Tenure(this.#target, grant, exclusive));
  }

  /** The hold that this call converts or counts on. Without one, it queues like anybody else. */
  #holdToReuse(exclusive: boolean): Holding | undefined {
    const hold = this.#holds.newest;
    const otherMode = hold && (hold.state === 'exclusive') !== exclusive;
    const ambiguous =
      (exclusive ? this.#pendingShared : this.#pendingExclusive) > 0 ||
      hold?.tenure.converting ||
      (otherMode && this.#pendingShared + this.#pendingExclusive > 0) ||
      (otherMode && this.#holds.size > hold.tenure.holds.length);
    if (ambiguous) {
      const message =
        `cannot tell whose hold on ${this.path} to convert: tasks are mixing lock and rLock on ` +
        'one Mutex; use withLock and withRLock, which never convert';
      throw new LockError('EAMBIGUOUS', this.path, message);
    }
    return otherMode || this.#reentrant ? hold : undefined;
  }

  #converts(hold: Holding, exclusive: boolean): boolean {
    return exclusive ? hold.state !== 'exclusive' : !this.#reentrant;
  }

  *#reuse(exclusive: boolean, reused: Holding, wait: Wait): Steps<Holding | undefined> {
    if (this.#converts(reused, exclusive)) {
      if (!exclusive) yield* reused.tenure.downgrade();
      else if (!(yield* reused.tenure.upgrade(wait))) return undefined;
    }
    // It may have been unlocked in the meantime.
    const { tenure } = reused[access]('convert');
    return this.#reentrant ? this.#add(tenure) : reused;
  }

  /** For the blocking calls. */
  *#take(exclusive: boolean, reused: Holding | undefined, wait: Wait): Steps<Holding | undefined> {
    if (reused) return yield* this.#reuse(exclusive, reused, wait);
    if (this.#holds.unsettled) return undefined;
    const grant = yield* enter({ target: this.#target, exclusive, onBlocked: wait.onBlocked });
    return grant && this.#add(new Tenure(this.#target, grant, exclusive));
  }

  #add(tenure: Tenure): Holding {
    return this.#holds.add(new Holding(tenure, this.#timeout));
  }
}
