// Making and removing the folder takes longer than all the rest, so a holder passes a new folder on
// to a waiter as it is. For that it must know of one who is sure to come: such a waiter holds a
// shared lock on a second file, which goes with its process.
import { lstatSync } from 'node:fs';
import { type Hold, RWMutex } from '../index';
import type { Folder } from './folder';

const announcements = new Set<Hold>();

const pathOf = (folder: Folder) => `${folder.path}.fs-mutex-wait`;

/** Returns undefined if no announcement can be made. A thread's waiters share one descriptor. */
export function announceWaiter(folder: Folder): Hold | undefined {
  const path = pathOf(folder);
  try {
    if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) return undefined;
    const hold = new RWMutex(path, { remove: true }).tryRLock();
    if (hold) announcements.add(hold);
    return hold;
  } catch {
    return undefined;
  }
}

export function withdraw(hold: Hold): void {
  if (announcements.delete(hold)) hold.unlockSync();
}

export const withdrawAll = () => announcements.forEach(withdraw);

/** It also deletes the file that a killed waiter has left. */
export function hasWaiters(folder: Folder): boolean {
  const path = pathOf(folder);
  try {
    if (!lstatSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    const hold = new RWMutex(path, { remove: true }).tryLock();
    hold?.unlockSync();
    return !hold;
  } catch {
    return false;
  }
}
