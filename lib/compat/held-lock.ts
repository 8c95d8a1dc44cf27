// A lock from its grant to its end: the heartbeat, the release, and the clean-up at exit.
import type * as SignalExit from 'signal-exit';
import type { Stats } from 'node:fs';
import { hasCode, succeeds } from '../base/errors';
import { awaitResult, isBlocking, runAsync, runSync, type Steps } from '../base/steps';
import { shared } from './file-system';
import { failure, type Folder, isCoarse, LEAST_STALE_MS } from './folder';
import type { Guard } from './guard';
import { withdrawAll } from './waiters';

const RETRY_HEARTBEAT_MS = 1000;
/** FAT keeps dates to two seconds. */
const COARSEST_MS = 2000;

const held = new Set<HeldLock>();
let stopListening: (() => void) | undefined;
let exiting = false;

function releaseAll(): void {
  exiting = true;
  withdrawAll();
  for (const lock of held) runSync(succeeds(lock.release()));
}

/**
 * Returns the function that stops listening. As in proper-lockfile this takes signal-exit, because
 * libraries that each listened for signals themselves would each leave the exit to the other.
 */
function listenForExit(cleanUp: () => void): () => void {
  // It notes process.emit as it loads, and would drop whatever had wrapped that since.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const { onExit, signals } = require('signal-exit') as typeof SignalExit;
  const counts = signals.map((signal) => process.listenerCount(signal));
  const stop = onExit(cleanUp);
  // Its listener ends the process if it finds no other. So it must come before the program's `once`
  // listeners, each of which is gone as soon as it has been called.
  for (const [index, signal] of signals.entries()) {
    const added = counts[index] && process.listeners(signal)[counts[index]];
    if (added) process.off(signal, added).prependListener(signal, added);
  }
  return stop;
}

// A listener cannot run while the thread is blocked, so its signal would be ignored. The listeners
// do not go at each release, because Node forgets a signal that it has caught and not yet emitted.
shared.beforeBlocking.add(() => {
  if (held.size > 0) return;
  stopListening?.();
  stopListening = undefined;
});

/** To be called before a folder is made, so that no signal finds it unprepared. */
export function removeLocksAtExit(): void {
  stopListening ??= listenForExit(releaseAll);
}

/** The newest lock on the file, and of several the one in that folder. */
export function findHeld({ file, path }: Folder): HeldLock | undefined {
  const locks = [...held].filter(({ folder }) => folder.file === file);
  return locks.find(({ folder }) => folder.path === path) ?? locks.at(-1);
}

const takenOver = () => failure('ECOMPROMISED', 'Unable to update lock within the stale threshold');

export class HeldLock {
  #timer: NodeJS.Timeout | undefined;
  #heartbeat: Promise<void> | undefined;
  #refreshed = Date.now();

  constructor(
    readonly folder: Folder,
    private status: Stats,
    private readonly guard: Guard | undefined,
  ) {
    held.add(this);
    // A blocking call may have come while this one was waiting.
    removeLocksAtExit();
    this.#schedule(folder.settings.update);
  }

  *release(): Steps<void> {
    if (!held.delete(this)) throw failure('ERELEASED', 'Lock is already released');
    clearTimeout(this.#timer);
    // Its utimes could land on the next holder's folder.
    if (this.#heartbeat && !(yield* isBlocking())) yield* awaitResult(this.#heartbeat);
    const { folder, guard } = this;
    let passedOn = false;
    try {
      const found = yield* folder.status();
      if (!found || !this.#isOurs(found)) return;
      // The signal that ends this process may be ending the waiters too.
      passedOn = !exiting && guard?.canPassOn(found) === true;
      if (!passedOn) yield* (guard ?? folder).remove();
    } finally {
      if (guard) yield* guard.release({ keepNote: passedOn });
    }
  }

  /** A folder whose date has changed is still ours if it was born when ours was. */
  #isOurs({ birthtimeMs, ino, mtime }: Stats): boolean {
    const { status } = this;
    if (mtime.getTime() === status.mtime.getTime()) return true;
    if (ino !== status.ino) return false;
    if (birthtimeMs > 0 && birthtimeMs === status.birthtimeMs) return true;
    // Some file systems keep no date of birth. But no client can have found it stale so soon.
    return !this.folder.local && Date.now() - this.#refreshed < LEAST_STALE_MS;
  }

  #schedule(ms: number): void {
    this.#timer = setTimeout(() => {
      // The `fs` of a blocking caller need have none but the blocking functions.
      if (this.folder.settings.blocking) return runSync(this.#beat());
      this.#heartbeat = runAsync(this.#beat()).finally(() => (this.#heartbeat = undefined));
    }, ms);
    // In Electron's renderer a timer is a number.
    this.#timer.unref?.();
  }

  *#beat(): Steps<void> {
    let next = this.folder.settings.update;
    try {
      yield* this.#refresh();
    } catch (error) {
      const late = this.#refreshed + this.folder.settings.stale < Date.now();
      const final = late || hasCode(error, 'ENOENT', 'ECOMPROMISED');
      if (final) return yield* this.#giveUp(error as Error);
      next = RETRY_HEARTBEAT_MS;
    }
    if (held.has(this)) this.#schedule(next);
  }

  *#refresh(): Steps<void> {
    const { folder } = this;
    const before = yield* folder.call('stat');
    if (before.mtime.getTime() !== this.status.mtime.getTime()) throw takenOver();
    if (!held.has(this)) return;
    const date = yield* folder.touch(before);
    this.status = { ...before, mtime: date };
    const after = yield* folder.call('stat');
    const drift = Math.abs(after.mtime.getTime() - date.getTime());
    if (drift > (isCoarse(after) ? COARSEST_MS : 1)) throw takenOver();
    this.status = after;
    this.#refreshed = Date.now();
    // Blocking, or an unlockSync could close the descriptor under the write.
    if (this.guard && held.has(this)) runSync(this.guard.record(after));
  }

  *#giveUp(error: Error): Steps<void> {
    if (!held.delete(this)) return;
    Object.assign(error, { code: 'ECOMPROMISED' });
    // Outside the promise, so that what it throws is an uncaught exception.
    process.nextTick(this.folder.settings.onCompromised, error);
    if (this.guard) yield* succeeds(this.guard.release());
  }
}
