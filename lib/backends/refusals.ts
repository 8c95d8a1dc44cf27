// Why a lock cannot be had, in errors that say what to do: the addon's refusals, a mount's options,
// and Node's permission model.
import { readFileSync } from 'node:fs';
import { type Failure, Flag, Limit, Outcome } from '../../types/addon';
import { hasCode, LockError, systemError } from '../base/errors';
import type { Target } from './backend';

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

function unsupported(path: string, why: string, cause?: unknown): LockError {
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

/** Of NFS, SMB, Lustre, and GFS2 and OCFS2. */
const LOCAL_LOCKS = ['nolock', 'local_lock=all', 'nobrl', 'localflock', 'localflocks'];

/** A mount that locks on one host only would let in a writer from each. Only Linux shows that. */
export function refuseHostOnlyMount(fd: number, { path, backend }: Target): void {
  if (process.platform !== 'linux') return;
  let id, mounts;
  try {
    id = /^mnt_id:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8'))?.[1];
    mounts = readFileSync('/proc/self/mountinfo', 'utf8').split('\n');
  } catch (error) {
    const needed = "/proc/*, which shows whether a mount's locks are safe";
    if (hasCode(error, 'ERR_ACCESS_DENIED')) throw deniedError('read', '/proc/self', needed);
    return;
  }
  const mount = mounts.find((line) => line.startsWith(`${id} `));
  const options = mount?.slice(mount.lastIndexOf(' ') + 1).split(',');
  const own = `local_lock=${backend === 'fcntl' ? 'posix' : 'flock'}`;
  const bad = options?.find((option) => LOCAL_LOCKS.includes(option) || option === own);
  if (bad) throw unsupported(path, `it is mounted with ${bad}, so other hosts are not kept out`);
}

/** Undefined unless it is on. It does not watch addons, so its rules are applied before they open. */
const model = process.permission as NodeJS.ProcessPermission | undefined;

export const mayRead = (path: string): boolean => model?.has('fs.read', path) ?? true;

/** An error in the shape of the model's own. `allow` is what the flag has to cover. */
function deniedError(access: 'read' | 'write', resource: string, allow: string): Error {
  const message = `Node's permission model forbids a lock to ${access} ${resource}; pass --allow-fs-${access} for ${allow}`;
  const permission = access === 'read' ? 'FileSystemRead' : 'FileSystemWrite';
  return Object.assign(new Error(message), { code: 'ERR_ACCESS_DENIED', permission, resource });
}

/** The flags of a request for this path, less what a shared lock can do without. */
export function permittedFlags(path: string, flags: number): number {
  if (!model) return flags;
  if (!mayRead(path)) throw deniedError('read', path, 'its folder');
  if (model.has('fs.write', path)) return flags;
  if (flags & Flag.Exclusive) throw deniedError('write', path, 'its folder');
  return (flags & ~(Flag.Create | Flag.Remove)) | Flag.ReadOnly;
}

export function missingFolder({ path, open }: Target): Error {
  const what = open === 'folder' ? 'the path ends in a slash, so it' : "the file's parent";
  const text = `no such file or directory: ${what} must be a folder that exists; pass \`mkdir\` to create it`;
  return systemError('ENOENT', 'open', path, text);
}
