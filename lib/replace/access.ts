// A replacement leaves everybody the rights that they had. native/posix_access.cc says how.
import { constants } from 'node:fs';
import { Outcome } from '../../types/addon';
import { systemError } from '../base/errors';
import type { Steps } from '../base/steps';
import type { OpenFile } from '../lock';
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
  const { path } = to.target;
  const reply = yield* temporary.copyAccess(old);
  const why = WHY_NOT_KEPT[reply];
  if (why) {
    const text = `cannot replace the file atomically without changing who can use it, because ${why}`;
    throw systemError('EPERM', 'rename', path, `${text}; ${to.inPlace}`);
  }
  // It may have been made read-only since it was opened.
  if (!(reply & 0o200)) yield* checkWritable(old, path);
}
