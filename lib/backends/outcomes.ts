// Turns the addon's refusals into errors that say what to do.
import { type Failure, Limit, Outcome } from '../../types/addon';
import { hasCode, LockError, systemError } from '../base/errors';

const LOCK_IS_FOLDER =
  "the lock is a folder, so another program uses proper-lockfile or the backend 'soft'; pass " +
  "backend: 'soft' too or, if no such program is running, remove the folder";

const HOST_ONLY =
  'other hosts would not be kept out of a folder on a network mount, nor on SMB out of a range ' +
  'or a file that is given by its descriptor; lock a whole file by its path';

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
  const refuse = (code: string, text: string) => systemError(code, 'open', path, text);
  switch (reply) {
    case Outcome.Symlink:
      return refuse('ELOOP', "a symlink is where the lock's own file belongs");
    case Outcome.Folder:
      return path.endsWith('.lock')
        ? refuse('EISDIR', LOCK_IS_FOLDER)
        : refuse('EISDIR', 'a folder is where a file is needed');
    case Outcome.Special:
      return refuse('EINVAL', 'a FIFO, socket or device cannot be locked');
    case Outcome.TooMany:
      return refuse(
        'EAGAIN',
        `a process can wait for at most ${Limit.MaxAcquisitions} files at once`,
      );
    case Outcome.HostOnly:
      return new LockError('ENOTSUP', path, `cannot lock ${path}: ${HOST_ONLY}`);
    case Outcome.InUse:
      return refuse('EBUSY', 'another program has the file open and shuts others out; close it');
    case Outcome.Busy:
      return refuse('EBUSY', 'the file is being deleted or is leased to a file server');
    default:
      return refuse('ESTALE', 'the path named another file each time it was locked');
  }
}
