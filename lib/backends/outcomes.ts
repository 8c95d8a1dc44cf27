// Turns the addon's refusals into errors that say what to do.
import { type Failure, Limit, Outcome } from '../../types/addon';
import { hasCode, LockError, systemError } from '../base/errors';

const LOCK_IS_FOLDER =
  "the lock is a folder, so another program uses proper-lockfile or the backend 'soft'; pass " +
  "backend: 'soft' too or, if no such program is running, remove the folder";

const HOST_ONLY =
  'other hosts would not be kept out of a folder on a network mount, nor on SMB out of a range ' +
  'or a file that is given by its descriptor; lock a whole file by its path';

const REFUSALS: Record<number, [code: string, text: string]> = {
  [Outcome.Symlink]: ['ELOOP', "a symlink is where the lock's own file belongs"],
  [Outcome.Folder]: ['EISDIR', 'a folder is where a file is needed'],
  [Outcome.Special]: ['EINVAL', 'a FIFO, socket or device cannot be locked'],
  [Outcome.TooMany]: [
    'EAGAIN',
    `a process can wait for at most ${Limit.MaxAcquisitions} files at once`,
  ],
  [Outcome.InUse]: ['EBUSY', 'another program has the file open and shuts others out; close it'],
  [Outcome.Busy]: ['EBUSY', 'the file is being deleted or is leased to a file server'],
  [Outcome.Unstable]: ['ESTALE', 'the path named another file each time it was locked'],
};

export function unsupported(path: string, why: string, cause?: unknown): LockError {
  const message = `cannot lock ${path}: ${why}; use backend: 'soft' in every process`;
  return new LockError('ENOTSUP', path, message, { cause });
}

export function toError(reply: Failure | number, path: string): Error {
  if (typeof reply !== 'number') {
    const error = systemError(reply.errno, reply.syscall, path);
    if (reply.syscall === 'LockFileEx' && hasCode(error, 'EPERM')) {
      const text = "Windows cannot lock a descriptor that may only append; open it with 'a+'";
      return systemError('EPERM', reply.syscall, path, text);
    }
    // A system that has no open-file-description locks does not know the command: EINVAL.
    const lacking =
      ['flock', 'fcntl', 'LockFileEx'].includes(reply.syscall) &&
      hasCode(error, 'ENOLCK', 'ENOSYS', 'ENOTSUP', 'EOPNOTSUPP', 'EINVAL');
    const why = `${reply.syscall} does not work on this file system (${error.code})`;
    return lacking ? unsupported(path, why, error) : error;
  }
  if (reply === Outcome.HostOnly)
    return new LockError('ENOTSUP', path, `cannot lock ${path}: ${HOST_ONLY}`);
  const isSoftLock = reply === Outcome.Folder && path.endsWith('.lock');
  const [code, text] = REFUSALS[reply] ?? REFUSALS[Outcome.Unstable]!;
  return systemError(code, 'open', path, isSoftLock ? LOCK_IS_FOLDER : text);
}
