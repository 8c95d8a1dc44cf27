// proper-lockfile's protocol. The lock is an empty folder: whoever makes it holds it, and keeps its
// mtime fresh. Anybody may remove one that has gone stale.
import type { Stats } from 'node:fs';
import { resolve } from 'node:path';
import { ignoreErrors, succeeds } from '../base/disk';
import { hasCode } from '../base/errors';
import type { Steps } from '../base/steps';
import type { Settings } from './options';

/** Whether the date may come from a file system that keeps whole seconds. */
export const isCoarse = (status: Stats): boolean => status.mtime.getTime() % 1000 === 0;

export class Folder {
  /** Whether the last look found an empty file in the folder's place. */
  #foundSidecar = false;

  private constructor(
    /** The file that the lock stands for. */
    readonly file: string,
    readonly path: string,
    readonly local: boolean,
    readonly settings: Settings,
  ) {}

  static *of(name: string, settings: Settings): Steps<Folder> {
    const { fs, lockfilePath, realpath } = settings;
    const near = realpath && typeof name === 'string' && (yield* fs.isLocal(resolve(name)));
    const file = realpath ? yield* fs.call(near, 'realpath', name) : resolve(name);
    let path = lockfilePath || `${file}.lock`;
    // So that a chdir does not move the lock. `resolve` would misread a `..` after a symlink.
    if (lockfilePath && fs.isNodeFs && !/(^|\/)\.\.(\/|$)/.test(path)) path = resolve(path);
    return new Folder(file, path, yield* fs.isLocal(path), settings);
  }

  #call<Name extends 'mkdir' | 'rmdir' | 'stat' | 'utimes'>(name: Name, ...args: unknown[]) {
    return this.settings.fs.call(this.local, name, this.path, ...args);
  }

  stat(): Steps<Stats> {
    return this.#call('stat');
  }

  /** Returns undefined if there is no folder. */
  *status(): Steps<Stats | undefined> {
    const found = yield* this.settings.fs.statIfExists(this.local, this.path);
    this.#foundSidecar = found?.size === 0 && found.isFile?.();
    return found;
  }

  isStale(status: Stats): boolean {
    return status.mtime.getTime() < Date.now() - this.settings.stale;
  }

  /** One try, which replaces a stale folder. Returns undefined if the lock is held. */
  *claim(): Steps<Stats | undefined> {
    const made = yield* this.make();
    if (made) return made;
    const found = yield* this.status();
    if (found && !this.isStale(found)) return undefined;
    if (found) yield* this.remove();
    return yield* this.make();
  }

  /** Returns undefined if the folder is there already. */
  *make(...mode: [] | [number]): Steps<Stats | undefined> {
    try {
      yield* this.#call('mkdir', ...mode);
    } catch (error) {
      if (hasCode(error, 'EEXIST')) return undefined;
      throw error;
    }
    try {
      const made = this.local ? yield* this.stat() : undefined;
      if (made && !isCoarse(made)) return made;
      // Age is judged by the clients' clocks, and a server has dated the folder by its own.
      yield* this.touch();
      return yield* this.stat();
    } catch (error) {
      yield* succeeds(this.remove());
      throw error;
    }
  }

  /** Dates the folder, and returns the date. `last` tells how fine a date the file system keeps. */
  *touch(last?: Stats): Steps<Date> {
    // Rounded up, or a file system that drops the fraction would make the lock look older.
    // The 5 ms show whether it does.
    const coarse = !last || isCoarse(last);
    const date = new Date(coarse ? Math.ceil(Date.now() / 1000) * 1000 + 5 : Date.now());
    yield* this.#call('utimes', date, date);
    return date;
  }

  *remove(): Steps<void> {
    yield* ignoreErrors(this.#call('rmdir'), 'ENOENT');
  }

  lockedError(): Error {
    const error = new Error('Lock file is already being held');
    return Object.assign(error, { code: 'ELOCKED', file: this.file });
  }

  /** Adds the cause to an error that comes of the file which `updateJson` and its kin leave. */
  explain(error: unknown): unknown {
    if (this.#foundSidecar && hasCode(error, 'ELOCKED', 'ENOTDIR')) {
      (error as Error).message +=
        `: ${this.path} is a file, such as updateJson leaves, and this lock needs a folder there. ` +
        'The two do not exclude each other: use one of them, and delete that file once nobody uses it';
    }
    return error;
  }
}
