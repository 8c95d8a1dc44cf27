// A mount that locks on one host only would let in one writer from every host, without a word.
import { readFileSync } from 'node:fs';
import { hasCode } from '../base/errors';
import type { Target } from './backend';
import { unsupported } from './outcomes';
import { deniedError } from './permission';

/** Of NFS, SMB, Lustre, and GFS2 and OCFS2. */
const HOST_ONLY = ['nolock', 'local_lock=all', 'nobrl', 'localflock', 'localflocks'];

/** Only Linux shows a mount's options. */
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
  const bad = options?.find((option) => HOST_ONLY.includes(option) || option === own);
  if (bad) throw unsupported(path, `it is mounted with ${bad}, so other hosts are not kept out`);
}
