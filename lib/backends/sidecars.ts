// The files of our own that stand beside a user's file: their names, and who may use them.
import { constants, type Stats } from 'node:fs';
import { basename } from 'node:path';
import { PathVerb } from '../../types/addon';
import { WINDOWS } from '../base/arguments';
import { pooledDisk, writeFully } from '../base/disk';
import { failureOf, hasCode, ignoreErrors, reworded, warn } from '../base/errors';
import { sha256 } from '../base/hash';
import { Backoff } from '../base/pace';
import type { Steps } from '../base/steps';
import type { Target } from './backend';
import { askAbout, diskOf, statusOf } from './folders';

const { O_CREAT, O_EXCL, O_WRONLY } = constants;

/** Every file system takes a name of so many bytes. */
const ALWAYS_FITS = 128;
const MAX_WINDOWS_NAME = 255;

function* fits(path: string): Steps<boolean> {
  const name = basename(path);
  if (Buffer.byteLength(name) <= ALWAYS_FITS) return true;
  if (WINDOWS) return name.length <= MAX_WINDOWS_NAME;
  // Only the file system knows its limit, and whether that counts bytes or characters.
  return (yield* failureOf((yield* diskOf(path)).lstat(path)))?.code !== 'ENAMETOOLONG';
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

/**
 * Opens an empty file or folder that we have just made to whoever may use `file`, whatever this
 * process's user and umask. A sidecar that is locked needs only a `model` in its Target.
 */
export function* shareAccess(path: string, file: string): Steps<void> {
  if (!WINDOWS) yield* askAbout(path, [PathVerb.ShareAccess, path, 0, 0, 0, 0, { path: file }]);
}

/** Creates a small file for the users of `file`. EEXIST if it is there. */
export function* writeNote(path: string, content: Buffer, file: string): Steps<void> {
  const fd = yield* pooledDisk.open(path, O_WRONLY | O_CREAT | O_EXCL, 0o600);
  try {
    yield* shareAccess(path, file);
    yield* writeFully(pooledDisk, fd, content, 0);
  } finally {
    yield* pooledDisk.close(fd);
  }
}

/** A `mode` applies only to a file that is created, which a caller with a secret may not expect. */
export function warnIfModeIsWider({ subject, permissions }: Target, file: Stats | undefined): void {
  if (WINDOWS || !file || !(file.mode & ~permissions & 0o044)) return;
  const message =
    `${subject} has mode ${octal(file.mode)} and keeps it, so users whom \`mode\` ` +
    `${octal(permissions)} shuts out can read what is written; chmod the file`;
  warn('mode', subject, message);
}

const octal = (mode: number) => (mode & 0o7777).toString(8).padStart(4, '0');

const CLOSED = 'its folder is closed to this user, who cannot create anything there';

/** The codes with which a folder refuses a new name, and what each means. */
export const WHY_NOT_CREATED: Record<string, string> = {
  EACCES: CLOSED,
  EPERM: CLOSED,
  EROFS: 'its folder is read-only',
  ENOSPC: 'there is no space or no inode for another file',
  EDQUOT: 'the quota allows no other file',
  ENAMETOOLONG: 'the path of another file would be too long',
};

/** The status of a file that is there, and that this user has been refused. */
function* statusIfRefused(path: string, cause: unknown): Steps<Stats | undefined> {
  return hasCode(cause, 'EACCES', 'EPERM') ? yield* ignoreErrors(statusOf(path)) : undefined;
}

/** Explains why `path`, which a lock `needs`, could not be created or used. */
export function* sidecarError(path: string, cause: unknown, needs?: string): Steps<unknown> {
  const status = yield* statusIfRefused(path, cause);
  if (status) {
    const text =
      `this ${status.isDirectory() ? 'folder' : 'file'} of the lock's belongs to uid ${status.uid} ` +
      `and gid ${status.gid}, with mode ${octal(status.mode)}, and this user cannot use it; have ` +
      'its owner give access with chown or chmod, or delete it while no program uses it';
    return reworded(cause, path, text);
  }
  const why = WHY_NOT_CREATED[(cause as NodeJS.ErrnoException | undefined)?.code ?? ''];
  return needs && why ? reworded(cause, path, `${why}; ${needs}`) : cause;
}

const NEW_FOR_MS = 2000;

/** Whoever has just created a sidecar may not have given access to it yet, so this tries again. */
export function* openSidecar<T>({ path, needs, open }: Target, take: () => Steps<T>): Steps<T> {
  for (const backoff = new Backoff(2, 300, open.endsWith('sidecar') ? 500 : 0); ;) {
    try {
      return yield* take();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).syscall === 'mkdir') throw error;
      const status = yield* statusIfRefused(path, error);
      const isNew = status && Date.now() - status.mtimeMs <= NEW_FOR_MS;
      if (!isNew || !(yield* backoff.pause())) throw yield* sidecarError(path, error, needs);
    }
  }
}
