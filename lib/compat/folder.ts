// proper-lockfile's protocol. The lock is an empty folder: whoever makes it holds it, and keeps its
// mtime fresh. Anybody may remove one that has gone stale.
import type { Stats } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { FileSystem } from './file-system';
import type { Settings } from './options';
import { codeOf, type Steps, succeeds, unlessMissing } from './steps';

/** Whether the date may come from a file system that keeps whole seconds. */
export const isCoarse = (status: Stats): boolean => status.mtime.getTime() % 1000 === 0;

export class Folder {
  readonly fs: FileSystem;

  private constructor(
    /** The file that the lock stands for. */
    readonly file: string,
    readonly path: string,
    /** On a local disk, a call takes less time than handing it to libuv's pool would. */
    readonly local: boolean,
    readonly blocking: boolean,
    private readonly settings: Settings,
  ) {
    this.fs = new FileSystem(settings.fs, blocking || local);
  }

  static *of(name: string, settings: Settings): Steps<Folder> {
    const { blocking, lockfilePath, realpath } = settings;
    const unknown = new FileSystem(settings.fs, blocking);
    const inline = new FileSystem(settings.fs, true);
    let file;
    if (realpath) {
      const near = typeof name === 'string' && (yield* unknown.isLocal(dirname(resolve(name))));
      file = yield* (near ? inline : unknown).call('realpath', name);
    } else {
      file = resolve(name);
    }

    let path = lockfilePath || `${file}.lock`;
    // So that a chdir does not move the lock. `resolve` would misread a `..` after a symlink.
    if (lockfilePath && unknown.isNodeFs && !/(^|\/)\.\.(\/|$)/.test(path)) path = resolve(path);
    const local = yield* unknown.isLocal(dirname(path));
    return new Folder(file, path, local, blocking, settings);
  }

  /** The same folder, for a caller who may not be of the same kind as the one who locked it. */
  forCaller(blocking: boolean): Folder {
    if (blocking === this.blocking) return this;
    return new Folder(this.file, this.path, this.local, blocking, this.settings);
  }

  status(): Steps<Stats | undefined> {
    return this.fs.status('stat', this.path);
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
      yield* this.fs.call('mkdir', this.path, ...mode);
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return undefined;
      throw error;
    }
    try {
      const made = this.local ? (yield* this.fs.call('stat', this.path))! : undefined;
      if (made && !isCoarse(made)) return made;
      // Age is judged by the clients' clocks, and a server has dated the folder by its own.
      yield* this.touch();
      return (yield* this.fs.call('stat', this.path))!;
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
    yield* this.fs.call('utimes', this.path, date, date);
    return date;
  }

  *remove(): Steps<void> {
    yield* unlessMissing(this.fs.call('rmdir', this.path));
  }

  lockedError(): Error {
    const error = new Error('Lock file is already being held');
    return Object.assign(error, { code: 'ELOCKED', file: this.file });
  }
}
