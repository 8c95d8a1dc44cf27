// Taking the lock: one try, and the waiting that `retries` allows.
import { perform, type Steps } from '../base/steps';
import { clock, setTimeout } from '../base/timers';
import type { WaitOptions } from '../index';
import type { Folder } from './folder';
import { Guard } from './guard';
import { HeldLock, removeLocksAtExit } from './held-lock';
import { Deadline, Schedule } from './retries';
import { announceWaiter, withdraw } from './waiters';

/** Nothing announces the release of a proper-lockfile client, so a waiter looks this often. */
const LONGEST_POLL_MS = 20;
/** A waiter stays so long after it withdraws its announcement, for a holder who has just seen it. */
const NOTICE_MS = 100;

/** The guard was held, or only the folder was; or the folder was and there is no guard. */
type Refusal = 'guard' | 'folder' | 'plain';

function* tryOnce(folder: Folder, wait?: WaitOptions): Steps<HeldLock | Refusal> {
  const guard = yield* Guard.take(folder, 'exclusive', wait);
  if (guard === 'busy') return 'guard';
  if (guard === 'unavailable') {
    const made = yield* folder.claim();
    return made ? new HeldLock(folder, made, undefined) : 'plain';
  }
  let outcome;
  try {
    outcome = yield* guard.claim();
  } finally {
    // A waiter keeps no guard: if it were stopped, it would shut the others out of a free lock.
    if (typeof outcome !== 'object') yield* guard.release();
  }
  if (outcome === 'again') return yield* tryOnce(folder);
  return outcome === 'held' ? 'folder' : new HeldLock(folder, outcome, guard);
}

/** Waits for the guard. */
function* queue(folder: Folder, deadline: Deadline): Steps<HeldLock | Refusal> {
  const left = Math.ceil(deadline.left());
  const announced = folder.local && left > 2 * NOTICE_MS && announceWaiter(folder);
  const timeout = announced ? left - NOTICE_MS : left;
  try {
    return yield* tryOnce(folder, { timeout, signal: deadline.signal });
  } finally {
    if (announced) withdraw(announced);
  }
}

/** A blocking call has no retries, so it never pauses. */
function sleep(ms: number, { unref }: Schedule, startTimer = setTimeout): Steps<void> {
  return perform<void>({
    now() {},
    later(resolve) {
      const timer = startTimer(resolve, ms);
      if (unref) timer.unref?.();
    },
  });
}

/**
 * Returns when a try might succeed, or at the deadline. Trying all along would make and delete the
 * guard each time, which wakes whoever watches its folder.
 */
function* watch(folder: Folder, deadline: Deadline, schedule: Schedule): Steps<void> {
  for (let ms = 2; deadline.left() > 0; ms = Math.min(2 * ms, LONGEST_POLL_MS)) {
    yield* sleep(ms, schedule);
    const found = yield* folder.status();
    if (!found || folder.isStale(found)) return;
    // One of ours may have come in since.
    if ((yield* Guard.judge(folder, found)) !== 'unknown') return;
  }
}

/** Tries until the time is up that the whole schedule would take. */
function* tryInTime(folder: Folder, schedule: Schedule, began: number): Steps<HeldLock | Refusal> {
  let outcome = yield* tryOnce(folder);
  if ((outcome !== 'guard' && outcome !== 'folder') || !folder.settings.retries) return outcome;
  const deadline = new Deadline(began + schedule.total(), () => folder.lockedError());
  try {
    while ((outcome === 'guard' || outcome === 'folder') && deadline.left() > 0) {
      if (outcome === 'guard' && !schedule.unref) {
        outcome = yield* queue(folder, deadline);
        continue;
      }
      // A wait in the kernel would keep the process alive.
      if (outcome === 'guard') yield* sleep(LONGEST_POLL_MS, schedule);
      else yield* watch(folder, deadline, schedule);
      outcome = yield* tryOnce(folder);
    }
    return outcome;
  } finally {
    deadline.clear();
  }
}

export function* acquire(folder: Folder): Steps<HeldLock> {
  const schedule = new Schedule(folder.settings.retries);
  // proper-lockfile reports the error that came most often, and of those the latest.
  const counts = new Map<string, number>();
  let commonest = { count: 0, error: undefined as unknown };
  const began = clock();
  removeLocksAtExit();

  // Without a guard, and after any other error, the schedule is followed pause by pause.
  for (let pauses = 0, paused = 0; ; pauses++) {
    let error;
    try {
      const outcome = yield* tryInTime(folder, schedule, began);
      if (outcome instanceof HeldLock) return outcome;
      if (outcome !== 'plain') break;
      error = folder.lockedError();
    } catch (failure) {
      error = failure as Error;
    }
    const count = (counts.get(error.message) ?? 0) + 1;
    counts.set(error.message, count);
    if (count >= commonest.count) commonest = { count, error };
    // A test's fake clock may have run ahead of the real one.
    const pause = schedule.pause(pauses, Math.max(clock() - began, paused));
    if (pause === undefined) throw folder.explain(commonest.error);
    yield* sleep(pause, schedule, globalThis.setTimeout);
    paused += pause;
  }
  throw folder.explain(folder.lockedError());
}
