// What a replacement must not lose: anybody's rights (native/posix_access.cc says how they are
// copied), or a change by a program that takes no lock.
import { constants } from 'node:fs';
import { Outcome } from '../../types/addon';
import type { OpenFile } from '../backends';
import { readFully } from '../base/disk';
import { LockError, systemError } from '../base/errors';
import type { Steps } from '../base/steps';
import type { Destination } from './replacement';

const WHY_NOT_KEPT: Record<number, string> = {
  [Outcome.GroupNotKept]: 'this user cannot give a new file its group',
  [Outcome.AclNotKept]: 'a new file cannot be given its ACL, mode or security label',
};

/** Renaming would get round the file's own permissions. */
export function* checkWritable({ fd, profile: { disk } }: OpenFile, path: string): Steps<void> {
  if ((yield* disk.fstat(fd)).isDirectory()) throw systemError('EISDIR', 'open', path);
  yield* disk.access(path, constants.W_OK);
}

export function* copyAccess(old: OpenFile, temporary: OpenFile, to: Destination): Steps<void> {
  const { path } = to.fileTarget;
  const reply = yield* temporary.copyAccess(old);
  const why = WHY_NOT_KEPT[reply];
  if (why) {
    const text = `cannot replace the file atomically without changing who can use it, because ${why}`;
    throw systemError('EPERM', 'rename', path, `${text}; ${to.inPlace}`);
  }
  // It may have been made read-only since it was opened.
  if (!(reply & 0o200)) yield* checkWritable(old, path);
}

export const CHUNK_BYTES = 1024 * 1024;

/** Throws ELOST unless the file has exactly this content. A date could miss a quick change. */
export function* checkUnchanged(file: OpenFile, expected: Uint8Array, path: string): Steps<void> {
  // One byte more shows whether the file has grown.
  const chunk = Buffer.allocUnsafe(Math.min(expected.length + 1, CHUNK_BYTES));
  for (let at = 0; at <= expected.length; at += chunk.length) {
    const wanted = expected.subarray(at, at + chunk.length);
    const disk = file.profile.diskFor(chunk.length);
    const count = yield* readFully(disk, file.fd, chunk, at, wanted.length);
    if (chunk.subarray(0, count).equals(wanted)) continue;
    const message =
      `${path} was changed during the update, by a program that takes no lock; ` +
      'that change was kept and this one was not made, so call again';
    throw new LockError('ELOST', path, message);
  }
}
