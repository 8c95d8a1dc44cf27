// The files of our own that stand beside a user's file: their names, and who may use them.
import type { Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { WINDOWS } from '../base/arguments';
import { Backoff } from '../base/backoff';
import { type Disk, ignoreErrors, lstatIfExists } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import { sha256 } from '../base/hash';
import type { Steps } from '../base/steps';
import { diskOf, statusOf } from './folders';

/** Every file system takes a name of so many bytes. */
const ALWAYS_FITS = 128;
const MAX_WINDOWS_NAME = 255;

function* fits(path: string): Steps<boolean> {
  const name = basename(path);
  if (Buffer.byteLength(name) <= ALWAYS_FITS) return true;
  if (WINDOWS) return name.length <= MAX_WINDOWS_NAME;
  // Only the file system knows its limit, and whether that counts bytes or characters.
  try {
    yield* (yield* diskOf(path)).lstat(path);
  } catch (error) {
    return !hasCode(error, 'ENAMETOOLONG');
  }
  return true;
}

/** `<path><suffix>`, or where that name is too long, `.fs-mutex-<hash of the name><suffix>`. */
export function* sidecarPath(path: string, suffix: string): Steps<string> {
  if (yield* fits(path + suffix)) return path + suffix;
  const name = basename(path);
  // Two spellings may name one file, so they share a lock. They may also name two files, so they
  // must not share a temporary file.
  const isLock = suffix === '.lock' || suffix.endsWith('.gate');
  const hash = sha256(isLock ? name.normalize().toLowerCase() : name).slice(0, 32);
  return `${path.slice(0, -name.length)}.fs-mutex-${hash}${suffix}`;
}

/** Of a sidecar that is created for a file with these permissions. */
export const sidecarPermissions = (permissions: number): number => (permissions & 0o666) | 0o600;

const NOT_ALLOWED = ['EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS', 'EROFS', 'EDQUOT'];

/** Who may use a file. */
export type Access = Pick<Stats, 'uid' | 'gid' | 'mode'>;

const STICKY = 0o1000;

/**
 * That of the file or, while it is missing, of those who may create it. They could delete a sidecar
 * anyway, so this gives them nothing new; in a sticky folder it would, and there it is undefined.
 */
export function* accessTo(disk: Disk, path: string): Steps<Access | undefined> {
  if (WINDOWS) return undefined;
  const file = yield* lstatIfExists(disk, path);
  if (file) return file;
  const folder = yield* lstatIfExists(disk, `${dirname(path)}/`);
  if (!folder || folder.mode & STICKY) return undefined;
  const writers = folder.mode & 0o222;
  return { uid: folder.uid, gid: folder.gid, mode: writers | (writers << 1) };
}

/** Gives an open file the owner and group of another, as far as this user may. */
export function* copyOwner(disk: Disk, fd: number, own: Stats, from: Access): Steps<void> {
  // Only root can give a file away, but any member of a group can give it to that group.
  if (own.gid !== from.gid) yield* ignoreErrors(disk.fchown(fd, -1, from.gid), ...NOT_ALLOWED);
  if (own.uid !== from.uid) yield* ignoreErrors(disk.fchown(fd, from.uid, -1), ...NOT_ALLOWED);
}

/** Makes an open sidecar usable by whoever may use `file`, whatever this process's user and umask. */
export function* shareAccess(disk: Disk, fd: number, file: Access | undefined): Steps<void> {
  if (WINDOWS || !file) return;
  let own = yield* disk.fstat(fd);
  // One with content, or with another name, is somebody's own file and not ours to open up.
  if (own.isFile() && (own.size > 0 || own.nlink > 1)) return;
  if (own.uid !== file.uid || own.gid !== file.gid) {
    yield* copyOwner(disk, fd, own, file);
    own = yield* disk.fstat(fd);
  }
  let wanted = sidecarPermissions(file.mode);
  // A group or an owner that could not be copied falls under other bits. An exclusive fcntl lock
  // needs write access, which the owner of a file that its group may write has as a member.
  if (own.gid !== file.gid) wanted |= (file.mode & 0o060) >> 3;
  if (own.uid !== file.uid && file.uid !== 0) wanted |= file.mode & 0o020 ? 0o064 : 0o066;
  if (own.isDirectory()) wanted |= (wanted & 0o444) >> 2;
  if ((own.mode & wanted) === wanted) return;
  yield* ignoreErrors(disk.fchmod(fd, (own.mode & 0o7777) | wanted), ...NOT_ALLOWED);
}

/** The codes with which a folder refuses a new name. */
export const CANNOT_CREATE = ['EACCES', 'EPERM', 'EROFS', 'ENOSPC', 'EDQUOT', 'ENAMETOOLONG'];

function* statusIfRefused(path: string, cause: unknown): Steps<Stats | undefined> {
  if (!hasCode(cause, 'EACCES', 'EPERM')) return undefined;
  return yield* ignoreErrors(statusOf(path));
}

/** The error for a file of ours that another user has left, or undefined if that is not the cause. */
export function* foreignSidecarError(path: string, cause: unknown): Steps<Error | undefined> {
  const status = yield* statusIfRefused(path, cause);
  if (!status) return undefined;
  const { code = 'EACCES', syscall = 'open' } = cause as NodeJS.ErrnoException;
  const mode = (status.mode & 0o7777).toString(8).padStart(4, '0');
  const text =
    `this ${status.isDirectory() ? 'folder' : 'file'} of the lock's belongs to uid ${status.uid} ` +
    `and gid ${status.gid}, with mode ${mode}, and this user cannot use it; have its owner give ` +
    'access with chown or chmod, or delete it while no program uses it';
  return systemError(code, syscall, path, text);
}

/** Explains why `path`, which a lock `needs`, could not be created or used. */
export function* sidecarError(path: string, cause: unknown, needs: string): Steps<unknown> {
  if (!hasCode(cause, ...CANNOT_CREATE)) return cause;
  const { code = '', syscall = 'open' } = cause as NodeJS.ErrnoException;
  const why = WHY_NOT_CREATED[code] ?? 'this user cannot create anything in its folder';
  const error =
    (yield* foreignSidecarError(path, cause)) ??
    systemError(code, syscall, path, `${why}; ${needs}`);
  return Object.assign(error, { cause });
}

const WHY_NOT_CREATED: Record<string, string> = {
  EROFS: 'the file system is read-only',
  ENOSPC: 'the file system has no space or no inode left',
  EDQUOT: 'the quota is used up',
  ENAMETOOLONG: 'the path is too long',
};

const NEW_FOR_MS = 2000;

export const accessBackoff = (): Backoff => new Backoff(2, 300, 500);

/**
 * Whoever has just created a sidecar may not have given access to it yet. Pauses, and returns true,
 * if an attempt that has been refused is worth repeating.
 */
export function* awaitAccess(path: string, cause: unknown, backoff: Backoff): Steps<boolean> {
  const status = yield* statusIfRefused(path, cause);
  return !!status && Date.now() - status.mtimeMs <= NEW_FOR_MS && (yield* backoff.pause());
}
