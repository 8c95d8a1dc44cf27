// Finds out whether a call is waiting for its own thread, under whatever name it reaches the file.
// That is a deadlock if the call blocks, and is one if the call is nested in the hold. A wait
// with no limit that may be such a one gets a warning, or it would hang in silence.
import { identify, interact, isKnownLocal, type Mode, type Target } from '../backends';
import { LockError, warn } from '../base/errors';
import { runSync, type Steps, within } from '../base/steps';
import { clock, setTimeout } from '../base/timers';
import type { Wait, Wanted } from './wait';
import type { Grant, WaitQueue } from './wait-queue';

/** Every wait queue of this thread, by its key. */
export const queues = new Map<unknown, WaitQueue>();

let moment = 0;

/** Tells which came first: a call, or the start of the code that it may be nested in. */
export const nextMoment = (): number => ++moment;

// The grants by their paths and files. Most are released before another is made or anybody asks,
// so the latest is entered only then.
const index = new Map<string, Set<Grant>>();
const keysOf = new Map<Grant, string[]>();
let latest: Grant | undefined;

/** Call for a new grant, and again when it has moved to another file. */
export function track(grant: Grant | undefined): void {
  const earlier = latest;
  if (earlier) {
    untrack(earlier);
    const keys = [earlier.target.path, earlier.lock.file?.id ?? earlier.target.path];
    keysOf.set(earlier, keys);
    for (const key of keys) index.set(key, (index.get(key) ?? new Set()).add(earlier));
  }
  latest = grant;
}

export function untrack(grant: Grant): void {
  if (grant === latest) latest = undefined;
  if (keysOf.size === 0) return;
  for (const key of keysOf.get(grant) ?? []) {
    if (index.get(key)?.delete(grant) && index.get(key)?.size === 0) index.delete(key);
  }
  keysOf.delete(grant);
}

function grantsUnder(key: string | undefined): Grant[] {
  track(undefined);
  return [...(index.get(key ?? '') ?? [])];
}

/** Looks by name first, which costs no system call, and then by file if `mayAsk` allows one. */
function findGrant(target: Target, mode: Mode, mayAsk: boolean, test: (grant: Grant) => boolean) {
  const isObstacle = (grant: Grant) => {
    // A fair reader waits at the gate only for a writer, who waits for every reader. Two locks on
    // one descriptor take turns whatever their modes.
    const oneDescriptor = target.descriptor !== undefined && grant.target.path === target.path;
    const keepsOut = mode === 'exclusive' || grant.exclusive || target.fair || oneDescriptor;
    return keepsOut && interact(target, grant.target) && test(grant);
  };
  const byName = grantsUnder(target.fileId ?? target.path).find(isObstacle);
  if (byName || !mayAsk || target.descriptor) return byName;
  return grantsUnder(identify(target)).find(isObstacle);
}

/** A grant of this thread that is in the way, and that a call made at `madeAt` may be inside. */
export function findOuterGrant(target: Target, mode: Mode, madeAt: number): Grant | undefined {
  return findGrant(target, mode, isKnownLocal(target.path), (grant) => grant.enteredAt < madeAt);
}

/** Any grant of this thread for the target's path. */
export const findOwnGrant = (target: Target) => findGrant(target, 'exclusive', false, () => true);

export const isExiting = () => (process as { _exiting?: boolean })._exiting === true;

export function nestingAdvice({ target }: Grant): string {
  const isSharedFile = target.open !== 'create' && target.open !== 'folder' && !target.descriptor;
  const cure = isSharedFile
    ? "move it out of the updater, which has the file's value already"
    : 'pass the hold down and use its own I/O, or nest withLock calls that both have `reentrant`';
  return `if this call is inside the hold on ${target.subject}, calls do not nest: ${cure}`;
}

export function deadlockError(path: string, obstacle: string, own?: Grant): LockError {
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
export function wouldDeadlock(target: Target, mode: Mode, own?: Grant): LockError | undefined {
  const grant = findGrant(target, mode, true, (other) => other !== own || other.users > 1);
  if (grant) return deadlockError(target.subject, 'a hold', grant);
  const id = target.fileId ?? identify(target);
  for (const { attempted } of queues.values()) {
    if (!attempted || !interact(target, attempted)) continue;
    const other = id ? (attempted.fileId ?? identify(attempted)) : attempted.path;
    if (other === (id ?? target.path)) return deadlockError(target.subject, 'a waiter');
  }
  return undefined;
}

const WARN_AFTER_MS = 5000;
const LONG_WAIT = `has waited for ${WARN_AFTER_MS / 1000} s for the lock on`;
/** Waits that are due within this time are looked at together. */
const MIN_PAUSE_MS = 250;
/** One mistake in a program may show on thousands of files at once. */
const MAX_AT_ONCE = 10;

/** In the order in which they are due. */
export const watched = new Map<Wait, { wanted: Wanted; due: number }>();
let scheduled = false;

/** Each wait is looked at once, because a hold that begins later cannot be around it. */
function check(): void {
  const warned = new Set<string>();
  const now = clock();
  for (const [wait, { wanted, due }] of watched) {
    if (due > now) return void setTimeout(check, Math.max(due - now, MIN_PAUSE_MS)).unref();
    watched.delete(wait);
    const { target, mode } = wanted;
    const outer = target && warned.size < MAX_AT_ONCE && findOuterGrant(target, mode, wait.madeAt);
    if (!outer) continue;
    const what = `a call ${LONG_WAIT} ${target.subject}, which this same thread holds`;
    warn('nesting', target.subject, `${what}; ${nestingAdvice(outer)}`);
    warned.add(target.subject);
  }
  scheduled = false;
}

export function watch(wait: Wait, wanted: Wanted): void {
  // The timer is left to run out, which is cheaper than setting and clearing it for every wait.
  if (!scheduled) setTimeout(check, WARN_AFTER_MS).unref();
  scheduled = true;
  watched.set(wait, { wanted, due: clock() + WARN_AFTER_MS });
}

/** Runs a blocking wait, and warns if it is long. Whoever it waits for may wait for this thread. */
export function blockFor<T>(target: Target, wait: () => Steps<T>, deadline: number): T {
  if (deadline === Infinity && queues.size > 1) {
    const result = runSync(within(WARN_AFTER_MS, wait()));
    if (result) return result;
    warnOfBlockedThread(target);
  }
  return runSync(wait(), deadline);
}

function warnOfBlockedThread({ subject }: Target): void {
  const stuck = new Set<string>();
  for (const { grants, attempted } of queues.values()) {
    if (attempted) stuck.add(attempted.subject);
    for (const { target, enteredAt } of grants) {
      if (target.subject !== subject || enteredAt < Infinity) stuck.add(target.subject);
    }
  }
  if (stuck.size === 0) return;
  const message =
    `a blocking call ${LONG_WAIT} ${subject}, and until it returns this thread cannot release ` +
    `${[...stuck].slice(0, MAX_AT_ONCE).join(', ')}. If the holder waits for one of those, ` +
    'neither will go on: use the asynchronous call, or give it a timeout';
  warn('blocked', subject, message, true);
}
