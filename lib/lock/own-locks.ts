// Finds out whether a call is waiting for its own thread, under whatever name it reaches the file.
// That is a deadlock if the call blocks, and is one if the call is nested in the hold.
import { interact, type Lock, type Mode, type Target } from '../backends/backend';
import { isKnownLocal } from '../backends/folders';
import { identify } from '../backends/kernel';
import { type Holder, LockError } from '../base/errors';

export interface OwnGrant {
  readonly target: Target;
  readonly lock: Lock;
  readonly exclusive: boolean;
  readonly users: number;
  readonly holder: Holder | undefined;
  /** The moment from which a caller's code has run under it. Infinity until then. */
  readonly enteredAt: number;
}

/** What this file needs to know of a wait queue. */
export interface OwnQueue {
  readonly grants: readonly OwnGrant[];
  /** The target that a backend is taking, or is giving back after a cancelled wait. */
  readonly attempted: Target | undefined;
}

/** Every wait queue of this thread, by its key. */
export const ownQueues = new Map<unknown, OwnQueue>();

let moment = 0;

/** Tells which came first: a call, or the start of the code that it may be nested in. */
export const nextMoment = (): number => ++moment;

// The grants by their paths and files. Most are released before another is made or anybody asks,
// so the latest is entered only then.
const index = new Map<string, Set<OwnGrant>>();
const keysOf = new Map<OwnGrant, string[]>();
let latest: OwnGrant | undefined;

/** Call for a new grant, and again when it has moved to another file. */
export function track(grant: OwnGrant | undefined): void {
  const earlier = latest;
  if (earlier) {
    untrack(earlier);
    const keys = [earlier.target.path, earlier.lock.file?.id ?? earlier.target.path];
    keysOf.set(earlier, keys);
    for (const key of keys) index.set(key, (index.get(key) ?? new Set()).add(earlier));
  }
  latest = grant;
}

export function untrack(grant: OwnGrant): void {
  if (grant === latest) latest = undefined;
  if (keysOf.size === 0) return;
  for (const key of keysOf.get(grant) ?? []) {
    if (index.get(key)?.delete(grant) && index.get(key)?.size === 0) index.delete(key);
  }
  keysOf.delete(grant);
}

function grantsUnder(key: string | undefined): OwnGrant[] {
  track(undefined);
  return [...(index.get(key ?? '') ?? [])];
}

/** Looks by name first, which costs no system call, and then by file if `mayAsk` allows one. */
function findGrant(
  target: Target,
  mode: Mode,
  mayAsk: boolean,
  test: (grant: OwnGrant) => boolean,
) {
  const isObstacle = (grant: OwnGrant) => {
    // A fair reader waits at the gate only for a writer, who waits for every reader. Two locks on
    // one descriptor take turns whatever their modes.
    const oneDescriptor = target.descriptor !== undefined && grant.target.path === target.path;
    const keepsOut = mode === 'exclusive' || grant.exclusive || target.fair || oneDescriptor;
    return keepsOut && interact(target, grant.target) && test(grant);
  };
  return (
    grantsUnder(target.fileId ?? target.path).find(isObstacle) ??
    (mayAsk && !target.descriptor ? grantsUnder(identify(target)).find(isObstacle) : undefined)
  );
}

/** A grant of this thread that is in the way, and that a call made at `madeAt` may be inside. */
export function findOuterGrant(target: Target, mode: Mode, madeAt: number): OwnGrant | undefined {
  return findGrant(target, mode, isKnownLocal(target.path), (grant) => grant.enteredAt < madeAt);
}

/** Any grant of this thread for the target's path. */
export function findOwnGrant(target: Target): OwnGrant | undefined {
  return findGrant(target, 'exclusive', false, () => true);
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
  let advice = 'use the asynchronous method';
  if (own && own.enteredAt < Infinity) advice = `${nestingAdvice(own)}. If not, ${advice}`;
  if (isExiting()) {
    advice =
      'the process is exiting, so that will never end. In the exit handler, write through the ' +
      'hold that you have (writeFileSync, replaceSync); or make every other call on this file ' +
      'a blocking one too (updateJsonSync, withLockSync), so that none is in flight at exit';
  }
  const message = `a blocking call on ${path} would wait for ${obstacle} of its own thread; ${advice}`;
  return new LockError('EDEADLK', path, message);
}

/**
 * The error for a call that is about to block the thread, if this thread is in its way. An upgrade
 * passes the grant that it is about to give up.
 */
export function wouldDeadlock(target: Target, mode: Mode, own?: OwnGrant): LockError | undefined {
  const grant = findGrant(target, mode, true, (other) => other !== own || other.users > 1);
  if (grant) return deadlockError(target.subject, 'a hold', grant);
  const id = target.fileId ?? identify(target);
  for (const { attempted } of ownQueues.values()) {
    if (!attempted || !interact(target, attempted)) continue;
    const same = id
      ? (attempted.fileId ?? identify(attempted)) === id
      : attempted.path === target.path;
    if (same) return deadlockError(target.subject, 'a waiter');
  }
  return undefined;
}
