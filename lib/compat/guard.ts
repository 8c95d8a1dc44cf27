// The guard is a kernel lock on a file beside the lock folder, held for as long as the folder is.
// Only the folder excludes anybody. The guard adds what a date cannot tell: while it is held, the
// holder is alive; and if it is free with a note in it, the noted folder has no holder.
//
// So a guard that cannot be had, or is deleted, leaves the plain protocol, and a note that is
// missing only makes the next holder wait until the folder is stale.
import { readFileSync, type Stats } from 'node:fs';
import { hostname } from 'node:os';
import type { Mode } from '../backends/backend';
import { type Disk, inlineDisk, lstatIfExists, pooledDisk, writeFully } from '../base/disk';
import { attempt, failureOf, hasCode, succeeds } from '../base/errors';
import { awaitResult, isBlocking, type Steps } from '../base/steps';
import { type Hold, RWMutex, type WaitOptions } from '../index';
import type { Folder } from './folder';
import { hasWaiters } from './waiters';

const PREFIX = 'fs-mutex ';
const LONGEST_NOTE = 512;
const BOOT_ID = '/proc/sys/kernel/random/boot_id';

// A note that describes a folder can only be written after the mkdir, and a kill can come between
// the two. Where mkdir can set the sticky bit, which proper-lockfile never does, the note comes
// first and says that the folder will have it.
const STICKY = 0o1000;
const STICKY_NOTE = `${PREFIX}1 sticky`;
const BLANK_NOTE = `${PREFIX}1 none`;

/** How long one folder goes from holder to holder, before other clients get their chance. */
const PASS_ON_MS = 10;

let machine: string | undefined;

// The machine counts because some shared file systems keep each host's kernel locks to that host.
function describe({ dev, ino, birthtimeMs, mtimeMs }: Stats): string {
  machine ??= attempt(() => readFileSync(BOOT_ID, 'utf8').trim()) ?? hostname();
  return `${PREFIX}1 folder ${machine} ${dev} ${ino} ${birthtimeMs} ${mtimeMs}`;
}

const pathOf = (folder: Folder) => `${folder.path}.fs-mutex`;
const diskOf = (folder: Folder) => (folder.local ? inlineDisk : pooledDisk);

function* readNote(disk: Disk, hold: Hold): Steps<string> {
  const bytes = Buffer.allocUnsafe(LONGEST_NOTE);
  const size = yield* disk.read(hold.fd, bytes, 0, bytes.length, 0);
  // A power cut can leave zeros in place of what was written.
  if (size === 0 || bytes[0] === 0) return '';
  const [line = ''] = bytes.toString('utf8', 0, size).split('\n');
  if (!line.startsWith(PREFIX)) throw new Error(`${hold.path} is another program's file`);
  return line;
}

// The asynchronous unlock also lets the event loop turn during a long run of inline calls.
function* unlock(hold: Hold): Steps<void> {
  yield* awaitResult((yield* isBlocking()) ? hold.unlockSync() : hold.unlock());
}

export class Guard {
  private constructor(
    private readonly folder: Folder,
    private readonly hold: Hold,
    private note: string,
  ) {}

  /** Tells what the guard knows of the holder of the folder with this status, and changes nothing. */
  static *judge(folder: Folder, status: Stats): Steps<'alive' | 'dead' | 'unknown'> {
    const guard = yield* Guard.take(folder, 'shared');
    if (typeof guard === 'string') return guard === 'busy' ? 'alive' : 'unknown';
    yield* guard.release({ keepNote: true });
    return guard.notes(status) ? 'dead' : 'unknown';
  }

  /** With no `wait` it tries once. */
  static *take(folder: Folder, mode: Mode, wait?: WaitOptions) {
    const exclusive = mode === 'exclusive';
    if (!folder.settings.fs.hasKernelLocks) return 'unavailable';
    const [disk, path] = [diskOf(folder), pathOf(folder)];
    let found, hold;
    try {
      // A note must not be written through a symlink, and a look creates nothing.
      found = yield* lstatIfExists(disk, path);
      if (found ? !found.isFile() : !exclusive) return 'unavailable';
      const mutex = new RWMutex(path, { remove: true });
      if (!wait && (folder.local || (yield* isBlocking()))) {
        hold = exclusive ? mutex.tryLock() : mutex.tryRLock();
      } else {
        hold = yield* awaitResult(mutex[exclusive ? 'lock' : 'rLock'](wait ?? { timeout: 0 }));
      }
      return hold ? new Guard(folder, hold, yield* readNote(disk, hold)) : 'busy';
    } catch (error) {
      if (hold) yield* unlock(hold);
      // The file was made, but with no lock on it there is no unlock to delete it.
      if (!found && hasCode(error, 'ENOTSUP')) yield* succeeds(disk.unlink(path));
      return hasCode(error, 'ELOCKED') ? 'busy' : 'unavailable';
    }
  }

  /** Whether the note is about the folder that has this status. */
  notes(status: Stats): boolean {
    if (this.note === STICKY_NOTE) return this.folder.local && (status.mode & STICKY) !== 0;
    return this.note === describe(status);
  }

  /**
   * One try, which replaces a dead holder's folder or a stale one. 'again' means that the guard's
   * file was another user's and has been deleted, so that the next try can make one to write in.
   */
  *claim(): Steps<Stats | 'held' | 'again'> {
    const { folder } = this;
    const found = yield* folder.status();
    if (found && this.#isReusable(found)) return found;
    if (found && folder.isStale(found)) {
      yield* this.remove();
    } else if (found) {
      if (!this.notes(found)) return 'held';
      // A refusal is reported once the folder is stale, as it would be without the note.
      if (!(yield* succeeds(this.remove()))) return 'held';
    }

    const failure = yield* this.#write(folder.local ? STICKY_NOTE : BLANK_NOTE);
    const readOnly = hasCode(failure, 'EBADF', 'EPERM');
    if (readOnly && (yield* succeeds(diskOf(folder).unlink(this.hold.path)))) return 'again';
    const made = yield* folder.local && !failure ? folder.make(STICKY | 0o777) : folder.make();
    if (made) yield* this.record(made);
    return made ?? 'held';
  }

  /** Only a folder's owner can date it. */
  #isReusable(status: Stats): boolean {
    if (this.note !== STICKY_NOTE || !this.notes(status)) return false;
    return Math.abs(Date.now() - status.mtimeMs) < PASS_ON_MS && status.uid === process.geteuid?.();
  }

  /** Whether the folder and its note can be left for a waiter. */
  canPassOn(status: Stats): boolean {
    return this.folder.local && hasWaiters(this.folder) && this.#isReusable(status);
  }

  /** Keeps the note true of a folder that has been made or dated. */
  *record(status: Stats): Steps<void> {
    if (!this.notes(status)) yield* this.#write(describe(status));
  }

  /** Removes the folder. */
  *remove(): Steps<void> {
    // With coarse dates and a reused inode, a description could fit the next holder's folder too.
    if (this.note !== STICKY_NOTE) yield* this.#erase();
    yield* this.folder.remove();
  }

  *release({ keepNote = false } = {}): Steps<void> {
    if (!keepNote) yield* this.#erase();
    yield* unlock(this.hold);
  }

  /** Returns the error, if there is one. */
  *#write(note: string): Steps<unknown> {
    const line = Buffer.from(`${note}\n`);
    const error = yield* failureOf(writeFully(diskOf(this.folder), this.hold.fd, line, 0));
    if (!error) this.note = note;
    return error;
  }

  /** The unlock deletes the file only if it is empty. */
  *#erase(): Steps<void> {
    const disk = diskOf(this.folder);
    if (this.note && (yield* succeeds(disk.ftruncate(this.hold.fd, 0)))) this.note = '';
  }
}
