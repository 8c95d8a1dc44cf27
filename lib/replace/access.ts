// Gives a temporary file the owner and permissions of the file that it is to replace.
import { constants } from 'node:fs';
import { copyOwner } from '../backends/sidecars';
import { ignoreErrors } from '../base/disk';
import { systemError } from '../base/errors';
import type { Steps } from '../base/steps';
import type { OpenFile } from '../lock';

export function* copyAccess(old: OpenFile, temporary: OpenFile, path: string): Steps<void> {
  const { disk } = temporary.profile;
  const status = yield* old.profile.disk.fstat(old.fd);
  if (status.isDirectory()) throw systemError('EISDIR', 'open', path);
  // Renaming would get round the file's own permissions.
  if (old.readOnly || !(status.mode & 0o200)) yield* disk.access(path, constants.W_OK);
  const made = yield* disk.fstat(temporary.fd);
  yield* copyOwner(disk, temporary.fd, made, status);
  const keepMode = disk.fchmod(temporary.fd, status.mode & 0o7777);
  if (made.mode !== status.mode) yield* ignoreErrors(keepMode, 'EPERM', 'ENOTSUP', 'ENOSYS');
}
