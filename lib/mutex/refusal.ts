// ELOCKED, with the holders named if they can be found in time.
import { hostname } from 'node:os';
import { clearTimeout, setTimeout } from 'node:timers';
import { backendOf } from '../backends';
import type { Target } from '../backends/backend';
import { isKnownLocal } from '../backends/folders';
import { ownCommand } from '../backends/soft/owner';
import { type Holder, LockError, printable } from '../base/errors';
import { clock, EXPIRED, perform, runSync, type Steps, Task } from '../base/steps';
import { keyOf, lanes } from './lane';
import type { Wait } from './wait';

const LOOKUP_MS = 100;
const MAX_NAMED = 3;

/** Waiters that time out together share one. */
const lookups = new Map<unknown, Promise<Holder[] | undefined>>();

function lookUp(target: Target): Promise<Holder[] | undefined> {
  const key = keyOf(target);
  let lookup = lookups.get(key);
  if (!lookup) {
    lookup = new Promise<Holder[] | undefined>((resolve) => {
      const finish = (holders?: Holder[]) => (clearTimeout(timer), resolve(holders));
      const task = new Task(backendOf(target).holders(target), finish, () => finish());
      const timer = setTimeout(() => (finish(), task.interrupt(EXPIRED)), LOOKUP_MS);
      task.start();
    }).finally(() => lookups.delete(key));
    lookups.set(key, lookup);
  }
  return lookup;
}

function askBackend(target: Target): Steps<Holder[] | undefined> {
  return perform({
    now() {
      try {
        return runSync(backendOf(target).holders(target), clock() + LOOKUP_MS);
      } catch {
        return undefined;
      }
    },
    later: (resolve) => void lookUp(target).then(resolve),
  });
}

function* findHolders(target: Target): Steps<Holder[] | undefined> {
  if (target.backend === 'soft') return yield* askBackend(target);
  const own = lanes.get(keyOf(target))?.grants[0];
  // A fair upgrade counts as exclusive while it still waits for other readers.
  const alone = own?.exclusive && !own.target.fair;
  // The kernel knows nothing of other hosts, and asking a slow file system ties up a thread.
  const found = !alone && isKnownLocal(target.path) ? yield* askBackend(target) : undefined;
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

export function describeHolders(holders: Holder[]): string {
  const named = holders.slice(0, MAX_NAMED).map(describeHolder).join(', ');
  return holders.length > MAX_NAMED ? `${named} and ${holders.length - MAX_NAMED} more` : named;
}

export function lockedError(path: string, timeout: number, holders?: Holder[]): LockError {
  const span = timeout < 1000 ? `${timeout} ms` : `${timeout / 1000} s`;
  const name = path || 'the queue';
  const what = timeout > 0 ? `timed out after ${span} waiting for ${name}` : `${name} is locked`;
  const who = holders?.length ? `, held by ${describeHolders(holders)}` : '';
  const details = { timeout, ...(holders?.length && { holders }) };
  return new LockError('ELOCKED', path, `${what}${who}; try later, or wait longer`, details);
}

export function* refuse(target: Target, wait: Wait, path: string): Steps<never> {
  throw lockedError(path, wait.timeout, yield* findHolders(target));
}

/** Semaphore a refused try, or a wait that has run out, into ELOCKED for `path`. */
export function* insisting<T>(
  steps: Steps<T | undefined>,
  target: Target,
  wait: Wait,
  path = target.path,
): Steps<T> {
  try {
    const result = yield* steps;
    if (result !== undefined) return result;
  } catch (error) {
    if (error !== EXPIRED) throw error;
  }
  return yield* refuse(target, wait, path);
}
