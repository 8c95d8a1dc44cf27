// Finds out whether a call is waiting for its own thread, under whatever name it reaches the file.
// That is a deadlock if the call blocks, and is likely to be one if it is nested in the hold.
import { fstatSync, statSync } from 'node:fs';
import { type Lock, type Mode, overlaps, type Target } from '../backends/backend';
import { isKnownLocal } from '../backends/folders';
import { LockError } from '../base/errors';

export interface OwnGrant {
  readonly target: Target;
  readonly lock: Lock;
  readonly exclusive: boolean;
  readonly users: number;
  readonly since: number;
}

/** What this file needs to know of a wait queue. */
export interface OwnLocks {
  readonly grants: readonly OwnGrant[];
  readonly waiter: { readonly target: Target } | undefined;
}

/** Every wait queue of this thread, by its key. */
export const ownLocks = new Map<unknown, OwnLocks>();

/** What is equal for two names or descriptors of one file. Undefined if there is no such file. */
function identity(file: string | number): string | undefined {
  const options = { bigint: true } as const;
  try {
    const status = typeof file === 'string' ? statSync(file, options) : fstatSync(file, options);
    return `${status.dev} ${status.ino}`;
  } catch {
    return undefined;
  }
}

/** Returns a test for whether another target is a lock on the same bytes of the same file. */
function conflictsWith(
  target: Target,
  mayBeSlow: boolean,
): (other: Target, lock?: Lock) => boolean {
  let own: { identity: string | undefined } | undefined;
  return (other, lock) => {
    const kernel = target.backend !== 'soft' && other.backend !== 'soft';
    // Only Linux keeps flock and fcntl apart, and the addon does not for callers' descriptors.
    const apart = process.platform === 'linux' && !(target.descriptor && other.descriptor);
    const oneKind = target.backend === other.backend || (kernel && !apart);
    if (other.backend === 'none' || !oneKind || !overlaps(target, other)) return false;
    if (other.path === target.path) return true;
    if (!mayBeSlow && !(lock?.file?.local && isKnownLocal(target.path))) return false;
    own ??= { identity: identity(target.descriptor?.fd ?? target.path) };
    // A kernel lock stays with its file through a rename.
    const file = lock?.file?.fd ?? other.descriptor?.fd ?? other.path;
    return own.identity !== undefined && identity(file) === own.identity;
  };
}

function keepsOut(grant: OwnGrant, target: Target, mode: Mode): boolean {
  // A fair reader waits at the gate only for a writer, who waits for every reader. Two locks on
  // one descriptor take turns whatever their modes.
  const oneDescriptor = target.descriptor !== undefined && grant.target.path === target.path;
  return mode === 'exclusive' || grant.exclusive || target.fair || oneDescriptor;
}

/** A grant of this thread that is in the way, and has been since `time` or before. */
export function findOwnGrant(target: Target, mode: Mode, time: number): OwnGrant | undefined {
  const conflicts = conflictsWith(target, false);
  const isObstacle = (grant: OwnGrant) =>
    grant.since <= time &&
    keepsOut(grant, target, mode) &&
    // While a shared file is missing, its sidecar is all that is held.
    (conflicts(grant.target, grant.lock) ||
      (grant.target.open === 'sidecar' && grant.target.subject === target.subject));
  for (const { grants } of ownLocks.values()) {
    const found = grants.find(isObstacle);
    if (found) return found;
  }
  return undefined;
}

export function isExiting(): boolean {
  return (process as { _exiting?: boolean })._exiting === true;
}

export function nestingAdvice({ target }: OwnGrant): string {
  const isSharedFile = target.open !== 'create' && target.open !== 'folder' && !target.descriptor;
  const cure = isSharedFile
    ? "move it out of the updater, which has the file's value already"
    : 'pass the hold down and use its own I/O, or nest withLock calls that both have `reentrant`';
  return `if this call is inside the hold on ${target.subject}, calls do not nest: ${cure}`;
}

export function deadlockError(path: string, obstacle: string, own?: OwnGrant): LockError {
  let advice = own
    ? `${nestingAdvice(own)}. If not, use the asynchronous method`
    : 'use the asynchronous method';
  if (isExiting()) {
    advice =
      'the process is exiting, so that will never end. In the exit handler, write through the ' +
      'hold that you have (writeFileSync, replaceSync); or make every other call on this file ' +
      'a blocking one too (updateJsonSync, withLockSync), so that none is in flight at exit';
  }
  const message = `a blocking call on ${path} would wait for ${obstacle} of its own thread; ${advice}`;
  return new LockError('EDEADLK', path, message);
}

/** Call when about to block the thread. An upgrade passes the grant that it is about to give up. */
export function refuseDeadlock(target: Target, mode: Mode, own?: OwnGrant): void {
  const conflicts = conflictsWith(target, true);
  const isObstacle = (grant: OwnGrant) =>
    (grant !== own || grant.users > 1) &&
    keepsOut(grant, target, mode) &&
    conflicts(grant.target, grant.lock);
  for (const { grants, waiter } of ownLocks.values()) {
    const obstacle = grants.find(isObstacle);
    if (obstacle) throw deadlockError(target.subject, 'a hold', obstacle);
    if (waiter && conflicts(waiter.target)) throw deadlockError(target.subject, 'a waiter');
  }
}
