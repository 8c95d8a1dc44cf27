// What differs between kinds of file system. A file gets its profile when it is opened, and the
// code above backends/ calls the profile without asking which one it has.
import { constants } from 'node:fs';
import { dirname, toNamespacedPath } from 'node:path';
import { Flag, PathVerb, Trait } from '../../types/addon';
import { WINDOWS } from '../base/arguments';
import { type Disk, inlineDisk, lstatIfExists, pooledDisk } from '../base/disk';
import { failureOf, GONE, hasCode, ignoreErrors, systemError } from '../base/errors';
import { Backoff, loopIsStarved } from '../base/pace';
import type { Steps } from '../base/steps';
import { offLoop } from './addon';

/** Up to this size, a trip to libuv's pool takes far longer than the call itself. */
export const INLINE_BYTES = 16 * 1024;

interface Renaming {
  readonly from: string;
  readonly to: string;
  /** Whether the caller has the file that is to be replaced open, and with a kernel lock. */
  readonly old: 'locked' | 'open' | 'closed';
  /** Whether to keep it off the event loop even on a local disk. */
  readonly slow: boolean;
}

/** A Unix file system with no server: a local disk, or one that may be slow, such as FUSE. */
export class Profile {
  /** Whether it is quick enough to use from the event loop. */
  readonly local: boolean;
  /** Whether its client caches names and data, and its server can revoke a lock. */
  readonly leased: boolean;
  /** For the calls that move no data. */
  readonly disk: Disk;
  /** Whether a lock can change its mode while it is held. */
  readonly converts: boolean = true;
  /** Whether the status of a name, as node:fs gives it, shows which file has that name now. */
  readonly showsNames: boolean = true;
  /** Set where no file can be replaced atomically. */
  readonly whyNoReplacement: string | undefined;
  /** What the codes of a failed rename mean. */
  readonly whyNotRenamed: Record<string, string> = {
    EBUSY: 'it is a mount point',
    EXDEV: 'it is a mount point',
    EPERM: "it is another user's file in a sticky folder, or is marked immutable",
  };

  constructor(traits: number) {
    this.local = (traits & Trait.Local) !== 0;
    this.leased = (traits & Trait.Network) !== 0;
    this.disk = this.local ? inlineDisk : pooledDisk;
  }

  /** For a call that moves so many bytes. */
  diskFor(bytes: number): Disk {
    return bytes <= INLINE_BYTES && !loopIsStarved() ? this.disk : pooledDisk;
  }

  /** Where fstat can report too large a size for an open file, this finds the true one. */
  trueSize?(fd: number, reported: number): Steps<number>;

  /** A client would otherwise keep the data, and learn only after the unlock that it was refused. */
  *afterWrite(fd: number): Steps<void> {
    if (this.leased) yield* pooledDisk.fdatasync(fd);
  }

  /** Renames a file over another. Returns false, and does nothing, if that has to be closed first. */
  *renameOver({ from, to, slow }: Renaming): Steps<boolean> {
    yield* (slow ? pooledDisk : this.disk).rename(from, to);
    return true;
  }

  /** Renames a file, or returns false if another has the new name. That one may be locked. */
  *renameIfMissing(from: string, to: string): Steps<boolean> {
    const { disk } = this;
    const error = yield* failureOf(disk.link(from, to));
    if (!error) yield* ignoreErrors(disk.unlink(from));
    if (!error || error.code === 'EEXIST') return !error;
    if (!hasCode(error, 'EPERM', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EINVAL')) throw error;
    // This file system has no hard links.
    if (yield* lstatIfExists(disk, to)) return false;
    yield* disk.rename(from, to);
    return true;
  }

  /** Makes it durable that the open file has this name. */
  *flushName(path: string, _fd: number): Steps<void> {
    // A folder may be closed to reading, and some file systems cannot flush one.
    const folder = yield* ignoreErrors(this.disk.open(dirname(path), constants.O_RDONLY), 'EACCES');
    if (folder === undefined) return;
    try {
      yield* ignoreErrors(pooledDisk.fsync(folder), 'EINVAL', 'ENOTSUP');
    } finally {
      yield* this.disk.close(folder);
    }
  }

  /** Deletes a file, if it is there. That frees its blocks, which can be slow on any disk. */
  *remove(path: string): Steps<void> {
    yield* ignoreErrors(pooledDisk.unlink(path), ...GONE);
  }
}

class Nfs extends Profile {
  /**
   * The client first moves an open file out of the way, and a crash then would leave no file. The
   * addon avoids that for a file that it has locked for replacing, by opening a second name.
   */
  override *renameOver(renaming: Renaming): Steps<boolean> {
    return renaming.old !== 'open' && (yield* super.renameOver(renaming));
  }
}

/** Linux's SMB client. native/linux_smb.h describes its locks. */
class Smb extends Profile {
  // It stacks a second lock on the first, and can only release both at once.
  override readonly converts = false;
  override readonly showsNames = false;
  override readonly whyNoReplacement =
    'on SMB, a rename over a file that any program has open deletes it';

  /** While its host has a file open for writing, the client never learns that it has shrunk. */
  override *trueSize(fd: number, reported: number): Steps<number> {
    const byte = Buffer.alloc(1);
    let [low, high] = [0, reported];
    for (let guess = high; low < high; guess = Math.ceil((low + high) / 2)) {
      if (yield* pooledDisk.read(fd, byte, 0, 1, guess - 1)) low = guess;
      else high = guess - 1;
    }
    return low;
  }
}

/** Windows refuses for as long as a scanner, an indexer or a reader has the file open. */
function* retryWhileBusy<T>(attempt: () => Steps<T>, patience = 10_000): Steps<T> {
  for (const backoff = new Backoff(1, 100, patience); ;) {
    try {
      return yield* attempt();
    } catch (error) {
      if (!hasCode(error, 'EPERM', 'EACCES', 'EBUSY') || !(yield* backoff.pause())) throw error;
    }
  }
}

/** Returns false if the rename fails with the code `unless`. */
function* renameOpenFile(from: string, to: string, flags: number, unless: string): Steps<boolean> {
  const request = [PathVerb.Rename, toNamespacedPath(from), toNamespacedPath(to), flags] as const;
  const reply = yield* offLoop([...request]);
  if (typeof reply === 'number') return true;
  const error = systemError(reply.errno, reply.syscall, to);
  if (hasCode(error, unless)) return false;
  throw error;
}

/** A file that is replaced or deleted during the call resolves to where NTFS has put it. */
function* realpathOnNtfs(disk: Disk, path: string): Steps<string> {
  const real = yield* disk.realpath(path);
  return real.includes(':\\$Extend\\$Deleted\\') ? yield* realpathOnNtfs(disk, path) : real;
}

const outlastDeletions = (disk: Disk): Disk => ({
  ...disk,
  realpath: (path) => realpathOnNtfs(disk, path),
  // A file that is being deleted gives EPERM for a moment.
  lstat: ((path, how) => retryWhileBusy(() => disk.lstat(path, how), 1000)) as Disk['lstat'],
});

const KEPT_OPEN = 'another program keeps it open, or this user may not delete it';

class Windows extends Profile {
  override readonly disk = outlastDeletions(this.local ? inlineDisk : pooledDisk);
  override readonly whyNotRenamed = { EBUSY: KEPT_OPEN, EPERM: KEPT_OPEN };

  /** Only NTFS can rename over an open file, and node:fs does not ask it to. */
  override *renameOver({ from, to, old }: Renaming): Steps<boolean> {
    if (old !== 'closed')
      return yield* retryWhileBusy(() => renameOpenFile(from, to, 0, 'ENOTSUP'));
    yield* retryWhileBusy(() => pooledDisk.rename(from, to));
    return true;
  }

  /** Not by a link, because a name that is unlinked stays taken for as long as the file is open. */
  override renameIfMissing(from: string, to: string): Steps<boolean> {
    return retryWhileBusy(() => renameOpenFile(from, to, Flag.Fresh, 'EEXIST'));
  }

  /** Windows cannot flush a folder, but flushing the file again commits its name. */
  override flushName(_path: string, fd: number): Steps<void> {
    return pooledDisk.fsync(fd);
  }

  override remove(path: string): Steps<void> {
    return retryWhileBusy(() => super.remove(path));
  }
}

const profiles: Profile[] = [];

/** `traits` are the addon's, of a file or a folder. */
export function profileOf(traits: number): Profile {
  const kind = traits & (Trait.Local | Trait.Network | Trait.Smb);
  const Kind = WINDOWS ? Windows : kind & Trait.Smb ? Smb : kind & Trait.Network ? Nfs : Profile;
  return (profiles[kind] ??= new Kind(kind));
}
