// Taking the lock: one try, and the waiting that `retries` allows.
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { Folder } from './folder';
import { Guard } from './guard';
import { HeldLock, removeLocksAtExit } from './held-lock';
import type { Settings } from './options';
import { Schedule } from './retries';
import { awaited, type Steps } from './steps';
import { announceWaiter } from './waiters';

/** Nothing announces the release of a proper-lockfile client, so a waiter looks this often. */
const LONGEST_POLL_MS = 20;
/** A waiter stays so long after it withdraws its announcement, for a holder who has just seen it. */
const NOTICE_MS = 100;

/** The guard was held, or only the folder was; or the folder was and there is no guard. */
type Refusal = 'guard' | 'folder' | 'plain';

function* attempt(folder: Folder, settings: Settings, timeout: number): Steps<HeldLock | Refusal> {
  const guard = yield* Guard.take(folder, timeout);
  if (guard === 'busy') return 'guard';
  if (guard === 'unavailable') {
    const made = yield* folder.claim();
    return made ? new HeldLock(folder, made, undefined, settings) : 'plain';
  }
  let outcome;
  try {
    outcome = yield* guard.claim();
  } finally {
    // A waiter keeps no guard: if it were stopped, it would shut the others out of a free lock.
    if (typeof outcome !== 'object') yield* guard.release(folder);
  }
  if (outcome === 'again') return yield* attempt(folder, settings, 0);
  return outcome === 'held' ? 'folder' : new HeldLock(folder, outcome, guard, settings);
}

/** Waits for the guard, for up to `timeout` ms. */
function* queue(folder: Folder, settings: Settings, timeout: number): Steps<HeldLock | Refusal> {
  const withdraw = folder.local && timeout > 2 * NOTICE_MS ? announceWaiter(folder) : undefined;
  try {
    return yield* attempt(folder, settings, withdraw ? timeout - NOTICE_MS : timeout);
  } finally {
    withdraw?.();
  }
}

const sleep = (ms: number, { unref }: Schedule) => awaited(setTimeout(ms, null, { ref: !unref }));

/**
 * Returns when a try might succeed, or at the deadline. Trying all along would make and delete the
 * guard each time, which wakes whoever watches its folder.
 */
function* watch(folder: Folder, deadline: number, schedule: Schedule): Steps<void> {
  for (let ms = 2; performance.now() < deadline; ms = Math.min(2 * ms, LONGEST_POLL_MS)) {
    yield* sleep(ms, schedule);
    const found = yield* folder.status();
    if (!found || folder.isStale(found)) return;
    // One of ours may have come in since.
    if ((yield* Guard.judge(folder, found)) !== 'unknown') return;
  }
}

/** proper-lockfile reports the error that came most often, and of those the latest. */
class Failures {
  readonly #counts = new Map<string, number>();
  #most = 0;
  main: unknown;

  add(error: unknown): void {
    const { message } = error as Error;
    const count = (this.#counts.get(message) ?? 0) + 1;
    this.#counts.set(message, count);
    if (count < this.#most) return;
    this.#most = count;
    this.main = error;
  }
}

/** Tries until the time is up that the whole schedule would take. */
function* tryInTime(
  folder: Folder,
  settings: Settings,
  schedule: Schedule,
  began: number,
): Steps<HeldLock | Refusal> {
  let outcome = yield* attempt(folder, settings, 0);
  let deadline;
  while (outcome === 'guard' || outcome === 'folder') {
    deadline ??= began + schedule.total();
    const left = deadline - performance.now();
    if (left <= 0) break;
    if (outcome === 'guard' && !schedule.unref) {
      outcome = yield* queue(folder, settings, Math.ceil(left));
      continue;
    }
    // A wait in the kernel would keep the process alive.
    if (outcome === 'guard') yield* sleep(LONGEST_POLL_MS, schedule);
    else yield* watch(folder, deadline, schedule);
    outcome = yield* attempt(folder, settings, 0);
  }
  return outcome;
}

export function* acquire(file: string, settings: Settings): Steps<HeldLock> {
  const folder = yield* Folder.of(file, settings);
  const schedule = new Schedule(settings.retries);
  const failures = new Failures();
  const began = performance.now();
  removeLocksAtExit();

  // Without a guard, and after any other error, the schedule is followed pause by pause.
  for (let pauses = 0; ; pauses++) {
    let outcome;
    try {
      outcome = yield* tryInTime(folder, settings, schedule, began);
    } catch (error) {
      failures.add(error);
    }
    if (outcome instanceof HeldLock) return outcome;
    if (outcome === 'plain') failures.add(folder.lockedError());
    else if (outcome) throw folder.lockedError();
    const pause = schedule.pause(pauses, performance.now() - began);
    if (pause === undefined) throw failures.main;
    yield* sleep(pause, schedule);
  }
}
