// Warns of a wait that has no limit and stands behind a hold of its own thread. If the call is
// nested in that hold, it would otherwise hang for ever in silence.
import type { Mode, Target } from '../backends/backend';
import { clock, setTimeout } from '../base/timers';
import { warn } from '../base/warnings';
import { findOwnGrant, nestingAdvice } from './own-locks';

const WARN_AFTER_MS = 5000;
const MIN_PAUSE_MS = 500;

export interface Wanted {
  readonly target?: Target | undefined;
  readonly mode?: Mode | undefined;
}

export interface Watched {
  readonly wanted: Wanted;
  readonly since: number;
  index: number;
}

/** Not a Set, whose discarded tables would keep finished waits from being collected. */
const watched: Watched[] = [];
let scheduled = false;

function check(): void {
  const threshold = clock() - WARN_AFTER_MS;
  const seen = new Set<string>();
  let pause = WARN_AFTER_MS;
  for (const { wanted, since } of watched) {
    const { target, mode } = wanted;
    const early = since - threshold;
    pause = Math.min(pause, Math.max(early, MIN_PAUSE_MS));
    if (early > 0 || !target || !mode) continue;
    const key = `${mode} ${target.path}`;
    if (seen.has(key)) continue;
    seen.add(key);
    const own = findOwnGrant(target, mode, threshold);
    if (!own) continue;
    const what = `a call has waited for ${WARN_AFTER_MS / 1000} s for the lock on ${target.subject}`;
    warn('nesting', target.subject, `${what}, which this same thread holds; ${nestingAdvice(own)}`);
  }
  scheduled = watched.length > 0;
  if (scheduled) setTimeout(check, pause).unref();
}

/** Now, for the age of a grant. If no call waits, it is enough that all later waits are younger. */
export function grantTime(): number {
  return watched.length > 0 ? clock() : 0;
}

export function watch(wanted: Wanted): Watched {
  // The timer is left to run out, which is cheaper than setting and clearing it for every wait.
  if (!scheduled) setTimeout(check, WARN_AFTER_MS).unref();
  scheduled = true;
  const entry = { wanted, since: Math.ceil(clock()), index: watched.length };
  watched.push(entry);
  return entry;
}

export function unwatch(entry: Watched): void {
  const last = watched.pop();
  if (last && last !== entry) watched[(last.index = entry.index)] = last;
}
