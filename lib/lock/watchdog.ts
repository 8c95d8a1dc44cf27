// Warns of a wait that has no limit and may never end, which would otherwise hang in silence.
import type { Target } from '../backends/backend';
import { type Entry, PriorityQueue } from '../base/priority-queue';
import { clock, setTimeout } from '../base/timers';
import { warn, warnOnStderr } from '../base/warnings';
import { findOuterGrant, nestingAdvice, ownQueues } from './own-locks';
import type { Wanted } from './wait';

export const WARN_AFTER_MS = 5000;
const LONG_WAIT = `has waited for ${WARN_AFTER_MS / 1000} s for the lock on`;
/** Waits that are due within this time are looked at together. */
const MIN_PAUSE_MS = 250;
/** One mistake in a program may show on thousands of files at once. */
const MAX_AT_ONCE = 10;

export interface Watched {
  readonly wanted: Wanted;
  readonly madeAt: number;
  readonly due: number;
}

const watched = new PriorityQueue<Watched>();
let scheduled = false;

/** Each wait is looked at once, because a hold that begins later cannot be around it. */
function check(): void {
  const warned = new Set<string>();
  for (const now = clock(); watched.first && watched.first.due <= now;) {
    const { wanted, madeAt } = watched.shift()!;
    const { target, mode } = wanted;
    const outer = target && warned.size < MAX_AT_ONCE && findOuterGrant(target, mode, madeAt);
    if (!outer) continue;
    const what = `a call ${LONG_WAIT} ${target.subject}, which this same thread holds`;
    warn('nesting', target.subject, `${what}; ${nestingAdvice(outer)}`);
    warned.add(target.subject);
  }
  const next = watched.first;
  scheduled = next !== undefined;
  if (next) setTimeout(check, Math.max(next.due - clock(), MIN_PAUSE_MS)).unref();
}

export function watch(wanted: Wanted, madeAt: number): Entry<Watched> {
  // The timer is left to run out, which is cheaper than setting and clearing it for every wait.
  if (!scheduled) setTimeout(check, WARN_AFTER_MS).unref();
  scheduled = true;
  return watched.add({ wanted, madeAt, due: clock() + WARN_AFTER_MS });
}

export function unwatch(entry: Entry<Watched>): void {
  watched.remove(entry);
}

/** For a call that has blocked its thread for long. Whoever it waits for may wait for that thread. */
export function warnOfBlockedThread({ subject }: Target): void {
  const stuck = new Set<string>();
  for (const { grants, attempted } of ownQueues.values()) {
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
  warnOnStderr('blocked', subject, message);
}
