// The guard is a kernel lock on a file beside the lock folder, held for as long as the folder is.
// Only the folder excludes anybody. The guard adds what a date cannot tell: while it is held, the
// holder is alive; and if it is free with a note in it, the noted folder has no holder.
//
// So a guard that cannot be had, or is deleted, leaves the plain protocol, and a note that is
// missing only makes the next holder wait until the folder is stale.
import { readFileSync, type Stats } from 'node:fs';
import { hostname } from 'node:os';
import { type Hold, RWMutex } from '../index';
import type { FileSystem } from './file-system';
import type { Folder } from './folder';
import { awaited, codeOf, type Steps, succeeds } from './steps';
import { hasWaiters } from './waiters';

const PREFIX = 'fs-mutex ';
const LONGEST_NOTE = 512;

// A note that describes a folder can only be written after the mkdir, and a kill can come between
// the two. Where mkdir can set the sticky bit, which proper-lockfile never does, the note comes
// first and says that the folder will have it.
const STICKY = 0o1000;
const STICKY_NOTE = `${PREFIX}1 sticky`;
const BLANK_NOTE = `${PREFIX}1 none`;

/** How long one folder goes from holder to holder, before other clients get their chance. */
const PASS_ON_MS = 10;

let hasAddon: boolean | undefined;

/** Asked once, as each failure to load takes milliseconds. It takes the addon to say EBADF. */
function addonLoads(): boolean {
  const neverOpen = 2 ** 31 - 1;
  try {
    new RWMutex(neverOpen).tryLock();
  } catch (error) {
    return codeOf(error) === 'EBADF';
  }
  return true;
}

let machine: string | undefined;

function identifyMachine(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  } catch {
    return hostname();
  }
}

// The machine counts because some shared file systems keep each host's kernel locks to that host.
function describe({ dev, ino, birthtimeMs, mtimeMs }: Stats): string {
  machine ??= identifyMachine();
  return `${PREFIX}1 folder ${machine} ${dev} ${ino} ${birthtimeMs} ${mtimeMs}`;
}

const pathOf = (folder: Folder) => `${folder.path}.fs-mutex`;

function* readNote(fs: FileSystem, hold: Hold): Steps<string> {
  const bytes = Buffer.allocUnsafe(LONGEST_NOTE);
  const size = yield* fs.call('read', hold.fd, bytes, 0, bytes.length, 0);
  // A power cut can leave zeros in place of what was written.
  if (size === 0 || bytes[0] === 0) return '';
  const [line = ''] = bytes.toString('utf8', 0, size).split('\n');
  if (!line.startsWith(PREFIX)) throw new Error(`${hold.path} is another program's file`);
  return line;
}

// The asynchronous unlock also lets the event loop turn during a long run of inline calls.
function* unlock(folder: Folder, hold: Hold): Steps<void> {
  if (folder.blocking) hold.unlockSync();
  else yield* awaited(hold.unlock());
}

export class Guard {
  private constructor(
    private readonly folder: Folder,
    private readonly hold: Hold,
    private note: string,
  ) {}

  /** Waits for up to `timeout` ms. */
  static take(folder: Folder, timeout: number): Steps<Guard | 'busy' | 'unavailable'> {
    return Guard.#open(folder, true, timeout);
  }

  /** Tells what the guard knows of the holder of the folder with this status, and changes nothing. */
  static *judge(folder: Folder, status: Stats): Steps<'alive' | 'dead' | 'unknown'> {
    const guard = yield* Guard.#open(folder, false, 0);
    if (typeof guard === 'string') return guard === 'busy' ? 'alive' : 'unknown';
    yield* guard.unlock(folder);
    return guard.notes(status) ? 'dead' : 'unknown';
  }

  static *#open(
    folder: Folder,
    exclusive: boolean,
    timeout: number,
  ): Steps<Guard | 'busy' | 'unavailable'> {
    const { fs } = folder;
    if (!fs.isNodeFs || !(hasAddon ??= addonLoads())) return 'unavailable';
    let found, hold;
    try {
      // A note must not be written through a symlink, and a look creates nothing.
      found = yield* fs.status('lstat', pathOf(folder));
      if (found ? !found.isFile() : !exclusive) return 'unavailable';
      const mutex = new RWMutex(pathOf(folder), { remove: true });
      if (fs.inline && timeout === 0) hold = exclusive ? mutex.tryLock() : mutex.tryRLock();
      else hold = yield* awaited(exclusive ? mutex.lock({ timeout }) : mutex.rLock({ timeout }));
      return hold ? new Guard(folder, hold, yield* readNote(fs, hold)) : 'busy';
    } catch (error) {
      if (hold) yield* unlock(folder, hold);
      // The file was made, but with no lock on it there is no unlock to delete it.
      if (!found && codeOf(error) === 'ENOTSUP') yield* succeeds(fs.call('unlink', pathOf(folder)));
      return codeOf(error) === 'ELOCKED' ? 'busy' : 'unavailable';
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
      yield* this.remove(folder);
    } else if (found) {
      if (!this.notes(found)) return 'held';
      // A refusal is reported once the folder is stale, as it would be without the note.
      if (!(yield* succeeds(this.remove(folder)))) return 'held';
    }

    const failure = yield* this.#write(folder.fs, folder.local ? STICKY_NOTE : BLANK_NOTE);
    const readOnly = failure === 'EBADF' || failure === 'EPERM';
    if (readOnly && (yield* succeeds(folder.fs.call('unlink', this.hold.path)))) return 'again';
    const made = yield* folder.local && !failure ? folder.make(STICKY | 0o777) : folder.make();
    if (made) yield* this.record(folder, made);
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
  *record(folder: Folder, status: Stats): Steps<void> {
    if (!this.notes(status)) yield* this.#write(folder.fs, describe(status));
  }

  /** Removes the folder. */
  *remove(folder: Folder): Steps<void> {
    // With coarse dates and a reused inode, a description could fit the next holder's folder too.
    if (this.note !== STICKY_NOTE) yield* this.#erase(folder.fs);
    yield* folder.remove();
  }

  *release(folder: Folder): Steps<void> {
    yield* this.#erase(folder.fs);
    yield* this.unlock(folder);
  }

  /** Leaves the note. */
  unlock(folder: Folder): Steps<void> {
    return unlock(folder, this.hold);
  }

  /** Returns the code of the error, if there is one. */
  *#write(fs: FileSystem, note: string): Steps<string | undefined> {
    try {
      yield* fs.call('write', this.hold.fd, `${note}\n`, 0);
      this.note = note;
      return undefined;
    } catch (error) {
      return codeOf(error) ?? 'UNKNOWN';
    }
  }

  /** The unlock deletes the file only if it is empty. */
  *#erase(fs: FileSystem): Steps<void> {
    if (this.note && (yield* succeeds(fs.call('ftruncate', this.hold.fd, 0)))) this.note = '';
  }
}
