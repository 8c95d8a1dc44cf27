// One temporary file on its way to taking a file's place.
//
// - It is locked from its creation, so the path never names an unlocked file.
// - The rename is the only step that changes what the path names, so a crash at any step leaves
//   the old content or the new, whole.
// - It is deleted only while the lock that its name belongs to is held, and never as the only copy.
import { constants, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { type Lock, type OpenFile, type Target, TRY, WAIT } from '../backends/backend';
import { diskOf, isOnSmb, realName } from '../backends/folders';
import * as kernel from '../backends/kernel';
import { copyOwner, sidecarPath, sidecarPermissions } from '../backends/sidecars';
import { WINDOWS } from '../base/arguments';
import { ignoreErrors, lstatIfExists, pooledDisk, succeeds, writeFully } from '../base/disk';
import { hasCode, LockError, systemError } from '../base/errors';
import { randomHex } from '../base/hash';
import type { Steps } from '../base/steps';
import type { Acquisition } from './acquisition';
import { diskFor, verify } from './io';
import {
  claimUniqueName,
  removeFile,
  removeLeftovers,
  retryWhileBusy,
  type Suffix,
  UNDER_OWN_LOCK,
  UNDER_SIDECAR,
} from './temporary';

/** The file to replace, or to create. */
export interface Destination {
  readonly target: Target;
  /** The lock on its sidecar, if the caller has that as well. */
  readonly guard?: Acquisition | undefined;
  /** How this caller can write in place instead, for the errors that say so. */
  readonly inPlace: string;
}

const MAX_NAME_CLAIMS = 5;

const WHY_NOT_CREATED: Record<string, string> = {
  EACCES: 'its folder is closed to this user',
  EPERM: 'its folder is closed to this user',
  EROFS: 'its folder is read-only',
  ENOSPC: 'there is no space or no inode for a second file',
  EDQUOT: 'the quota allows no second file',
  ENAMETOOLONG: 'the path of a second file would be too long',
};

const WHY_NOT_RENAMED: Record<string, string> = {
  EBUSY: 'it is a mount point',
  EXDEV: 'it is a mount point',
  EPERM: "it is another user's file in a sticky folder, or is marked immutable",
};

export function* syncFolderOf(path: string): Steps<void> {
  // Windows cannot flush a folder, some file systems do not, and one may be closed to reading.
  if (WINDOWS) return;
  const disk = yield* diskOf(path);
  const fd = yield* ignoreErrors(disk.open(dirname(path), constants.O_RDONLY), 'EACCES');
  if (fd === undefined) return;
  try {
    yield* ignoreErrors(pooledDisk.fsync(fd), 'EINVAL', 'ENOTSUP');
  } finally {
    yield* disk.close(fd);
  }
}

export class Replacement {
  /** The temporary file, until it has the path's name or is discarded. */
  #file: OpenFile | undefined;
  #name = '';
  #suffix: Suffix;
  #size = 0;
  #isOnlyCopy = false;
  /** Noted at the start, because a guard that has been lost no longer tells. */
  readonly #leased: boolean;

  private constructor(
    private readonly destination: Destination,
    /** The destination, with its symlinks resolved. */
    readonly path: string,
    /** The file's own lock. Undefined while there is no such file. */
    public lock: Lock | undefined,
  ) {
    this.#suffix = this.#guarded ? UNDER_SIDECAR : UNDER_OWN_LOCK;
    this.#leased = (destination.guard ?? lock)?.leased === true;
  }

  static *begin(destination: Destination, lock: Lock | undefined): Steps<Replacement> {
    const replacement = new Replacement(
      destination,
      yield* realName(destination.target.path),
      lock,
    );
    yield* replacement.#refuseIfNotAtomic();
    const old = yield* replacement.#inspectOld();
    try {
      yield* replacement.#create(old);
    } catch (error) {
      yield* replacement.discard();
      throw old ? replacement.#explain(error, WHY_NOT_CREATED) : error;
    }
    return replacement;
  }

  /** Whether something other than the file's descriptor keeps the other writers out. */
  get #guarded(): boolean {
    return this.destination.guard !== undefined || this.destination.target.backend === 'soft';
  }

  /** The one place that knows beforehand where a rename is not a single step. */
  *#refuseIfNotAtomic(): Steps<void> {
    // Whether anybody has the file open cannot be known. A missing file is refused too, or the first
    // write would work and the second fail.
    if (this.lock?.file?.smb ?? (yield* isOnSmb(this.path))) {
      const path = this.destination.target.subject;
      const why = 'on SMB, a rename over a file that any program has open deletes it';
      const message = `cannot replace ${path} atomically: ${why}; ${this.destination.inPlace}`;
      throw new LockError('ENOTSUP', path, message);
    }
    // An NFS client first moves an open file out of the way, and another host could then lock a
    // new one. Under the sidecar's lock the addon has opened the file by a second name instead.
    if (this.lock?.file?.network && !this.#guarded) throw this.#cannotKeepLock();
  }

  *#inspectOld(): Steps<Stats | undefined> {
    const old = this.lock?.file;
    if (!old) return undefined;
    const status = yield* diskFor(old).fstat(old.fd);
    if (status.isDirectory()) throw systemError('EISDIR', 'open', this.path);
    // Renaming would get round the file's own permissions.
    yield* (yield* diskOf(this.path)).access(this.path, constants.W_OK);
    return status;
  }

  *#verifyLocks(): Steps<void> {
    if (this.destination.guard) yield* verify(this.destination.guard);
    if (this.lock) yield* this.lock.verify();
  }

  *#create(old: Stats | undefined): Steps<void> {
    for (let claims = 1; !this.#file; claims++) {
      // After a lost lock, the name is the next writer's.
      yield* this.#verifyLocks();
      try {
        yield* this.#open(old);
      } catch (error) {
        // A writer has crashed, or one whose lease ran out has only now got as far as this.
        if (!hasCode(error, 'EEXIST') || claims === MAX_NAME_CLAIMS) throw error;
        yield* this.#verifyLocks();
        yield* this.#clearName();
      }
    }
    // At once, so that the file's owner can delete what a crash leaves in a sticky folder.
    const disk = diskFor(this.#file);
    if (old) yield* copyOwner(disk, this.#file.fd, yield* disk.fstat(this.#file.fd), old);
  }

  *#open(old: Stats | undefined): Steps<void> {
    const { target } = this.destination;
    this.#name = this.#leased
      ? yield* claimUniqueName(this.path, this.#suffix, sidecarPermissions(target.permissions), old)
      : yield* sidecarPath(this.path, this.#suffix);
    const temporary: Target = {
      ...target,
      path: this.#name,
      backend: target.backend === 'soft' ? 'none' : target.backend,
      open: 'temporary',
      mkdir: false,
      remove: false,
      permissions: old ? old.mode & 0o700 : target.permissions,
    };
    this.#file = yield* kernel.acquire(temporary, 'exclusive', WAIT);
  }

  *#clearName(): Steps<void> {
    try {
      yield* removeLeftovers(this.path, this.#suffix);
    } catch (error) {
      // Another user's, in a sticky folder. The holder of both locks has a second name to use.
      const spare = this.#suffix === UNDER_SIDECAR && this.lock && !this.#leased;
      if (!spare || !hasCode(error, 'EPERM')) throw error;
      this.#suffix = UNDER_OWN_LOCK;
    }
  }

  get #temporary(): OpenFile {
    if (this.#file) return this.#file;
    throw new Error('the replacement is over');
  }

  *write(bytes: Uint8Array): Steps<void> {
    const file = this.#temporary;
    try {
      yield* writeFully(diskFor(file, bytes.length), file.fd, bytes, this.#size);
    } catch (error) {
      const noRoom = this.lock && hasCode(error, 'ENOSPC', 'EDQUOT');
      throw noRoom ? this.#explain(error, WHY_NOT_CREATED) : error;
    }
    this.#size += bytes.length;
  }

  /** Completes the temporary file. */
  *finish(fsync: boolean): Steps<void> {
    const file = this.#temporary;
    const old = yield* this.#inspectOld();
    if (old) {
      const disk = diskFor(file);
      const made = yield* disk.fstat(file.fd);
      yield* copyOwner(disk, file.fd, made, old);
      const keepMode = disk.fchmod(file.fd, old.mode & 0o7777);
      if (made.mode !== old.mode) yield* ignoreErrors(keepMode, 'EPERM', 'ENOTSUP', 'ENOSYS');
    }
    if (fsync) yield* pooledDisk.fsync(file.fd);
    else if (file.network) yield* pooledDisk.fdatasync(file.fd);
  }

  /**
   * Gives the temporary file the path's name, and returns it, still locked. Returns undefined, and
   * changes nothing, if there was no such file and somebody else has created it first.
   */
  *publish(flushed: boolean): Steps<OpenFile | undefined> {
    const file = this.#temporary;
    try {
      yield* this.#verifyLocks();
      yield* file.verify();
      if (this.lock?.file) yield* this.#renameOrKeep(this.lock.file, flushed);
      else if (!(yield* this.#renameIfMissing())) return undefined;
    } catch (error) {
      if (!this.#file) throw error;
      // The next writer has deleted the temporary file, if this one's lease ran out.
      if (this.#leased) yield* this.#verifyLocks();
      throw WINDOWS ? error : this.#explain(error, WHY_NOT_RENAMED);
    }
    this.#file = undefined;
    return file;
  }

  /** Some clients of file servers delete the target, and only then find that they cannot rename. */
  *#renameOrKeep(old: OpenFile, flushed: boolean): Steps<void> {
    try {
      yield* this.#renameOver(old, flushed);
    } catch (error) {
      // A file whose deletion is pending still has its name, but no links.
      const survives = (yield* ignoreErrors(pooledDisk.lstat(this.path)))?.nlink;
      if (survives || !(yield* ignoreErrors(lstatIfExists(pooledDisk, this.#name)))) throw error;
      const kept = yield* this.#keep();
      const path = this.destination.target.subject;
      const message =
        `a rename over ${path} failed and the file is gone; its new content is in ${kept}, ` +
        'so give that its name';
      throw new LockError('ELOST', path, message, { cause: error });
    }
  }

  /** Ends the replacement, and returns a name for the temporary file that no writer clears up. */
  *#keep(): Steps<string> {
    const file = this.#temporary;
    this.#file = undefined;
    yield* ignoreErrors(pooledDisk.fsync(file.fd));
    yield* ignoreErrors(file.release());
    const name = yield* sidecarPath(this.path, `.kept-${randomHex()}`);
    const moved =
      (yield* succeeds(pooledDisk.link(this.#name, name))) ||
      (yield* succeeds(pooledDisk.rename(this.#name, name))) ||
      (yield* succeeds(pooledDisk.copyFile(this.#name, name)));
    if (moved) yield* ignoreErrors(removeFile(this.#name));
    else this.#isOnlyCopy = true;
    yield* ignoreErrors(syncFolderOf(this.path));
    return moved ? name : this.#name;
  }

  *#renameOver(old: OpenFile, flushed: boolean): Steps<void> {
    const { path } = this;
    if (WINDOWS) {
      try {
        return yield* retryWhileBusy(() => kernel.renameOpenFile(this.#name, path, true));
      } catch (error) {
        if (!hasCode(error, 'ENOTSUP')) throw error;
        if (!this.#guarded) throw this.#cannotKeepLock();
      }
    }
    // ext4 begins to write a file out when it is renamed, which is slow unless that has been done.
    const disk = flushed ? yield* diskOf(path) : pooledDisk;
    const rename = retryWhileBusy(() => disk.rename(this.#name, path));
    const { target } = this.destination;
    if (!WINDOWS && !(old.network && target.backend === 'soft')) return yield* rename;

    // Here the old file must be closed, and the guard alone keeps the other writers out.
    yield* old.release();
    try {
      yield* rename;
    } catch (error) {
      const backend = target.backend === 'soft' ? 'none' : target.backend;
      const again = kernel.acquire({ ...target, backend, open: 'existing' }, 'exclusive', TRY);
      const reopened = yield* ignoreErrors(again);
      if (reopened) old.swap(reopened);
      throw error;
    }
  }

  /** Unlike a plain rename, this cannot replace a file that a Mutex has just created and locked. */
  *#renameIfMissing(): Steps<boolean> {
    const { path } = this;
    try {
      // On Windows a name that is unlinked stays taken for as long as the file is open.
      if (WINDOWS) yield* retryWhileBusy(() => kernel.renameOpenFile(this.#name, path, false));
      else yield* pooledDisk.link(this.#name, path);
    } catch (error) {
      if (hasCode(error, 'EEXIST')) return false;
      if (WINDOWS || !hasCode(error, 'EPERM', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EINVAL')) throw error;
      // This file system has no hard links.
      if (yield* lstatIfExists(pooledDisk, path)) return false;
      yield* pooledDisk.rename(this.#name, path);
      return true;
    }
    if (!WINDOWS) yield* ignoreErrors(pooledDisk.unlink(this.#name));
    return true;
  }

  /** Deletes the temporary file if it was not published, and the note of its name. Never fails. */
  *discard(): Steps<void> {
    const file = this.#file;
    this.#file = undefined;
    if (this.#isOnlyCopy || (!file && !this.#leased)) return;
    const { guard } = this.destination;
    const ours = file && (yield* succeeds(file.verify()));
    if (file) yield* ignoreErrors(file.release());
    // A name that is never used again is ours for good. A fixed one goes with the lock.
    if (ours && this.#leased) yield* ignoreErrors(removeFile(this.#name));
    const check = guard && this.#suffix === UNDER_SIDECAR ? verify(guard) : this.lock?.verify();
    const locked = check && (yield* succeeds(check));
    if (locked) yield* ignoreErrors(removeLeftovers(this.path, this.#suffix));
  }

  #explain(error: unknown, reasons: Record<string, string>): unknown {
    const { code = '', syscall = 'rename', message } = error as NodeJS.ErrnoException;
    const why = reasons[code];
    // One that names a leftover's owner says more than this could.
    if (!why || message.includes('belongs to uid')) return error;
    const text = `cannot replace the file atomically, because ${why}; ${this.destination.inPlace}`;
    return Object.assign(systemError(code, syscall, this.path, text), { cause: error });
  }

  #cannotKeepLock(): LockError {
    const path = this.destination.target.subject;
    const message =
      `cannot replace ${path} and keep its lock: this file system cannot rename over an open file ` +
      `in one step; use writeLocked or updateJson in every process, or ${this.destination.inPlace}`;
    return new LockError('ENOTSUP', path, message);
  }
}
