// Takes the lock that `run` was asked for.
import { fstatSync } from 'node:fs';
import type { Target } from '../backends';
import { loadBinding } from '../backends/load';
import { WINDOWS } from '../base/arguments';
import { attempt, hasCode, type Holder } from '../base/errors';
import { runSync, toPromise } from '../base/steps';
import { clearTimeout, clock, setTimeout } from '../base/timers';
import { FileHold, type Hold } from '../hold';
import { Acquisition, describeHolders, holders, toPathTarget, toTarget, Wait } from '../lock';
import { Semaphore } from '../patterns/semaphore';
import type { Locking, OnDescriptor } from './arguments';
import { Exit, misuse, say, Status } from './report';

const ANNOUNCE_AFTER_MS = 1000;

export function findHolders(path: string, { slots, options }: Locking): Promise<Holder[]> {
  return slots ? new Semaphore(path, slots, options).holders() : holders(path, options);
}

async function take(target: Target, { options, shared, slots, timeout }: Locking) {
  const semaphore = slots && new Semaphore(target.path, slots, { ...options, mkdir: true });
  if (semaphore) return (await semaphore.lock({ timeout })) as Hold as FileHold;
  const hold = new FileHold(new Acquisition(target));
  await toPromise(hold.acquisition.acquire(shared ? 'shared' : 'exclusive', new Wait({ timeout })));
  return hold;
}

async function lock(target: Target, locking: Locking): Promise<FileHold> {
  const { conflictStatus, verbose } = locking;
  let waiting = true;
  const announce = async () => {
    const found = await findHolders(target.path, locking).catch(() => []);
    const who = found.length > 0 ? `, held by ${describeHolders(found)}` : '';
    if (waiting) say(2, `waiting for ${target.path}${who}`);
  };
  const timer = setTimeout(() => void announce(), ANNOUNCE_AFTER_MS);
  const began = clock();
  try {
    const hold = await take(target, locking);
    const seconds = ((clock() - began) / 1000).toFixed(6);
    if (verbose) say(1, `getting lock took ${seconds} seconds`);
    return hold;
  } catch (error) {
    throw hasCode(error, 'ELOCKED') ? new Exit(conflictStatus, (error as Error).message) : error;
  } finally {
    waiting = false;
    clearTimeout(timer);
  }
}

/** The file may be the command itself, which cannot be run while it is open for writing. */
export async function lockPath(path: string, locking: Locking): Promise<FileHold> {
  const target = toPathTarget(path, locking.options);
  if (target.open !== 'create') return lock(target, locking);
  try {
    return await lock({ ...target, open: 'create to read' }, locking);
  } catch (error) {
    // An exclusive lock needs a writable descriptor with fcntl, and with flock on NFS.
    if (!hasCode(error, 'EBADF')) throw error;
    return lock(target, locking);
  }
}

/** A lock stays with the shell's copy of the descriptor. */
export async function useDescriptor({ fd, unlock, ...locking }: OnDescriptor): Promise<void> {
  if (WINDOWS || locking.options.backend === 'soft') {
    const kind = WINDOWS ? 'on Windows' : 'that is soft';
    throw misuse(`run needs a command: a lock ${kind} cannot be left on a descriptor`);
  }
  // A number that the shell did not pass may be one of Node's own pipes.
  const status = attempt(() => fstatSync(fd));
  if (!status?.isFile() && !status?.isDirectory()) {
    const advice = `open it first, as in ${fd}>PATH, or name a command to lock the file ${fd}`;
    throw new Exit(Status.BadDescriptor, `descriptor ${fd} is not open on a file; ${advice}`);
  }
  const target = toTarget(fd, locking.options);
  // An ordinary exit unlocks, which takes a lock from every copy of its descriptor.
  if (!unlock) return lock(target, locking).then(() => loadBinding().command.exitLocked(0));
  // Whatever lock the descriptor has, a shared one replaces it. If that is refused, it had none.
  const acquisition = new Acquisition(target).tryLock('shared');
  if (acquisition) runSync(acquisition.release());
}
