// Puts new content in a shared file so that a crash leaves the old or the new, whole.
import { constants, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { diskOf } from '../backends/folders';
import { WINDOWS } from '../base/arguments';
import { type Disk, pooledDisk, ignoreErrors } from '../base/disk';
import { hasCode, systemError } from '../base/errors';
import { runAsync, type Steps } from '../base/steps';
import { io } from '../mutex/file-io';
import type { Holding } from '../mutex/hold';
import { type SharedFile, sidecarMode } from './shared-file';
import { claimName, retryWhileBusy, removeLeftovers } from './temporary';

export function* syncFolderOf(path: string): Steps<void> {
  // Windows cannot flush a folder, some file systems do not, and one may be closed to reading.
  if (WINDOWS) return;
  const disk = yield* diskOf(path);
  const fd = yield* ignoreErrors(disk.open(dirname(path), constants.O_RDONLY), 'EACCES');
  if (fd === undefined) return;
  try {
    yield* ignoreErrors(pooledDisk.fsync(fd), 'EINVAL', 'ENOTSUP');
  } finally {
    yield* disk.close(fd);
  }
}

function* copyAccess(disk: Disk, from: Stats, fd: number): Steps<void> {
  const made = yield* disk.fstat(fd);
  if (made.uid !== from.uid || made.gid !== from.gid) {
    // Only root can give a file away, but any member can keep its group.
    yield* ignoreErrors(disk.fchown(fd, -1, from.gid), 'EPERM', 'EINVAL', 'ENOTSUP');
    yield* ignoreErrors(disk.fchown(fd, from.uid, -1), 'EPERM', 'EINVAL', 'ENOTSUP');
  }
  if (made.mode === from.mode) return;
  yield* ignoreErrors(disk.fchmod(fd, from.mode & 0o7777), 'EPERM', 'ENOTSUP', 'ENOSYS');
}

/** Returns false if somebody else has created the file first. */
function* publishNew(temporary: string, path: string): Steps<boolean> {
  try {
    // Unlike rename, this cannot replace a file that a Mutex has just created and locked.
    yield* pooledDisk.link(temporary, path);
  } catch (error) {
    if (hasCode(error, 'EEXIST')) return false;
    if (!hasCode(error, 'EPERM', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EINVAL')) throw error;
    // This file system has no hard links.
    if (yield* ignoreErrors(pooledDisk.lstat(path), 'ENOENT')) return false;
    yield* retryWhileBusy(() => pooledDisk.rename(temporary, path));
    return true;
  }
  yield* ignoreErrors(pooledDisk.unlink(temporary));
  return true;
}

async function swapIn(file: SharedFile, content: Uint8Array, fsync: boolean): Promise<boolean> {
  const { realPath, data, leased, target } = file;
  const disk = await runAsync(diskOf(realPath));
  const old = await data?.stat();
  if (old?.isDirectory()) throw systemError('EISDIR', 'open', realPath);
  // Renaming would get round the file's own permissions.
  if (old) await runAsync(disk.access(realPath, constants.W_OK));
  // After a lost lock, the temporary name is the next writer's.
  await file.guard?.verify();

  let temporary: Holding | undefined;
  let published = false;
  try {
    const path = await runAsync(claimName(realPath, leased, sidecarMode(target)));
    // Locked from birth, so that nobody gets at the new file before this writer is done.
    temporary = await file.create(path, old ? old.mode & 0o700 : target.mode);
    await temporary.writeAt(content, 0);
    if (old) await io(temporary, 'write', ({ fd }) => copyAccess(disk, old, fd));
    if (fsync) await temporary.sync();
    await file.guard?.verify();
    await temporary.verify();
    if (!old) return (published = await runAsync(publishNew(path, realPath)));
    await file.verifyData();
    // Windows cannot rename over an open file.
    if (WINDOWS) await data?.unlock();
    // ext4 begins to write a file out when it is renamed, unless that has been done.
    await runAsync(retryWhileBusy(() => (fsync ? disk : pooledDisk).rename(path, realPath)));
    return (published = true);
  } catch (error) {
    // The next writer has deleted the temporary file, if this one's lease ran out.
    if (leased) await file.guard?.verify();
    throw error;
  } finally {
    if (published) file.data = temporary;
    else await temporary?.unlock();
    if (leased || !published) await tidy(file);
  }
}

async function tidy({ guard, realPath }: SharedFile): Promise<void> {
  try {
    // After a lost lock, the names may be the next writer's.
    await guard?.verify();
    await runAsync(removeLeftovers(realPath));
  } catch {
    // The next writer removes them.
  }
}

/** Returns false, and changes nothing, if the file did not exist and now does. */
export async function replace(
  file: SharedFile,
  content: Uint8Array,
  fsync: boolean,
): Promise<boolean> {
  const old = file.data;
  if (!(await swapIn(file, content, fsync))) return false;
  const current = file.data;
  try {
    if (fsync) await runAsync(syncFolderOf(file.realPath));
    return true;
  } catch (error) {
    // The callers will hear that it failed, and may do it again.
    await undo(file, old).catch(() => {});
    if (file.data !== current) await current?.unlock();
    throw error;
  } finally {
    if (old) file.replaced.push(old);
  }
}

async function undo(file: SharedFile, old: Holding | undefined): Promise<void> {
  if (!old) return runAsync(pooledDisk.unlink(file.realPath));
  const content = await old.readFile();
  await swapIn(file, content, true).catch(() => swapIn(file, content, false));
}
