// `<path>.owner`, in which an exclusive holder says who it is and what it is doing. It has four
// lines: an owner record's content, that record's name, the info, and the hash of those three.
//
// It counts only while its writer has the lock, which the file itself has to prove:
// - It names the lock that it was written under: a soft lock's record, or the locked file's number.
// - Beside a kernel lock, its writer keeps an fcntl lock on it, which ends with the process.
//   Unlike flock, that can be tested without being taken.
import { readStart, writeFully } from '../base/disk';
import { type Holder, ignoreErrors, succeeds, systemError } from '../base/errors';
import { sha256 } from '../base/hash';
import { Backoff } from '../base/pace';
import type { Steps } from '../base/steps';
import { WAIT } from '../base/wait-list';
import type { Lock, Target } from './backend';
import { diskOf, realName, statusOf } from './folders';
import * as kernel from './kernel';
import type { OpenFile } from './kernel';
import { sidecarError, sidecarPath } from './sidecars';
import { createRecord, judge, ownerOf, parseHolder, RECORD_CAP } from './soft/owner';
import type { OwnerRecord } from './soft/owner';

export const MAX_INFO_BYTES = 2048;

const MAX_BYTES = RECORD_CAP + 2 * MAX_INFO_BYTES;
const NEEDS_FILE = "setInfo keeps the holder's info in this file";

function* targetOf(target: Target): Steps<Target> {
  const path = yield* sidecarPath(yield* realName(target.path), '.owner');
  const backend = target.backend === 'soft' ? 'none' : 'fcntl';
  const whole = { start: 0, length: 0, fair: false, mkdir: false, remove: false };
  return { ...target, ...whole, path, subject: path, backend, open: 'existing sidecar' };
}

/** Names a kernel lock in a way that holds on other hosts and in other containers too. */
export const kernelLockName = ({ backend }: Target, inode: bigint): string => `${backend} ${inode}`;

/** Returns the first three lines, unless the file was being rewritten each time that it was read. */
function* readWhole(path: string): Steps<string[] | undefined> {
  const backoff = new Backoff(1, 4, 10);
  do {
    const lines = (yield* readStart(yield* diskOf(path), path, MAX_BYTES)).split('\n', 4);
    const [content, name, info, hash] = lines;
    // The singletons of earlier releases write only two lines.
    if (info === '' || hash === sha256(`${content}\n${name}\n${info}\n`)) return lines;
  } while (yield* backoff.pause());
  return undefined;
}

/**
 * The holder that the owner file describes, who is `proven` to have the lock of that name unless an
 * earlier release wrote the file. Anybody may have written it, so this can throw anything.
 */
export function* describe(target: Target, lock: string) {
  const file = yield* targetOf(target);
  if (!(yield* statusOf(file.path, { fresh: true }))?.isFile()) return undefined;
  // First, because whatever is read afterwards is the work of that holder or of a later one.
  const alive = target.backend === 'soft' || (yield* kernel.peek(file)).length > 0;
  const [content = '', name = '', line = ''] = (yield* readWhole(file.path)) ?? [];
  const [writtenUnder, info = ''] = line.split('\t');
  const owner = ownerOf(name);
  const proven = alive && writtenUnder === lock;
  if (!owner || judge(owner) === 'dead' || (line && !proven)) return undefined;
  const holder = parseHolder(content);
  if (info && Buffer.byteLength(info) <= MAX_INFO_BYTES) holder.info = JSON.parse(info);
  return { holder, proven };
}

export class OwnerFile {
  /** What others read in it, while it is there. */
  holder: Holder | undefined;
  #info = '';
  readonly #record: OwnerRecord;
  #open: { file: OpenFile; path: string } | undefined;

  constructor(
    private readonly target: Target,
    since: number,
  ) {
    this.#record = createRecord(0, process.pid, since);
  }

  /** `info` is JSON. By default it stays as it was. */
  *write(lock: Lock, info = this.#info): Steps<void> {
    const locked = lock.file!;
    const { ino } = yield* locked.profile.disk.fstat(locked.fd, { bigint: true });
    const lockName = lock.recordName ?? kernelLockName(this.target, ino);
    const fields = this.#record.content.toString();
    const text = `${fields}${this.#record.name}\n${lockName}\t${info}\n`;
    const content = Buffer.from(`${text}${sha256(text)}\n`);
    // Windows and SMB refuse a write to a file that is locked shared, so there it is made anew.
    if (!this.#open || !(yield* succeeds(rewrite(this.#open.file, content)))) {
      yield* this.#create(yield* targetOf(this.target), locked, content);
    }
    this.#info = info;
    this.holder = { ...parseHolder(fields), ...(info && { info: JSON.parse(info) as unknown }) };
  }

  /** Always a new file, because a holder that has lost its lock may still have the old one locked. */
  *#create(target: Target, locked: OpenFile, content: Buffer): Steps<void> {
    const { path } = target;
    yield* this.remove();
    let file;
    try {
      if (yield* isLeftover(path)) yield* locked.profile.remove(path);
      const fresh = { ...target, backend: 'none', open: 'new', model: locked.fd } as const;
      file = (yield* kernel.acquire(fresh, 'exclusive', WAIT))!;
      // Where the file's permissions cannot be copied, the info stays this user's own.
      yield* ignoreErrors(file.copyAccess(locked));
      yield* rewrite(file, content);
      // An exclusive lock bars readers on Windows and SMB. An NFSv3 server may report no other kind.
      const onNfs = process.platform === 'linux' && file.profile.leased && file.profile.converts;
      const mode = onNfs ? 'exclusive' : 'shared';
      this.#open = { file: (yield* kernel.acquire(target, mode, WAIT))!, path };
    } catch (error) {
      if (file) yield* ignoreErrors(locked.profile.remove(path));
      throw yield* sidecarError(path, error, NEEDS_FILE);
    } finally {
      if (file) yield* file.release();
    }
  }

  /** Never fails. */
  *remove(): Steps<void> {
    if (!this.#open) return;
    const { file, path } = this.#open;
    this.#open = this.holder = undefined;
    const ours = yield* succeeds(file.verify());
    yield* ignoreErrors(file.release());
    if (ours) yield* ignoreErrors(file.profile.remove(path));
  }
}

/** What lies past the fourth line is never read, so the file is not cut back. */
function* rewrite(file: OpenFile, content: Buffer): Steps<void> {
  yield* file.verify();
  yield* writeFully(file.profile.disk, file.fd, content, 0);
  yield* file.profile.afterWrite(file.fd);
}

function* isLeftover(path: string): Steps<boolean> {
  const status = yield* statusOf(path);
  if (!status) return false;
  const start = status.isFile() ? yield* readStart(yield* diskOf(path), path, 32) : '?';
  // A power cut can leave zeros in place of what was written.
  if (/^(\{"version":1,"pid":|\0|$)/.test(start)) return true;
  const text = `${NEEDS_FILE}, but something else is there; move it away`;
  throw systemError('EEXIST', 'open', path, text);
}
