// Who holds a lock: for the function `holders`, and for the ELOCKED that names them.
import { hostname } from 'node:os';
import { backendOf } from '../backends';
import type { Target } from '../backends/backend';
import { isKnownLocal } from '../backends/folders';
import { inOtherSpace, ownCommand } from '../backends/soft/owner';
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
const MAX_INFO_SHOWN = 200;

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

function lookUp(target: Target, steps: Steps<Holder[]>): Promise<Holder[] | undefined> {
  const key = keyOf(target);
  let lookup = lookups.get(key);
  if (!lookup) {
    lookup = new Promise<Holder[] | undefined>((resolve) => {
      const finish = (found?: Holder[]) => {
        clearTimeout(timer);
        resolve(found);
      };
      const task = new Task(steps, finish, () => finish());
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
function* askBackend(
  target: Target,
  steps = backendOf(target).holders(target),
): Steps<Holder[] | undefined> {
  if (!(yield* isBlocking())) return yield* awaitResult(lookUp(target, steps));
  try {
    return runSync(steps, clock() + LOOKUP_MS);
  } catch {
    return undefined;
  }
}

function* findHolders(target: Target, answered: boolean): Steps<Holder[] | undefined> {
  if (target.backend === 'soft') return yield* askBackend(target);
  const own = findOwnGrant(target);
  // A fair upgrade counts as exclusive while it still waits for other readers.
  const alone = own?.exclusive && !own.target.fair;
  // Asking a file system that does not answer ties up a thread. And asking may take the lock for an
  // instant, which must not be done on a caller's descriptor.
  const ask = !alone && (answered || isKnownLocal(target.path)) && !target.descriptor;
  const found = ask ? yield* askBackend(target) : undefined;
  if (!own || found?.some(({ pid }) => pid !== undefined)) return found;
  const mode = found?.[0]?.mode ?? (own.exclusive ? 'exclusive' : 'shared');
  return [{ mode, pid: process.pid, hostname: hostname(), command: ownCommand(), ...own.holder }];
}

function nameOf(holder: Holder): string {
  const { pid, hostname: host = hostname(), command } = holder;
  if (pid === undefined) return 'an unknown process';
  const sameName = inOtherSpace.has(holder)
    ? ' in another container, or on a host of this name'
    : '';
  const where = host === hostname() ? sameName : ` on ${host}`;
  if (pid === process.pid && !where) return `this very process (pid ${pid})`;
  return `pid ${pid}${where}${command ? ` (${command})` : ''}`;
}

export function describeHolder(holder: Holder, maxInfo = MAX_INFO_SHOWN): string {
  const info = holder.info === undefined ? '' : JSON.stringify(holder.info);
  const shown = info.length > maxInfo ? `${info.slice(0, maxInfo)}…` : info;
  return printable(nameOf(holder) + (shown && `, which says ${shown}`));
}

export function describeHolders(found: Holder[]): string {
  const named = found
    .slice(0, MAX_NAMED)
    .map((holder) => describeHolder(holder))
    .join(', ');
  return found.length > MAX_NAMED ? `${named} and ${found.length - MAX_NAMED} more` : named;
}

export function lockedError(
  path: string,
  timeout: number,
  found?: Holder[],
  {
    advice = 'try later, or wait longer',
    name = path,
  }: { advice?: string | undefined; name?: string } = {},
): LockError {
  const span = timeout < 1000 ? `${timeout} ms` : `${timeout / 1000} s`;
  const what = timeout > 0 ? `timed out after ${span} waiting for ${name}` : `${name} is locked`;
  const who = found?.length ? `, held by ${describeHolders(found)}` : '';
  const details = { timeout, ...(found?.length && { holders: found }) };
  return new LockError('ELOCKED', path, `${what}${who}; ${advice}`, details);
}

/** Throws ELOCKED. `answered` is false if the file system has not said that the lock is busy. */
export function* refuse(
  { target, mode, holders }: Wanted,
  { timeout, madeAt, answered }: { timeout: number; madeAt: number; answered: boolean },
): Steps<never> {
  if (!target) throw lockedError('', timeout, [{ mode, pid: process.pid }], { name: 'the queue' });
  const outer = findOuterGrant(target, mode, madeAt);
  const found = yield* holders && answered
    ? askBackend(target, holders())
    : findHolders(target, answered);
  throw lockedError(target.subject, timeout, found, { advice: outer && nestingAdvice(outer) });
}
