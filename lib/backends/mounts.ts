// A mount that locks on one host only would let in one writer from every host, without a word.
import { readFileSync } from 'node:fs';
import { hasCode } from '../base/errors';
import { deniedError } from './permission';

/** Of NFS, SMB, Lustre, and GFS2 and OCFS2. */
const HOST_ONLY = ['nolock', 'local_lock=all', 'nobrl', 'localflock', 'localflocks'];

/** On Linux, the mount option that keeps locks of this kind from reaching other hosts, if any. */
export function hostOnlyOption(fd: number, kind: 'flock' | 'posix'): string | undefined {
  if (process.platform !== 'linux') return undefined;
  let id, mounts;
  try {
    id = /^mnt_id:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8'))?.[1];
    mounts = readFileSync('/proc/self/mountinfo', 'utf8').split('\n');
  } catch (error) {
    if (!hasCode(error, 'ERR_ACCESS_DENIED')) return undefined;
    throw deniedError(
      'read',
      '/proc/self',
      "/proc/*, which shows whether a mount's locks are safe",
    );
  }
  const mount = mounts.find((line) => line.startsWith(`${id} `));
  const options = mount?.slice(mount.lastIndexOf(' ') + 1).split(',');
  return options?.find((option) => HOST_ONLY.includes(option) || option === `local_lock=${kind}`);
}
