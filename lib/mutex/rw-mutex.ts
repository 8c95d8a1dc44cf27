import { checkOptions, isBoolean, isFunction } from '../base/arguments';
import { runAsync } from '../base/steps';
import { type Callback, FileHold, type Hold, withHold } from '../hold';
import {
  Acquisition,
  LOCK_CHECKS,
  type Lockable,
  type Mode,
  type MutexOptions,
  SYNC_WAIT_CHECKS,
  type SyncWaitOptions,
  type Target,
  toTarget,
  toWaitOptions,
  Wait,
  WAIT_CHECKS,
  type WaitOptions,
} from '../lock';

type ScopedWait = AbortSignal | (WaitOptions & Pick<MutexOptions, 'reentrant'>);

const SCOPED_CHECKS = { ...WAIT_CHECKS, reentrant: isBoolean };

/**
 * A lock on a file, shared or exclusive, that any number of tasks can share. Every call waits its
 * turn and none converts. Unlocking and I/O are the Hold's, so one task cannot release or use
 * another's lock.
 */
export class RWMutex {
  readonly #target: Target;
  readonly #timeout: number | undefined;

  /** Does no I/O. A relative path is resolved now. */
  constructor(file: Lockable, options?: Omit<MutexOptions, 'reentrant'>) {
    const given: MutexOptions | undefined = options;
    if (given?.reentrant !== undefined) {
      throw new TypeError("unknown option 'reentrant'; give it to each withLock or withRLock");
    }
    checkOptions(options, LOCK_CHECKS);
    this.#target = toTarget(file, options);
    this.#timeout = options?.timeout;
  }

  /** The absolute path, or `/dev/fd/N` for a descriptor. */
  get path(): string {
    return this.#target.path;
  }

  /** Waits for the exclusive lock, creating the file if need be. */
  lock(wait?: AbortSignal | WaitOptions): Promise<Hold> {
    return this.#lock('exclusive', wait);
  }

  /** Waits for a shared lock, creating the file if need be. */
  rLock(wait?: AbortSignal | WaitOptions): Promise<Hold> {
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

  #lock(mode: Mode, options: AbortSignal | WaitOptions | undefined): Promise<Hold> {
    return new Promise((resolve, reject) => {
      const wait = new Wait(toWaitOptions(options), this.#timeout);
      const hold = new FileHold(new Acquisition(this.#target), this.#timeout);
      hold.acquisition.lock(mode, wait, () => resolve(hold), reject);
    });
  }

  #try(mode: Mode): Hold | undefined {
    const acquisition = new Acquisition(this.#target).tryLock(mode);
    return acquisition && new FileHold(acquisition, this.#timeout);
  }

  #lockSync(mode: Mode, options: SyncWaitOptions = {}): Hold {
    checkOptions(options, SYNC_WAIT_CHECKS);
    const wait = new Wait(options, this.#timeout);
    return new FileHold(new Acquisition(this.#target).lockSync(mode, wait), this.#timeout);
  }

  async #with<T>(mode: Mode, fn: Callback<T>, given: ScopedWait | undefined): Promise<T> {
    isFunction(fn, 'fn');
    const options = toWaitOptions(given, SCOPED_CHECKS);
    return runAsync(withHold(this.#target, mode, new Wait(options, this.#timeout), fn, options));
  }
}
