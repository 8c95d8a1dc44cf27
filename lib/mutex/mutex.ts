// Mutex is a thin layer on holds. It remembers its holds, so that `unlock` and I/O can act on
// the newest, and it decides what each call means before it asks for a lock:
//
//   it has no hold, or one in the mode asked for   acquire (or, if reentrant, count)
//   it has one in the other mode                   upgrade or downgrade that hold
//   it cannot tell whose hold that is              EAMBIGUOUS
import type { Mode, Target } from '../backends';
import { checkOptions } from '../base/arguments';
import { inBackground, LockError } from '../base/errors';
import { yieldIfStarved } from '../base/pace';
import { interruptible, perform, runSync, type Steps, Task, toPromise } from '../base/steps';
import { current, type FileHold, type Hold, LockedFileBase } from '../hold';
import { Acquisition, deadlockError, MUTEX_CHECKS, notHeldError, toTarget, Wait } from '../lock';
import type { Lockable, MutexOptions, SyncWaitOptions, WaitArgument } from '../lock';
import { Holds, MutexHold } from './holds';

/**
 * A lock on a file, shared or exclusive, for one task. Its I/O and `unlock` act on its newest
 * hold, and a call for the other mode converts that hold. For tasks to share, use `RWMutex`.
 */
export class Mutex extends LockedFileBase {
  readonly #target: Target;
  readonly #reentrant: boolean;
  readonly #holds: Holds;
  /** How many calls are waiting, by their mode. */
  readonly #pending = { shared: 0, exclusive: 0 };
  /** Set by the first EAMBIGUOUS, which shows that tasks share this Mutex. */
  #mixed = false;

  /** Does no I/O. A relative path is resolved now. */
  constructor(file: Lockable, options?: MutexOptions) {
    super();
    checkOptions(options, MUTEX_CHECKS);
    this.#target = toTarget(file, options);
    this.#reentrant = options?.reentrant ?? false;
    this.#holds = new Holds(this.#target.path);
  }

  get path(): string {
    return this.#target.path;
  }

  get state(): 'unlocked' | 'shared' | 'exclusive' {
    this.#holds.lossShown = true;
    return this.#holds.newest?.state ?? 'unlocked';
  }

  /** @internal */
  [current](action: string): FileHold {
    const hold = this.#holds.current;
    if (!hold) throw notHeldError(this.path, action);
    return hold[current](action);
  }

  /** Waits for the exclusive lock, creating the file if need be. Upgrades a shared hold. */
  lock(wait?: WaitArgument): Promise<Hold> {
    return this.#lock('exclusive', wait);
  }

  /** Waits for a shared lock, creating the file if need be. Downgrades an exclusive hold. */
  rLock(wait?: WaitArgument): Promise<Hold> {
    return this.#lock('shared', wait);
  }

  /** Like `lock`, but returns at once whether it got the lock. */
  tryLock(): boolean {
    return this.#try('exclusive');
  }

  /** Like `rLock`, but returns at once whether it got the lock. */
  tryRLock(): boolean {
    return this.#try('shared');
  }

  /** Like `lock`, but blocks the thread. Throws `EDEADLK` rather than wait for that thread. */
  lockSync(wait?: SyncWaitOptions): Hold {
    return this.#lockSync('exclusive', wait);
  }

  /** Like `rLock`, but blocks the thread. Throws `EDEADLK` rather than wait for that thread. */
  rLockSync(wait?: SyncWaitOptions): Hold {
    return this.#lockSync('shared', wait);
  }

  unlock(): Promise<void> {
    return this.#holds.toUnlock()?.unlock() ?? yieldIfStarved();
  }

  unlockSync(): void {
    this.#holds.toUnlock()?.unlockSync();
  }

  // Not `async`, which would put three more turns of the microtask queue after each grant.
  #lock(mode: Mode, options: WaitArgument | undefined): Promise<Hold> {
    return new Promise((resolve, reject) => {
      const wait = Wait.of(options, this.#target.timeout);
      if (wait.aborted) throw wait.reason;
      const held = this.#holdToReuse(mode);
      if (held) return void new Task(this.#reuse(held, mode, wait), resolve, reject).start();

      this.#holds.manyTasks ||= this.#holds.size + this.#waiting > 0;
      this.#pending[mode]++;
      const fail = (error: unknown) => {
        this.#pending[mode]--;
        reject(error);
      };
      try {
        this.#acquire(mode, wait, resolve, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  #acquire(mode: Mode, wait: Wait, resolve: (hold: Hold) => void, fail: (error: unknown) => void) {
    const holds = this.#holds;
    const hold = new MutexHold(holds, new Acquisition(this.#target));
    const onGranted = () => {
      if (!holds.awaitsUnlock) return (this.#pending[mode]--, resolve(holds.add(hold)));
      inBackground(hold.acquisition.release());
      const unlocked = interruptible(holds.lostUnlocked(wait));
      const again = () => this.#acquire(mode, wait, resolve, fail);
      toPromise(wait.limit(unlocked, { target: this.#target, mode })).then(again, fail);
    };
    hold.acquisition.lock(mode, wait, onGranted, fail);
  }

  #try(mode: Mode): boolean {
    const held = this.#holdToReuse(mode);
    if (!held) {
      const acquisition = !this.#holds.awaitsUnlock && new Acquisition(this.#target).tryLock(mode);
      return Boolean(acquisition && this.#add(acquisition));
    }
    if (this.#converts(held, mode)) {
      if (held.acquisition.busy) return false;
      if (mode === 'shared') runSync(held.acquisition.downgrade());
      else if (!held.acquisition.tryUpgrade()) return false;
      this.#holds.converted = true;
    }
    return Boolean(this.#reenter(held));
  }

  #lockSync(mode: Mode, options: SyncWaitOptions | undefined): Hold {
    const wait = Wait.ofBlocking(options, this.#target.timeout);
    const held = this.#holdToReuse(mode);
    if (held) return runSync(this.#reuse(held, mode, wait));
    if (this.#holds.awaitsUnlock) throw deadlockError(this.path, 'the unlock of a lost hold');
    return this.#add(new Acquisition(this.#target).lockSync(mode, wait));
  }

  #add(acquisition: Acquisition): MutexHold {
    return this.#holds.add(new MutexHold(this.#holds, acquisition));
  }

  get #waiting(): number {
    return this.#pending.shared + this.#pending.exclusive;
  }

  /** The hold that this call converts or counts on. Without one, it queues like anybody else. */
  #holdToReuse(mode: Mode): MutexHold | undefined {
    const held = this.#holds.newest;
    const otherMode = held !== undefined && (held.state === 'exclusive') !== (mode === 'exclusive');
    const ambiguous =
      this.#waiting > this.#pending[mode] ||
      held?.acquisition.converting ||
      (otherMode && (this.#waiting > 0 || this.#holds.size > held.acquisition.holds)) ||
      (otherMode && this.#mixed && this.#converts(held, mode));
    if (ambiguous) {
      this.#mixed = true;
      const message =
        `cannot tell whose hold on ${this.path} to convert: tasks are mixing lock and rLock on one ` +
        'Mutex, where a task can be left without its lock and data can be lost; use RWMutex, or ' +
        'withLock and withRLock, which never convert';
      throw new LockError('EAMBIGUOUS', this.path, message);
    }
    return otherMode || this.#reentrant ? held : undefined;
  }

  /** A reentrant Mutex stays exclusive until its last unlock. */
  #converts(held: MutexHold, mode: Mode): boolean {
    return mode === 'exclusive' ? held.state !== 'exclusive' : !this.#reentrant;
  }

  *#reuse(held: MutexHold, mode: Mode, wait: Wait): Steps<MutexHold> {
    if (this.#converts(held, mode)) {
      const { acquisition } = held;
      yield* mode === 'shared' ? acquisition.downgrade() : perform(acquisition.upgrade(wait));
      this.#holds.converted = true;
    }
    return this.#reenter(held);
  }

  #reenter(held: MutexHold): MutexHold {
    // It may have been unlocked during the conversion.
    const { acquisition } = held[current]('convert');
    return this.#reentrant ? this.#add(acquisition) : held;
  }
}
