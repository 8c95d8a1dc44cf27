// The locks of one use of a shared file. Replacing a file takes its lock with it, so everybody
// locks a sidecar first; and then the file itself, to exclude a plain Mutex on it.
import { Flag } from '../../types/addon';
import type { Target } from '../backends/backend';
import { realName } from '../backends/folders';
import { lstatIfExists, pooledDisk } from '../base/disk';
import { hasCode, lostError } from '../base/errors';
import { detached, runAsync, type Steps } from '../base/steps';
import { acquireHold } from '../mutex/acquire';
import type { Holding } from '../mutex/hold';
import { insisting } from '../mutex/refusal';
import { Wait } from '../mutex/wait';
import { removeLeftovers } from './temporary';

export type Purpose = 'read' | 'append' | 'replace';

const DATA_FLAGS = { read: 0, append: Flag.Create | Flag.Append, replace: Flag.Replaceable };

export const sidecarMode = ({ mode }: Target) => (mode & 0o666) | 0o600;

/** A slow file system must not keep the caller past the limits of its wait. */
function inTime<T>(steps: Steps<T>, target: Target, wait: Wait): Promise<T> {
  return wait.run(insisting(detached(steps), target, wait));
}

/** Counts as the guard's I/O, so that an unlock waits for it. */
function* clearUp(guard: Holding, path: string): Steps<true> {
  yield* guard.tenure.use('write', () => removeLeftovers(path));
  return true;
}

export class SharedFile {
  /** Undefined where a reader cannot create it. */
  guard: Holding | undefined;
  /** Undefined if the file does not exist. */
  data: Holding | undefined;
  /** Closing one frees its blocks, which the next writer need not wait for. */
  readonly replaced: Holding[] = [];

  private constructor(
    /** As the caller named it. */
    readonly target: Target,
    /** What that name leads to. */
    readonly realPath: string,
  ) {}

  static async open(target: Target, purpose: Purpose, wait: Wait): Promise<SharedFile> {
    let realPath = await inTime(realName(target.path), target, wait);
    for (;;) {
      const file = new SharedFile(target, realPath);
      try {
        await file.#lock(purpose, wait);
        // A symlink may have been pointed elsewhere during the wait.
        realPath = await inTime(realName(target.path), target, wait);
      } catch (error) {
        const closed = file.close().catch(() => {});
        // A caller whose time is up does not stay for the unlock either.
        if (!wait.stopped && !hasCode(error, 'ELOCKED')) await closed;
        throw error;
      }
      if (realPath === file.realPath) return file;
      await file.close();
    }
  }

  async #lock(purpose: Purpose, wait: Wait): Promise<void> {
    const { target, realPath } = this;
    const exclusive = purpose !== 'read';
    const soft = target.backend === 'soft';
    const take = (changes: Partial<Target>) =>
      acquireHold({ ...target, ...changes }, exclusive, wait, { path: target.path });

    const failedWith = (error: unknown, ...codes: string[]) =>
      !wait.stopped && hasCode(error, ...codes);

    try {
      const sidecar = { path: `${realPath}.lock`, flags: Flag.Create | Flag.Sidecar };
      const where = soft ? { path: realPath, flags: Flag.NoLock } : sidecar;
      this.guard = await take({ ...where, mode: sidecarMode(target) });
    } catch (error) {
      // Writers lock the file itself too, so a reader is safe with that alone.
      if (exclusive || soft || !failedWith(error, 'EACCES', 'EPERM', 'EROFS')) throw error;
    }
    if (exclusive && this.guard) await inTime(clearUp(this.guard, realPath), target, wait);
    try {
      this.data = await take(this.#under(realPath, DATA_FLAGS[purpose]));
    } catch (error) {
      if (purpose === 'append' || !failedWith(error, 'ENOENT')) throw error;
    }
  }

  /** Whether the guard can be taken away. */
  get leased(): boolean {
    return this.guard?.tenure.grant?.lock.leased === true;
  }

  /** A file to lock under the guard. A soft guard is all that a soft Mutex knows, and is enough. */
  #under(path: string, flags: number): Target {
    const base = { ...this.target, path, mkdir: false, flags };
    return base.backend === 'soft'
      ? { ...base, backend: 'flock', flags: flags | Flag.NoLock }
      : base;
  }

  create(path: string, mode: number): Promise<Holding> {
    const target = { ...this.#under(path, Flag.Fresh | Flag.Sidecar | Flag.Replaceable), mode };
    return acquireHold(target, true, new Wait({}));
  }

  /** Rejects with ELOST if somebody who takes no lock has replaced the file since it was read. */
  async verifyData(): Promise<void> {
    const { data, realPath } = this;
    if (!data || data.path === realPath) return data?.verify();
    // A file that we have put there ourselves is still locked by its temporary name.
    const named = await runAsync(lstatIfExists(pooledDisk, realPath));
    if (named?.ino === (await data.stat()).ino) return;
    throw lostError(realPath, 'the file was deleted or replaced');
  }

  async close(): Promise<void> {
    for (const hold of [this.data, this.guard, ...this.replaced]) await hold?.unlock();
  }
}
