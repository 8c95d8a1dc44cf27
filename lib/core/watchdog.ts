// Warns of a wait that has no limit and stands behind a hold of its own thread. If the call is
// nested in that hold, it would otherwise hang for ever in silence.
import type { Mode, Target } from '../backends/backend';
import { clock, setTimeout } from '../base/timers';
import { warn } from '../base/warnings';
import { findOwnGrant } from './own-locks';

const WARN_AFTER_MS = 5000;
const MIN_PAUSE_MS = 500;

export const NESTING_ADVICE =
  'if this call is inside that hold, it waits for itself, because calls do not nest: pass the ' +
  'hold down, or give withLock the option `reentrant` in both places';

interface Watched {
  readonly target?: Target | undefined;
  readonly mode?: Mode;
}

/** With the time at which each began. The oldest is first. */
const watched = new Map<Watched, number>();
let scheduled = false;

function check(): void {
  const threshold = clock() - WARN_AFTER_MS;
  const seen = new Set<string>();
  let pause = WARN_AFTER_MS;
  for (const [{ target, mode }, since] of watched) {
    pause = Math.min(pause, Math.max(since - threshold, MIN_PAUSE_MS));
    if (since > threshold) break;
    if (!target || !mode || seen.size === seen.add(`${mode} ${target.path}`).size) continue;
    if (!findOwnGrant(target, mode, threshold)) continue;
    const what = `a call has waited for ${WARN_AFTER_MS / 1000} s for the lock on ${target.subject}`;
    warn('nesting', target.subject, `${what}, which this same thread holds; ${NESTING_ADVICE}`);
  }
  scheduled = watched.size > 0;
  if (scheduled) setTimeout(check, pause).unref();
}

export function watch(wait: Watched): void {
  // A whole number takes no memory of its own.
  watched.set(wait, Math.ceil(clock()));
  // The timer is left to run out, which is cheaper than setting and clearing it for every wait.
  if (!scheduled) setTimeout(check, WARN_AFTER_MS).unref();
  scheduled = true;
}

export function unwatch(wait: Watched): void {
  watched.delete(wait);
}
