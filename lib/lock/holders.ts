// Who holds a lock: for the function `holders`, and for the ELOCKED that names them.
import { hostname } from 'node:os';
import { backendOf } from '../backends';
import type { Target } from '../backends/backend';
import { isKnownLocal } from '../backends/folders';
import { ownCommand } from '../backends/soft/owner';
import { checkOptions } from '../base/arguments';
import { type Holder, LockError, printable } from '../base/errors';
import { awaitResult, isBlocking, runAsync, runSync, type Steps, Task } from '../base/steps';
import { clearTimeout, clock, setTimeout } from '../base/timers';
import { MUTEX_CHECKS, type MutexOptions, toPathTarget } from './options';
import { findOuterGrant, findOwnGrant, nestingAdvice } from './own-locks';
import type { Wanted } from './wait';
import { keyOf } from './wait-queue';

const LOOKUP_MS = 100;
const MAX_NAMED = 3;

/**
 * Who holds the lock that `options` describe: `[]` only if it is free. The result is for
 * diagnosis, being out of date as it arrives. Creates no file.
 */
export async function holders(path: string | URL, options?: MutexOptions): Promise<Holder[]> {
  checkOptions(options, MUTEX_CHECKS);
  const target = toPathTarget(path, options);
  return runAsync(backendOf(target).holders(target));
}

/** Waiters that time out together share one. */
const lookups = new Map<unknown, Promise<Holder[] | undefined>>();

function lookUp(target: Target): Promise<Holder[] | undefined> {
  const key = keyOf(target);
  let lookup = lookups.get(key);
  if (!lookup) {
    lookup = new Promise<Holder[] | undefined>((resolve) => {
      const finish = (found?: Holder[]) => {
        clearTimeout(timer);
        resolve(found);
      };
      const task = new Task(backendOf(target).holders(target), finish, () => finish());
      const timer = setTimeout(() => {
        finish();
        task.interrupt();
      }, LOOKUP_MS);
      task.start();
    }).finally(() => lookups.delete(key));
    lookups.set(key, lookup);
  }
  return lookup;
}

/** Returns undefined if the backend fails, or is not quick. */
function* askBackend(target: Target): Steps<Holder[] | undefined> {
  if (!(yield* isBlocking())) return yield* awaitResult(lookUp(target));
  try {
    return runSync(backendOf(target).holders(target), clock() + LOOKUP_MS);
  } catch {
    return undefined;
  }
}

function* findHolders(target: Target): Steps<Holder[] | undefined> {
  if (target.backend === 'soft') return yield* askBackend(target);
  const own = findOwnGrant(target);
  // A fair upgrade counts as exclusive while it still waits for other readers.
  const alone = own?.exclusive && !own.target.fair;
  // The kernel knows nothing of other hosts, and asking a slow file system ties up a thread. Asking
  // may take the lock for an instant, which must not be done on a caller's descriptor.
  const ask = !alone && isKnownLocal(target.path) && !target.descriptor;
  const found = ask ? yield* askBackend(target) : undefined;
  if (!own || found?.some(({ pid }) => pid !== undefined)) return found;
  const mode = found?.[0]?.mode ?? (own.exclusive ? 'exclusive' : 'shared');
  return [{ mode, pid: process.pid, hostname: hostname(), command: ownCommand() }];
}

export function describeHolder({ pid, hostname: host, command }: Holder): string {
  if (pid === undefined) return 'an unknown process';
  const elsewhere = host !== undefined && host !== hostname();
  if (pid === process.pid && !elsewhere) return `this very process (pid ${pid})`;
  return printable(`pid ${pid}${elsewhere ? ` on ${host}` : ''}${command ? ` (${command})` : ''}`);
}

export function describeHolders(found: Holder[]): string {
  const named = found.slice(0, MAX_NAMED).map(describeHolder).join(', ');
  return found.length > MAX_NAMED ? `${named} and ${found.length - MAX_NAMED} more` : named;
}

export function lockedError(
  path: string,
  timeout: number,
  found?: Holder[],
  advice = 'try later, or wait longer',
): LockError {
  const span = timeout < 1000 ? `${timeout} ms` : `${timeout / 1000} s`;
  const name = path || 'the queue';
  const what = timeout > 0 ? `timed out after ${span} waiting for ${name}` : `${name} is locked`;
  const who = found?.length ? `, held by ${describeHolders(found)}` : '';
  const details = { timeout, ...(found?.length && { holders: found }) };
  return new LockError('ELOCKED', path, `${what}${who}; ${advice}`, details);
}

/** Throws ELOCKED, for a call that was made at the moment `madeAt` and has waited for `timeout` ms. */
export function* refuse({ target, mode }: Wanted, timeout: number, madeAt: number): Steps<never> {
  if (!target) throw lockedError('', timeout, [{ mode, pid: process.pid }]);
  const outer = findOuterGrant(target, mode, madeAt);
  const advice = outer && nestingAdvice(outer);
  throw lockedError(target.subject, timeout, yield* findHolders(target), advice);
}
