// Making and removing the folder takes longer than all the rest, so a holder passes a new folder on
// to a waiter as it is. For that it must know of one who is sure to come: such a waiter holds a
// shared lock on a second file, which goes with its process.
import { lstatSync } from 'node:fs';
import { attempt } from '../base/errors';
import { type Hold, RWMutex } from '../index';
import type { Folder } from './folder';

const announcements = new Set<Hold>();

const pathOf = (folder: Folder) => `${folder.path}.fs-mutex-wait`;
const mutexOf = (folder: Folder) => new RWMutex(pathOf(folder), { remove: true });
/** Undefined if nothing is there. */
const isFile = (folder: Folder) =>
  attempt(() => lstatSync(pathOf(folder), { throwIfNoEntry: false })?.isFile());

/** Returns undefined if no announcement can be made. A thread's waiters share one descriptor. */
export function announceWaiter(folder: Folder): Hold | undefined {
  const hold = isFile(folder) === false ? undefined : attempt(() => mutexOf(folder).tryRLock());
  if (hold) announcements.add(hold);
  return hold;
}

export function withdraw(hold: Hold): void {
  if (announcements.delete(hold)) hold.unlockSync();
}

export const withdrawAll = () => announcements.forEach(withdraw);

/** It also deletes the file that a killed waiter has left. */
export function hasWaiters(folder: Folder): boolean {
  const hold = isFile(folder) && attempt(() => mutexOf(folder).tryLock() ?? 'busy');
  if (typeof hold === 'object') hold.unlockSync();
  return hold === 'busy';
}
