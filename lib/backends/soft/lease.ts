// The soft backend: polls for the lock folder, and keeps the lease alive while it is held.
import { basename, dirname, join, toNamespacedPath } from 'node:path';
import { under, WINDOWS } from '../../base/arguments';
import { lstatIfExists, pooledDisk } from '../../base/disk';
import { failureOf, hasCode, ignoreErrors, inBackground, lostError } from '../../base/errors';
import { type Holder, succeeds } from '../../base/errors';
import { Backoff } from '../../base/pace';
import { awaitResult, isBlocking, runAsync, shielded, type Steps } from '../../base/steps';
import { clearInterval, defer, setInterval, setTimeout } from '../../base/timers';
import { WAIT, type WaitPolicy } from '../../base/wait-list';
import { addon } from '../addon';
import type { Lock, Mode, Target } from '../backend';
import { diskOf, realName } from '../folders';
import * as kernel from '../kernel';
import type { OpenFile } from '../kernel';
import { describe } from '../owner-file';
import { sidecarError, sidecarPath } from '../sidecars';
import { LockFolder, REFUSED } from './folder';
import { createRecord, judge, ownerOf, type OwnerRecord, parseHolder } from './owner';

const FIRST_PAUSE_MS = 2;
const LONGEST_PAUSE_MS = 100;
const LONGEST_BEAT_MS = 1000;
const LAST_RETRY_MS = 3_600_000;
const MAX_RETRIES = 100;

const NEEDS_FOLDER =
  "the backend 'soft' has to create this folder, for a read too, so make that possible or use " +
  'the default backend in every process';

/** The lock of the file that a target's path leads to at this moment. */
function* folderOf({ path, stale, permissions: mode }: Target, mkdir = false): Steps<LockFolder> {
  const name = yield* realName(path);
  const disk = yield* diskOf(name);
  if (mkdir && !(yield* ignoreErrors(disk.lstat(dirname(name)), 'ENOENT')))
    yield* pooledDisk.mkdir(dirname(name), { recursive: true });
  // A symlink on the way may be pointed elsewhere before the release.
  const parent = (yield* ignoreErrors(disk.realpath(dirname(name)))) ?? dirname(name);
  const file = under(parent, basename(name));
  return new LockFolder(yield* sidecarPath(file, '.lock'), disk, { stale, mode, judge, file });
}

/** A symlink that changes back and forth can pass every check that follows it. This follows none. */
function* checkOpened({ disk, options }: LockFolder, opened: OpenFile, path: string) {
  if (!opened.profile.showsNames) return;
  const own = yield* disk.fstat(opened.fd);
  const named = yield* lstatIfExists(disk, options.file);
  // On Windows the two calls can disagree about the volume.
  if (named?.ino === own.ino && (WINDOWS || named.dev === own.dev)) return;
  throw lostError(path, 'a symlink led to another file');
}

const nativePath = (folder: LockFolder, record: OwnerRecord) =>
  toNamespacedPath(join(folder.path, record.name));

/** Tries on in the background if it fails: a live process's record keeps its whole host out. */
function* withdraw(folder: LockFolder, records: OwnerRecord[], pause = 2): Steps<void> {
  try {
    yield* folder.release(records);
  } catch (error) {
    const again = () => inBackground(withdraw(folder, records, 2 * pause));
    if (pause < LAST_RETRY_MS) setTimeout(again, pause).unref();
    throw error;
  }
  for (const record of records) addon().untrackRecord(nativePath(folder, record));
}

class Lease implements Lock {
  readonly leased = true;
  readonly recordName: string;
  onLost?: (error: unknown) => void;
  /** The data file: open, but not locked. */
  file: OpenFile | undefined;
  readonly #records: OwnerRecord[];
  readonly #timer: NodeJS.Timeout;
  #beating: Promise<void> | undefined;

  constructor(
    private readonly target: Target,
    private readonly folder: LockFolder,
    private readonly record: OwnerRecord,
  ) {
    this.#records = [record];
    this.recordName = record.name;
    const beat = () => {
      this.#beating ??= runAsync(this.#beat()).finally(() => (this.#beating = undefined));
    };
    this.#timer = setInterval(beat, Math.min(target.stale / 4, LONGEST_BEAT_MS)).unref();
  }

  *#beat(): Steps<void> {
    // A beat that fails is made up for by the next, unless the record is gone.
    yield* ignoreErrors(this.folder.heartbeat(this.record));
    const error = yield* failureOf(this.confirm());
    if (error?.code === 'ELOST') defer(() => this.onLost?.(error));
  }

  *confirm(): Steps<void> {
    const names = yield* ignoreErrors(this.folder.list(), 'ENOTDIR');
    if (names?.includes(this.record.name)) return;
    throw lostError(this.target.path, 'its lease ran out and was taken over, or was deleted');
  }

  *verify(): Steps<void> {
    yield* this.confirm();
    if ((yield* folderOf(this.target)).path !== this.folder.path) {
      throw lostError(this.target.path, 'a symlink now leads to another file');
    }
    if (this.file) yield* this.file.verify();
  }

  // There is no shared mode, so there is nothing to convert.
  *upgrade(): Steps<boolean> {
    yield* this.confirm();
    return true;
  }

  downgrade = () => this.confirm();

  *extendTo(pid: number): Steps<void> {
    const record = createRecord(this.target.stale, pid);
    this.#records.push(record);
    yield* this.folder.add(record);
  }

  release(): Steps<void> {
    clearInterval(this.#timer);
    return shielded(this.#release());
  }

  *#release(): Steps<void> {
    // A beat still on its way could otherwise date the next holder's folder.
    if (this.#beating && !(yield* isBlocking())) yield* awaitResult(this.#beating);
    if (this.file) {
      const mayRemove = this.target.remove && (yield* succeeds(this.verify()));
      yield* this.file.release();
      if (mayRemove) yield* ignoreErrors(this.#removeIfEmpty());
    }
    yield* withdraw(this.folder, this.#records);
  }

  // Not in the addon: a Worker that is terminated waits for node:fs before its record goes.
  *#removeIfEmpty(): Steps<void> {
    const { path } = this.target;
    const disk = yield* diskOf(path);
    const status = yield* disk.lstat(path);
    if (!status.isFile() || status.size > 0 || status.nlink > 1) return;
    yield* this.confirm();
    yield* disk.unlink(path);
  }
}

function* tryClaim(target: Target, folder: LockFolder): Steps<Lease | undefined> {
  const record = createRecord(target.stale);
  // Before it exists, because a Worker can be terminated between any two statements.
  addon().trackRecord(nativePath(folder, record));
  try {
    if (yield* shielded(folder.claim(record))) return new Lease(target, folder, record);
  } catch (error) {
    if (folder.entered) yield* ignoreErrors(shielded(withdraw(folder, [record])));
    else addon().untrackRecord(nativePath(folder, record));
    throw yield* sidecarError(folder.path, error, NEEDS_FOLDER);
  }
  addon().untrackRecord(nativePath(folder, record));
  return undefined;
}

function* tryOnce(target: Target, mode: Mode, retries = MAX_RETRIES): Steps<Lease | undefined> {
  const folder = yield* folderOf(target, target.mkdir);
  const lease = yield* tryClaim(target, folder);
  if (!lease) return undefined;
  try {
    const mkdir = target.mkdir && target.open === 'folder';
    const data: Target = { ...target, backend: 'none', mkdir, remove: false };
    if (target.open !== 'nothing') lease.file = yield* kernel.acquire(data, mode, WAIT);
    yield* lease.verify();
    if (lease.file) yield* checkOpened(folder, lease.file, target.path);
    return lease;
  } catch (error) {
    yield* ignoreErrors(lease.release());
    if (!hasCode(error, 'ELOST')) throw error;
    // The path led elsewhere by the time that we had the lease, which does not make the lock busy.
    return retries > 0 ? yield* tryOnce(target, mode, retries - 1) : undefined;
  }
}

export function* acquire(target: Target, mode: Mode, policy: WaitPolicy): Steps<Lock | undefined> {
  for (const backoff = new Backoff(FIRST_PAUSE_MS, LONGEST_PAUSE_MS); ; yield* backoff.pause()) {
    const lease = yield* tryOnce(target, mode);
    if (lease || !policy.canWait) return lease;
    policy.onBlocked();
  }
}

export function* holders(target: Target): Steps<Holder[]> {
  const folder = yield* folderOf(target);
  let names;
  try {
    names = yield* folder.list();
  } catch (error) {
    const unlisted = (error as NodeJS.ErrnoException).syscall === 'scandir';
    if (!unlisted || !hasCode(error, ...REFUSED)) throw error;
    return [{ mode: 'exclusive' }];
  }
  if (!names) return [];
  const found: Holder[] = [];
  for (const name of names) {
    const owner = ownerOf(name);
    if (owner && judge(owner) === 'dead') continue;
    const described = yield* ignoreErrors(describe(target, name));
    const told = described?.proven ? described.holder : undefined;
    const holder = told ?? parseHolder((yield* ignoreErrors(folder.read(name))) ?? '');
    found.push(owner ? Object.assign(holder, { pid: owner.pid }) : holder);
  }
  // A lease that may have run out counts until it is taken over: judging it would create a file.
  return names.length > 0 ? found : [{ mode: 'exclusive' }];
}
