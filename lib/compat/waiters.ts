// Making and removing the folder takes longer than all the rest, so a holder passes a new folder on
// to a waiter as it is. For that it must know of one who is sure to come: such a waiter holds a
// shared lock on a second file, which goes with its process.
import { lstatSync } from 'node:fs';
import { type Hold, RWMutex } from '../index';
import type { Folder } from './folder';

/** One hold serves all the waiters of a thread. */
const announcements = new Map<string, { hold: Hold; waiters: number }>();

const pathOf = (folder: Folder) => `${folder.path}.fs-mutex-wait`;

/** Returns the function that withdraws the announcement, if one could be made. */
export function announceWaiter(folder: Folder): (() => void) | undefined {
  const path = pathOf(folder);
  let known = announcements.get(path);
  if (!known) {
    try {
      if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) return undefined;
      const hold = new RWMutex(path, { remove: true }).tryRLock();
      if (!hold) return undefined;
      announcements.set(path, (known = { hold, waiters: 0 }));
    } catch {
      return undefined;
    }
  }
  const announcement = known;
  announcement.waiters++;
  return () => {
    if (--announcement.waiters > 0) return;
    announcements.delete(path);
    announcement.hold.unlockSync();
  };
}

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

export function withdrawAll(): void {
  for (const { hold } of announcements.values()) hold.unlockSync();
}
