// fs-mutex/proper-lockfile: the interface of proper-lockfile 4.1.2.
import { acquire } from './acquire';
import { Folder } from './folder';
import { Guard } from './guard';
import { findHeld } from './held-lock';
import type * as types from './options';
import { toSettings } from './options';
import { runAsync, runSync, type Steps } from './steps';

function* locking(file: string, options: types.LockOptions | undefined, blocking: boolean) {
  return yield* acquire(file, toSettings(options, blocking));
}

function* unlocking(file: string, options: types.UnlockOptions | undefined, blocking: boolean) {
  const lock = findHeld(yield* Folder.of(file, toSettings(options, blocking)));
  if (lock) return yield* lock.release(blocking);
  throw Object.assign(new Error('Lock is not acquired/owned by you'), { code: 'ENOTACQUIRED' });
}

function* checking(
  file: string,
  options: types.CheckOptions | undefined,
  blocking: boolean,
): Steps<boolean> {
  const folder = yield* Folder.of(file, toSettings(options, blocking));
  const found = yield* folder.status();
  if (!found) return false;
  const holder = yield* Guard.judge(folder, found);
  return holder === 'unknown' ? !folder.isStale(found) : holder === 'alive';
}

/** Locks the file, and resolves with the function that releases it. A busy lock is `ELOCKED`. */
async function lockfile(file: string, options?: types.LockOptions): Promise<() => Promise<void>> {
  const held = await runAsync(locking(file, options, false));
  return () => runAsync(held.release(false));
}

// Only a namespace can give a callable CommonJS module its members and types.
// eslint-disable-next-line @typescript-eslint/no-namespace
namespace lockfile {
  export type LockOptions = types.LockOptions;
  export type UnlockOptions = types.UnlockOptions;
  export type CheckOptions = types.CheckOptions;

  /** Locks the file, and resolves with the function that releases it. A busy lock is `ELOCKED`. */
  export const lock: (file: string, options?: LockOptions) => Promise<() => Promise<void>> =
    lockfile;

  /** One try. With `retries` it throws `ESYNC`. */
  export function lockSync(file: string, options?: LockOptions): () => void {
    const held = runSync(locking(file, options, true));
    return () => runSync(held.release(true));
  }

  /** Releases a lock that this thread holds, or rejects with `ENOTACQUIRED`. */
  export function unlock(file: string, options?: UnlockOptions): Promise<void> {
    return runAsync(unlocking(file, options, false));
  }

  export function unlockSync(file: string, options?: UnlockOptions): void {
    runSync(unlocking(file, options, true));
  }

  /** Whether somebody holds the lock. */
  export function check(file: string, options?: CheckOptions): Promise<boolean> {
    return runAsync(checking(file, options, false));
  }

  export function checkSync(file: string, options?: CheckOptions): boolean {
    return runSync(checking(file, options, true));
  }
}

export = lockfile;
