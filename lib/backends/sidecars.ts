// The files of our own that stand beside a user's file: their names, and who may use them.
import type { Stats } from 'node:fs';
import { basename } from 'node:path';
import { WINDOWS } from '../base/arguments';
import { type Disk, ignoreErrors, lstatIfExists } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import { sha256 } from '../base/hash';
import type { Steps } from '../base/steps';
import { diskOf } from './folders';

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
  // Where the file system takes two spellings for one name, both must lead to one sidecar.
  const hash = sha256(name.normalize().toLowerCase()).slice(0, 32);
  return `${path.slice(0, -name.length)}.fs-mutex-${hash}${suffix}`;
}

/** Of a sidecar that is created for a file with these permissions. */
export const sidecarPermissions = (permissions: number): number => (permissions & 0o666) | 0o600;

const NOT_ALLOWED = ['EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS', 'EROFS', 'EDQUOT'];

/** Gives an open file the owner and group of another, as far as this user may. */
export function* copyOwner(disk: Disk, fd: number, own: Stats, from: Stats): Steps<void> {
  // Only root can give a file away, but any member of a group can give it to that group.
  if (own.gid !== from.gid) yield* ignoreErrors(disk.fchown(fd, -1, from.gid), ...NOT_ALLOWED);
  if (own.uid !== from.uid) yield* ignoreErrors(disk.fchown(fd, from.uid, -1), ...NOT_ALLOWED);
}

/** Makes an open sidecar usable by whoever may use `file`, whatever this process's user and umask. */
export function* shareAccess(disk: Disk, fd: number, file: Stats | undefined): Steps<void> {
  if (WINDOWS || !file) return;
  let own = yield* disk.fstat(fd);
  // One with content, or with another name, is somebody's own file and not ours to open up.
  if (own.isFile() && (own.size > 0 || own.nlink > 1)) return;
  if (own.uid !== file.uid || own.gid !== file.gid) {
    yield* copyOwner(disk, fd, own, file);
    own = yield* disk.fstat(fd);
  }
  let wanted = sidecarPermissions(file.mode);
  // The file's owner or group now falls under other bits, and needs at least to open the sidecar.
  if (own.uid !== file.uid || (own.gid !== file.gid && file.mode & 0o060)) wanted |= 0o044;
  if (own.isDirectory()) wanted |= (wanted & 0o444) >> 2;
  if ((own.mode & wanted) === wanted) return;
  yield* ignoreErrors(disk.fchmod(fd, (own.mode & 0o7777) | wanted), ...NOT_ALLOWED);
}

/** The error for a file of ours that another user has left, or undefined if nothing is there. */
export function* foreignSidecarError(path: string, cause: unknown): Steps<Error | undefined> {
  const status = yield* ignoreErrors(lstatIfExists(yield* diskOf(path), path));
  if (!status) return undefined;
  const { code = 'EACCES', syscall = 'open' } = cause as NodeJS.ErrnoException;
  const mode = (status.mode & 0o7777).toString(8).padStart(4, '0');
  const text =
    `this file of the lock's belongs to uid ${status.uid} and gid ${status.gid}, with mode ` +
    `${mode}, and this user cannot use it; have its owner give access with chown or chmod, or ` +
    'delete it while no program uses it';
  return systemError(code, syscall, path, text);
}
