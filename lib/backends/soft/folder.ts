// The soft lock's protocol, as file system calls on its folder.
//
// One rule gives exclusion: you hold the lock only if, after your record is in the folder, a
// listing shows no other. Of two who put records there, the later to list sees the other's. A
// record is removed only by its owner, or by whoever finds that very name abandoned, and no name
// is used twice. So nobody can remove a successor's record, however long they were paused.
import { constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { CAREFULLY, type Disk, lstatIfExists, readStart, writeFully } from '../../base/disk';
import { failureOf, GONE, hasCode, ignoreErrors, systemError } from '../../base/errors';
import { randomHex } from '../../base/hash';
import { Backoff } from '../../base/pace';
import type { Steps } from '../../base/steps';
import { freshStatus } from '../folders';
import { shareAccess } from '../sidecars';
import { createDeadRecord, type judge, ownerOf, type OwnerRecord, RECORD_CAP } from './owner';
import { noteSighting, removeNote, see, type Sightings } from './sightings';

const { O_CREAT, O_EXCL, O_RDONLY, O_WRONLY } = constants;

/** FAT keeps times to two seconds, and older file systems to one. */
const COARSEST_MS = 2000;
const ROUNDS = 4;

/** The second is also what Windows says of a folder or record whose deletion is pending. */
export const REFUSED = ['EACCES', 'EPERM'];

/** NFS and file managers leave such files. */
const isHidden = (name: string) => name[0] === '.';

const futureBeats: Sightings = new Map();
const refusals: Sightings = new Map();

interface FolderOptions {
  readonly stale: number;
  readonly mode: number;
  readonly judge: typeof judge;
  /** With no symlink left in it. Whoever may write it may take over, and so write the folder. */
  readonly file: string;
}

export class LockFolder {
  /** Whether a claim has got as far as writing its record. */
  entered = false;
  /** Whether that record is known to be in the folder. */
  #placed = false;

  constructor(
    readonly path: string,
    readonly disk: Disk,
    readonly options: FolderOptions,
  ) {}

  /** One try. */
  *claim(record: OwnerRecord): Steps<boolean> {
    for (let round = 1, backoff = new Backoff(2, 4); round <= ROUNDS; round++) {
      try {
        const outcome = yield* this.#attempt(record, round === 1);
        refusals.delete(this.path);
        if (outcome === 'again') continue;
        if (outcome && futureBeats.delete(this.path)) yield* removeNote(this);
        return outcome;
      } catch (error) {
        if (!hasCode(error, ...REFUSED) || this.#placed) throw error;
        if (round === ROUNDS && !(yield* this.#isBusyDespite(error))) throw error;
        if (round < ROUNDS && hasCode(error, 'EPERM')) yield* backoff.pause();
      }
    }
    return false;
  }

  *#attempt(record: OwnerRecord, first: boolean): Steps<boolean | 'again'> {
    const mode = this.options.mode | 0o700 | ((this.options.mode & 0o044) >> 2);
    const refusal = yield* failureOf(this.disk.mkdir(this.path, { mode }));
    if (first && refusal?.code === 'ENOENT') {
      // An NFS client may be looking into a deleted parent, which another has replaced.
      yield* ignoreErrors(freshStatus(this.disk, dirname(this.path)));
      return 'again';
    }
    if (refusal && refusal.code !== 'EEXIST') throw refusal;
    const abandoned = refusal && (yield* this.list());
    if (refusal && !abandoned) return 'again';
    if (abandoned && !(yield* this.isAbandoned(abandoned))) return false;
    try {
      if (!abandoned) yield* shareAccess(this.path, this.options.file);
      if (yield* ignoreErrors(this.#enter(abandoned ?? [], record), ...GONE)) return true;
      yield* this.release([record]);
      return 'again';
    } catch (error) {
      // With the disk full there is no record, only the folder that we made.
      yield* ignoreErrors(this.release([record], !abandoned?.length));
      throw error;
    }
  }

  /** Whether a refusal may pass. One that lasts for `stale` is reported, and not waited for. */
  *#isBusyDespite(refusal: unknown): Steps<boolean> {
    const { stale } = this.options;
    if (hasCode(refusal, 'EPERM')) {
      const error = yield* failureOf(this.disk.lstat(this.path));
      if (hasCode(error, ...GONE)) return false;
      if (error && error.code !== 'EPERM') throw error;
      return see(refusals, this.path, 'refused') <= stale + COARSEST_MS;
    }
    // Another user's folder that cannot be listed still shows its holder's heartbeat.
    if ((refusal as NodeJS.ErrnoException).syscall !== 'scandir') return false;
    const now = yield* this.#fileSystemTime();
    const status = yield* lstatIfExists(this.disk, this.path);
    return !status || Math.abs(now - status.mtimeMs) <= stale + COARSEST_MS;
  }

  *#enter([first, ...rest]: string[], record: OwnerRecord): Steps<boolean> {
    this.entered = true;
    if (first) yield* this.takeOver(first, record);
    else yield* this.add(record);
    for (const name of rest) yield* ignoreErrors(this.disk.unlink(join(this.path, name)), ...GONE);
    const names = yield* this.list();
    return names?.length === 1 && names[0] === record.name;
  }

  /** A compare-and-swap: for all but one contender, the old name is gone. */
  protected *takeOver(abandoned: string, record: OwnerRecord): Steps<void> {
    yield* this.disk.rename(join(this.path, abandoned), join(this.path, record.name));
    this.#placed = true;
    yield* this.#write(record, 'taken over');
  }

  add(record: OwnerRecord): Steps<void> {
    return this.#write(record, 'new');
  }

  *#write({ name, content }: OwnerRecord, kind: 'new' | 'taken over' | 'own'): Steps<void> {
    const { disk, options } = this;
    const path = join(this.path, name);
    const flags = O_WRONLY | (kind === 'new' ? O_CREAT | O_EXCL : CAREFULLY);
    const fd = yield* disk.open(path, flags, options.mode | 0o600);
    try {
      this.#placed = true;
      if (kind === 'new') yield* shareAccess(path, options.file);
      yield* writeFully(disk, fd, content, 0);
      if (kind === 'taken over') yield* disk.ftruncate(fd, content.length);
    } finally {
      yield* disk.close(fd);
    }
  }

  /** Writing has the file system itself date the record. It never creates one that is gone. */
  *heartbeat(record: OwnerRecord): Steps<void> {
    yield* this.#write(record, 'own');
    // For proper-lockfile, which looks at the folder alone.
    const { mtime } = yield* this.disk.lstat(join(this.path, record.name));
    yield* ignoreErrors(this.disk.utimes(this.path, mtime, mtime));
  }

  /** Removes these records and then the folder; but if they are gone, it is somebody else's. */
  *release(records: OwnerRecord[], ours = false): Steps<void> {
    for (const { name } of records) {
      const error = yield* failureOf(this.disk.unlink(join(this.path, name)));
      if (error && !hasCode(error, ...GONE)) throw error;
      ours ||= !error;
    }
    this.#placed = false;
    if (!ours || !(yield* this.#staysBehind(records))) return;
    // With no record in it, the folder would keep everybody out until it is stale.
    yield* ignoreErrors(this.add(createDeadRecord()));
    this.#placed = false;
  }

  /**
   * Tries to remove the folder, and tells whether it is left with no holder. On NFS and Windows a
   * deleted record lingers while somebody reads it, and on SMB for a second longer.
   */
  *#staysBehind(records: OwnerRecord[]): Steps<boolean> {
    // A hidden file may be there for good, so it gets less patience.
    const [forRecord, forHidden] = [new Backoff(2, 500, 2000), new Backoff(2, 16, 30)];
    for (;;) {
      const error = yield* failureOf(this.disk.rmdir(this.path));
      if (!error || hasCode(error, ...GONE)) return false;
      // The listing can be empty, since a record may have gone after the rmdir.
      const left = yield* ignoreErrors(this.disk.readdir(this.path));
      const others = left?.filter((name) => !records.some((record) => record.name === name));
      if (!others?.every(isHidden)) return false;
      // Another user's folder cannot be removed from a sticky one.
      if (hasCode(error, ...REFUSED) && left?.length === 0) return true;
      if (!(yield* (others.length > 0 ? forHidden : forRecord).pause())) return true;
    }
  }

  /** The records' names, or undefined if there is no folder. */
  *list(): Steps<string[] | undefined> {
    const status = yield* lstatIfExists(this.disk, this.path);
    if (status && !status.isDirectory()) {
      const text = "the lock is not a folder, so another program uses a backend other than 'soft'";
      throw systemError('ENOTDIR', 'mkdir', this.path, text);
    }
    const names = yield* ignoreErrors(this.disk.readdir(this.path), ...GONE);
    return names?.filter((name) => !isHidden(name)).sort();
  }

  read(name: string): Steps<string> {
    return readStart(this.disk, join(this.path, name), RECORD_CAP);
  }

  /** Whether no holder is left. An empty folder may be proper-lockfile's, and has to go stale. */
  *isAbandoned(names: string[]): Steps<boolean> {
    const owners = names.map(ownerOf);
    const verdicts = owners.map((owner) => (owner ? this.options.judge(owner) : 'unknown'));
    if (verdicts.includes('alive')) return false;
    if (names.length > 0 && !verdicts.includes('unknown')) return true;
    if (owners.filter((owner) => !owner).length > 1) throw this.#foreignError();

    // The time comes first, so that a pause between the two makes the heartbeat look younger.
    const now = yield* this.#fileSystemTime();
    // A takeover leaves the record's old date for a moment, but dates the folder.
    const beat = yield* ignoreErrors(this.#lastHeartbeat(names), ...GONE);
    if (beat === undefined) return false;
    const stale = Math.max(this.options.stale, ...owners.map((owner) => owner?.stale ?? 0));
    const hasExpired = (date: number) => now - date > stale + (date % 1000 === 0 ? COARSEST_MS : 0);
    const latest = now + COARSEST_MS;
    if (beat <= latest) return hasExpired(beat);

    const state = `${beat} ${names.join()}`;
    if (see(futureBeats, this.path, state) > stale) return true;
    const firstSeen = yield* noteSighting(this, state, latest);
    return firstSeen !== undefined && hasExpired(firstSeen);
  }

  *#lastHeartbeat(names: string[]): Steps<number> {
    const { disk } = this;
    let latest = -Infinity;
    for (const path of [...names.map((name) => join(this.path, name)), this.path]) {
      let status = yield* disk.lstat(path);
      if (path !== this.path && !status.isFile()) throw this.#foreignError();
      const opened = freshStatus(this.disk, path, O_RDONLY | CAREFULLY);
      status = (yield* ignoreErrors(opened, 'EACCES', 'EPERM', 'EISDIR')) ?? status;
      latest = Math.max(latest, status.mtimeMs);
    }
    return latest;
  }

  // Beside the folder, whose own date must not change.
  *#fileSystemTime(): Steps<number> {
    const probe = join(this.path, '..', `.fs-mutex-clock-${randomHex()}`);
    yield* this.disk.mkdir(probe, {});
    try {
      return (yield* this.disk.lstat(probe)).mtimeMs;
    } finally {
      yield* ignoreErrors(this.disk.rmdir(probe));
    }
  }

  #foreignError(): Error {
    const text = "the folder holds things that are not a lock's; move it out of the way";
    return systemError('ENOTEMPTY', 'mkdir', this.path, text);
  }
}
