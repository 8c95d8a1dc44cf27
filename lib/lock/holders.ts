// Who holds a lock: for the function `holders`, and for the ELOCKED that names them.
import { hostname } from 'node:os';
import { follow, holdersOf, isKnownLocal, sidecarPath, type Target } from '../backends';
import { kernelHolders } from '../backends/kernel-holders';
import { inOtherSpace, ownCommand } from '../backends/soft/owner';
import { checkOptions, type Path } from '../base/arguments';
import { type Holder, ignoreErrors, LockError, printable } from '../base/errors';
import { awaitResult, isBlocking, runAsync, type Steps, within } from '../base/steps';
import { MUTEX_CHECKS, type MutexOptions, toPathTarget } from './options';
import { findOuterGrant, findOwnGrant, nestingAdvice } from './own-locks';
import type { Wait, Wanted } from './wait';
import { keyOf } from './wait-queue';

const LOOKUP_MS = 100;
const MAX_NAMED = 3;
const MAX_INFO_SHOWN = 200;
const SAME_NAME = ' in another container, or on a host of this name';

/**
 * Who holds the lock that `options` describe: `[]` only if it is free. The result is for
 * diagnosis, being out of date as it arrives. Creates no file.
 */
export async function holders(path: Path, options?: MutexOptions): Promise<Holder[]> {
  checkOptions(options, MUTEX_CHECKS);
  const target = toPathTarget(path, options);
  const found = await runAsync(holdersOf(target));
  if (found.length > 0 || target.backend === 'soft') return found;
  return (await runAsync(ignoreErrors(firstWriter(target)))) ?? [];
}

/** Whoever is about to write a shared file that is not there yet has only its sidecar. */
function* firstWriter(target: Target): Steps<Holder[]> {
  const { path, status } = yield* follow(target.path);
  return status ? [] : yield* holdersOf({ ...target, path: yield* sidecarPath(path, '.lock') });
}

/** Waiters that time out together share one. */
const lookups = new Map<unknown, Promise<Holder[] | undefined>>();

/** Returns undefined if the lookup fails, or is not quick. */
function* askQuickly(target: Target, lookup = holdersOf(target)) {
  const steps = within(LOOKUP_MS, ignoreErrors(lookup));
  if (yield* isBlocking()) return yield* steps;
  const key = keyOf(target);
  const forget = () => lookups.delete(key);
  if (!lookups.has(key)) lookups.set(key, runAsync(steps).finally(forget));
  return yield* awaitResult(lookups.get(key));
}

function* findHolders(target: Target, answered: boolean): Steps<Holder[] | undefined> {
  if (target.backend === 'soft') return yield* askQuickly(target);
  const own = findOwnGrant(target);
  // A fair upgrade counts as exclusive while it still waits for other readers.
  const alone = own?.exclusive && !own.target.fair;
  // Asking the kernel may take the lock for an instant. On a caller's descriptor that must not be
  // done, and on a slow file system the instant could outlast this call.
  const local = isKnownLocal(target.path);
  const ask = !alone && !target.descriptor && (local || answered);
  const found = ask ? yield* askQuickly(target, kernelHolders(target, local)) : undefined;
  if (!own || found?.some(({ pid }) => pid !== undefined)) return found;
  const mode = found?.[0]?.mode ?? (own.exclusive ? 'exclusive' : 'shared');
  const self = { mode, pid: process.pid, hostname: hostname(), command: ownCommand() };
  return [own.info?.holder ?? self];
}

function nameOf(holder: Holder): string {
  const { pid, hostname: host = hostname(), command } = holder;
  if (pid === undefined) return 'an unknown process';
  const sameName = inOtherSpace.has(holder) ? SAME_NAME : '';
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
  const named = found.slice(0, MAX_NAMED).map((holder) => describeHolder(holder));
  const others = found.length - named.length;
  return named.join(', ') + (others > 0 ? ` and ${others} more` : '');
}

type Wording = { advice?: string | undefined; name?: string };

export function lockedError(path: string, timeout: number, found?: Holder[], wording?: Wording) {
  const { advice = 'try later, or wait longer', name = path } = wording ?? {};
  const span = timeout < 1000 ? `${timeout} ms` : `${timeout / 1000} s`;
  const what = timeout > 0 ? `timed out after ${span} waiting for ${name}` : `${name} is locked`;
  const who = found?.length ? `, held by ${describeHolders(found)}` : '';
  const details = { timeout, ...(found?.length && { holders: found }) };
  return new LockError('ELOCKED', path, `${what}${who}; ${advice}`, details);
}

/** The ELOCKED for a wait that has run out. */
export function* refusal({ target, mode, holders }: Wanted, wait: Wait): Steps<LockError> {
  const { timeout } = wait;
  if (!target) return lockedError('', timeout, [{ mode, pid: process.pid }], { name: 'the queue' });
  const outer = findOuterGrant(target, mode, wait.madeAt);
  // If not, the file system has not said that the lock is busy.
  const answered = wait.blocked || !wait.canWait;
  const ask = holders && answered ? askQuickly(target, holders()) : findHolders(target, answered);
  const found = yield* ask;
  return lockedError(target.subject, timeout, found, { advice: outer && nestingAdvice(outer) });
}
