// A lock from its grant to its end: the heartbeat, the release, and the clean-up at exit.
import type { Stats } from 'node:fs';
import { onExit } from 'signal-exit';
import { type Folder, isCoarse } from './folder';
import type { Guard } from './guard';
import { LEAST_STALE_MS, type Settings } from './options';
import { awaited, codeOf, runAsync, runSync, type Steps, succeeds } from './steps';
import { withdrawAll } from './waiters';

const RETRY_HEARTBEAT_MS = 1000;
/** FAT keeps dates to two seconds. */
const COARSEST_MS = 2000;

const held = new Set<HeldLock>();
let removesAtExit = false;
let exiting = false;

/** To be called before a folder is made, so that no signal finds it unprepared. */
export function removeLocksAtExit(): void {
  if (removesAtExit) return;
  removesAtExit = true;
  // Libraries that each listened for signals themselves would each leave the exit to the other.
  onExit(() => {
    exiting = true;
    withdrawAll();
    for (const lock of held) runSync(succeeds(lock.release(true)));
  });
}

/** The newest lock on the file, and of several the one in that folder. */
export function findHeld({ file, path }: Folder): HeldLock | undefined {
  const locks = [...held].filter(({ folder }) => folder.file === file);
  return locks.find(({ folder }) => folder.path === path) ?? locks.at(-1);
}

const failure = (code: string, message: string) => Object.assign(new Error(message), { code });
const takenOver = () => failure('ECOMPROMISED', 'Unable to update lock within the stale threshold');

export class HeldLock {
  #timer: NodeJS.Timeout | undefined;
  #heartbeat: Promise<void> | undefined;
  #refreshed = Date.now();

  constructor(
    readonly folder: Folder,
    private status: Stats,
    private readonly guard: Guard | undefined,
    private readonly settings: Settings,
  ) {
    held.add(this);
    this.#schedule(settings.update);
  }

  *release(blocking: boolean): Steps<void> {
    if (!held.delete(this)) throw failure('ERELEASED', 'Lock is already released');
    clearTimeout(this.#timer);
    // Its utimes could land on the next holder's folder.
    if (this.#heartbeat && !blocking) yield* awaited(this.#heartbeat);
    const { guard } = this;
    const folder = this.folder.forCaller(blocking);
    let passedOn = false;
    try {
      const found = yield* folder.status();
      if (!found || !this.#isOurs(found)) return;
      // The signal that ends this process may be ending the waiters too.
      passedOn = !exiting && guard?.canPassOn(found) === true;
      if (!passedOn) yield* guard?.remove(folder) ?? folder.remove();
    } finally {
      if (guard) yield* passedOn ? guard.unlock(folder) : guard.release(folder);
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
      this.#heartbeat = runAsync(this.#beat()).finally(() => (this.#heartbeat = undefined));
    }, ms);
    // In Electron's renderer a timer is a number.
    this.#timer.unref?.();
  }

  *#beat(): Steps<void> {
    let next = this.settings.update;
    try {
      yield* this.#refresh();
    } catch (error) {
      const late = this.#refreshed + this.settings.stale < Date.now();
      const final = late || codeOf(error) === 'ENOENT' || codeOf(error) === 'ECOMPROMISED';
      if (final) return yield* this.#giveUp(error as Error);
      next = RETRY_HEARTBEAT_MS;
    }
    if (held.has(this)) this.#schedule(next);
  }

  *#refresh(): Steps<void> {
    const { folder } = this;
    const before = (yield* folder.fs.call('stat', folder.path))!;
    if (before.mtime.getTime() !== this.status.mtime.getTime()) throw takenOver();
    if (!held.has(this)) return;
    const date = yield* folder.touch(before);
    this.status = { ...before, mtime: date };
    const after = (yield* folder.fs.call('stat', folder.path))!;
    const drift = Math.abs(after.mtime.getTime() - date.getTime());
    if (drift > (isCoarse(after) ? COARSEST_MS : 1)) throw takenOver();
    this.status = after;
    this.#refreshed = Date.now();
    // Blocking, or an unlockSync could close the descriptor under the write.
    if (this.guard && held.has(this)) yield* this.guard.record(folder.forCaller(true), after);
  }

  *#giveUp(error: Error): Steps<void> {
    if (!held.delete(this)) return;
    Object.assign(error, { code: 'ECOMPROMISED' });
    // Outside the promise, so that what it throws is an uncaught exception.
    process.nextTick(this.settings.onCompromised, error);
    if (this.guard) yield* succeeds(this.guard.release(this.folder));
  }
}
