// proper-lockfile's protocol. The lock is an empty folder: whoever makes it holds it, and keeps its
// mtime fresh. Anybody may remove one that has gone stale.
import type { Stats } from 'node:fs';
import { resolve } from 'node:path';
import { failureOf, hasCode, ignoreErrors, succeeds } from '../base/errors';
import type { Steps } from '../base/steps';
import type lockfile from '.';
import { FileSystem } from './file-system';

export const LEAST_STALE_MS = 2000;

export const failure = (code: string, text: string) => Object.assign(new Error(text), { code });

function rethrow(error: Error): never {
  throw error;
}

/** The options of proper-lockfile 4.1.2, with its defaults and bounds. */
function toSettings(options: object | undefined, blocking: boolean) {
  const given: lockfile.LockOptions = { ...options };
  const retries = given.retries || 0;
  const count = typeof retries === 'number' ? retries : (retries as lockfile.RetryOptions).retries;
  if (blocking && typeof count === 'number' && count > 0) {
    throw failure('ESYNC', 'Cannot use retries with the sync api');
  }
  // As in proper-lockfile, a `stale` or `realpath` that is present and undefined is not the default.
  const stale = 'stale' in given ? Math.max(given.stale || 0, LEAST_STALE_MS) : 10_000;
  return {
    blocking,
    fs: new FileSystem(given.fs),
    lockfilePath: given.lockfilePath,
    onCompromised: given.onCompromised ?? rethrow,
    realpath: !('realpath' in given) || Boolean(given.realpath),
    retries: blocking ? 0 : retries,
    stale,
    update: Math.max(Math.min((given.update ?? Infinity) || 0, stale / 2), 1000),
  };
}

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
    readonly settings: ReturnType<typeof toSettings>,
  ) {}

  static *of(name: string, options: object | undefined, blocking = false): Steps<Folder> {
    const settings = toSettings(options, blocking);
    const { fs, lockfilePath, realpath } = settings;
    const near = realpath && typeof name === 'string' && (yield* fs.isLocal(resolve(name)));
    const file = realpath ? yield* fs.call(near, 'realpath', name) : resolve(name);
    let path = lockfilePath || `${file}.lock`;
    // So that a chdir does not move the lock. `resolve` would misread a `..` after a symlink.
    if (lockfilePath && fs.isNodeFs && !/(^|\/)\.\.(\/|$)/.test(path)) path = resolve(path);
    return new Folder(file, path, yield* fs.isLocal(path), settings);
  }

  call<Name extends 'mkdir' | 'rmdir' | 'stat' | 'utimes'>(name: Name, ...args: unknown[]) {
    return this.settings.fs.call(this.local, name, this.path, ...args);
  }

  /** Returns undefined if there is no folder. */
  *status(): Steps<Stats | undefined> {
    // Building the error would take ten times as long as the call.
    const options = this.local ? [{ throwIfNoEntry: false }] : [];
    const found = yield* ignoreErrors(this.call('stat', ...options), 'ENOENT');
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
    const refusal = yield* failureOf(this.call('mkdir', ...mode));
    if (refusal?.code === 'EEXIST') return undefined;
    if (refusal) throw refusal;
    try {
      const made = this.local ? yield* this.call('stat') : undefined;
      if (made && !isCoarse(made)) return made;
      // Age is judged by the clients' clocks, and a server has dated the folder by its own.
      yield* this.touch();
      return yield* this.call('stat');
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
    yield* this.call('utimes', date, date);
    return date;
  }

  *remove(): Steps<void> {
    yield* ignoreErrors(this.call('rmdir'), 'ENOENT');
  }

  lockedError(): Error {
    const { file } = this;
    return Object.assign(failure('ELOCKED', 'Lock file is already being held'), { file });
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
