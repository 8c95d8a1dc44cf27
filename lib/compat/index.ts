// fs-mutex/proper-lockfile: the interface of proper-lockfile 4.1.2.
import { runAsync, runSync, type Steps } from '../base/steps';
import { acquire } from './acquire';
import { failure, Folder } from './folder';
import { Guard } from './guard';
import { findHeld } from './held-lock';

function* locking(file: string, options?: object, blocking?: boolean) {
  return yield* acquire(yield* Folder.of(file, options, blocking));
}

function* unlocking(file: string, options?: object, blocking?: boolean) {
  const lock = findHeld(yield* Folder.of(file, options, blocking));
  if (!lock) throw failure('ENOTACQUIRED', 'Lock is not acquired/owned by you');
  yield* lock.release();
}

function* checking(file: string, options?: object, blocking?: boolean): Steps<boolean> {
  const folder = yield* Folder.of(file, options, blocking);
  const found = yield* folder.status();
  if (!found) return false;
  const holder = yield* Guard.judge(folder, found);
  return holder === 'unknown' ? !folder.isStale(found) : holder === 'alive';
}

/** The calls also take null for the default of `update`, which @types/proper-lockfile leaves out. */
type WithNull = Omit<lockfile.LockOptions, 'update'> & { update?: number | null | undefined };

/** Locks the file, and resolves with the function that releases it. A busy lock is `ELOCKED`. */
async function lockfile(file: string, options?: WithNull): Promise<() => Promise<void>> {
  const held = await runAsync(locking(file, options));
  return () => runAsync(held.release());
}

// Only a namespace can give a callable CommonJS module its members and types. The types are declared
// here, because a user's declarations cannot name another file of this package.
// eslint-disable-next-line @typescript-eslint/no-namespace
namespace lockfile {
  /** A schedule of pauses, as the `retry` package takes it. All times are in ms. */
  export interface RetryOptions {
    /** How many pauses. Default 10. */
    retries?: number | undefined;
    /** Each pause is so many times the one before. Default 2. */
    factor?: number | undefined;
    /** The first pause. Default 1,000. */
    minTimeout?: number | undefined;
    /** The longest pause. */
    maxTimeout?: number | undefined;
    /** Multiply each pause by a number between 1 and 2. */
    randomize?: boolean | undefined;
    /** Start the schedule again when it ends. */
    forever?: boolean | undefined;
    /** Begin no pause after so long. */
    maxRetryTime?: number | undefined;
    /** Let the process exit during the wait. */
    unref?: boolean | undefined;
  }

  export interface UnlockOptions {
    /** Resolve symlinks, for which the file must exist. Default true. */
    realpath?: boolean | undefined;
    /**
     * Stands in for `node:fs`: `mkdir`, `realpath`, `rmdir`, `stat` and `utimes`, or their `Sync`
     * forms. If they are not Node's own, no kernel lock is taken.
     */
    // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in @types/proper-lockfile
    fs?: any;
    /** The folder that is the lock. Default: the file's path with `.lock` added. */
    lockfilePath?: string | undefined;
  }

  export interface CheckOptions extends UnlockOptions {
    /** ms without a heartbeat after which a lock is abandoned. Default 10,000; at least 2,000. */
    stale?: number | undefined;
  }

  export interface LockOptions extends CheckOptions {
    /** ms between heartbeats, from 1,000 to the default of `stale / 2`. */
    update?: number | undefined;
    /** How long to wait: a number of pauses, a schedule, or the pauses themselves. Default 0. */
    retries?: number | RetryOptions | number[] | undefined;
    /** Called if the lock is lost. The default throws the error, which nothing can catch. */
    onCompromised?: ((error: Error) => unknown) | undefined;
  }

  /** Locks the file, and resolves with the function that releases it. A busy lock is `ELOCKED`. */
  export const lock: {
    (file: string, options?: WithNull): Promise<() => Promise<void>>;
    (file: string, options?: LockOptions): Promise<() => Promise<void>>;
  } = lockfile;

  /** One try. With `retries` it throws `ESYNC`. */
  export function lockSync(file: string, options?: WithNull): () => void;
  export function lockSync(file: string, options?: LockOptions): () => void;
  export function lockSync(file: string, options?: WithNull) {
    const held = runSync(locking(file, options, true));
    return () => runSync(held.release());
  }

  /** Releases a lock that this thread holds, or rejects with `ENOTACQUIRED`. */
  export function unlock(file: string, options?: UnlockOptions): Promise<void> {
    return runAsync(unlocking(file, options));
  }

  export function unlockSync(file: string, options?: UnlockOptions): void {
    runSync(unlocking(file, options, true));
  }

  /** Whether somebody holds the lock. */
  export function check(file: string, options?: CheckOptions): Promise<boolean> {
    return runAsync(checking(file, options));
  }

  export function checkSync(file: string, options?: CheckOptions): boolean {
    return runSync(checking(file, options, true));
  }
}

export = lockfile;
