import type { Mode, Target } from '../backends';
import { checkOptions, isBoolean, isFunction } from '../base/arguments';
import { runAsync } from '../base/steps';
import { type Callback, FileHold, type Hold, withHold } from '../hold';
import { Acquisition, LOCK_CHECKS, toTarget, toWaitOptions, Wait, WAIT_CHECKS } from '../lock';
import type { Lockable, MutexOptions, SyncWaitOptions, WaitArgument, WaitOptions } from '../lock';

type ScopedWait = AbortSignal | (WaitOptions & Pick<MutexOptions, 'reentrant'>);

const SCOPED_CHECKS = { ...WAIT_CHECKS, reentrant: isBoolean };

/**
 * A lock on a file, shared or exclusive, that any number of tasks can share. Every call waits its
 * turn and none converts. Unlocking and I/O are the Hold's, so one task cannot release or use
 * another's lock.
 */
export class RWMutex {
  readonly #target: Target;

  /** Does no I/O. A relative path is resolved now. */
  constructor(file: Lockable, options?: Omit<MutexOptions, 'reentrant'>) {
    if ((Object(options) as MutexOptions).reentrant !== undefined) {
      throw new TypeError("unknown option 'reentrant'; give it to each withLock or withRLock");
    }
    checkOptions(options, LOCK_CHECKS);
    this.#target = toTarget(file, options);
  }

  /** The absolute path, or `/dev/fd/N` for a descriptor. */
  get path(): string {
    return this.#target.path;
  }

  /** Waits for the exclusive lock, creating the file if need be. */
  lock(wait?: WaitArgument): Promise<Hold> {
    return this.#lock('exclusive', wait);
  }

  /** Waits for a shared lock, creating the file if need be. */
  rLock(wait?: WaitArgument): Promise<Hold> {
    return this.#lock('shared', wait);
  }

  /** Takes the exclusive lock if it is free. */
  tryLock(): Hold | undefined {
    return this.#try('exclusive');
  }

  /** Takes a shared lock if no writer has it. */
  tryRLock(): Hold | undefined {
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

  /** Runs `fn` under the exclusive lock, releases it, and passes on the result or the error. */
  withLock<T>(fn: (hold: Hold) => T | Promise<T>, wait?: ScopedWait): Promise<T> {
    return this.#with('exclusive', fn, wait);
  }

  /** Like `withLock`, under a shared lock. */
  withRLock<T>(fn: (hold: Hold) => T | Promise<T>, wait?: ScopedWait): Promise<T> {
    return this.#with('shared', fn, wait);
  }

  #lock(mode: Mode, options: WaitArgument | undefined): Promise<Hold> {
    return new Promise((resolve, reject) => {
      const wait = Wait.of(options, this.#target.timeout);
      const hold = new FileHold(new Acquisition(this.#target));
      hold.acquisition.lock(mode, wait, () => resolve(hold), reject);
    });
  }

  #try(mode: Mode): Hold | undefined {
    const acquisition = new Acquisition(this.#target).tryLock(mode);
    return acquisition && new FileHold(acquisition);
  }

  #lockSync(mode: Mode, options: SyncWaitOptions | undefined): Hold {
    const wait = Wait.ofBlocking(options, this.#target.timeout);
    return new FileHold(new Acquisition(this.#target).lockSync(mode, wait));
  }

  async #with<T>(mode: Mode, fn: Callback<T>, given: ScopedWait | undefined): Promise<T> {
    isFunction(fn, 'fn');
    const options = toWaitOptions(given, SCOPED_CHECKS);
    const wait = new Wait(options, this.#target.timeout);
    return runAsync(withHold(this.#target, mode, wait, fn, options));
  }
}
