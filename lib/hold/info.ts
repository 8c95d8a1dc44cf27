// `hold.setInfo`: writes the owner file that backends/owner-file.ts describes, and deletes it when
// the hold stops being exclusive.
import { statusOf } from '../backends/folders';
import * as kernel from '../backends/kernel';
import * as ownerFile from '../backends/owner-file';
import { sidecarError } from '../backends/sidecars';
import { createRecord, type OwnerRecord, parseHolder } from '../backends/soft/owner';
import { ignoreErrors, succeeds, writeFully } from '../base/disk';
import { systemError } from '../base/errors';
import type { Steps } from '../base/steps';
import { WAIT } from '../base/wait-list';
import { stringify } from '../json';
import type { Acquisition, OpenFile, Target } from '../lock';
import { checked, type FileIo, inTurn } from './io';

const NEEDS_FILE = "setInfo keeps the holder's info in this file";

class OwnerFile {
  /** As JSON. */
  info: string | undefined;
  readonly #record: OwnerRecord;
  #open: { file: OpenFile; path: string } | undefined;

  constructor(private readonly held: Acquisition) {
    this.#record = createRecord(0, process.pid, held.since);
  }

  get isOpen(): boolean {
    return this.#open !== undefined;
  }

  *write({ file: locked, lock, target }: FileIo, info: string | undefined): Steps<void> {
    const { ino } = yield* locked.profile.disk.fstat(locked.fd, { bigint: true });
    const lockName = lock.recordName ?? ownerFile.kernelLockName(target, ino);
    const content = ownerFile.format(this.#record, lockName, info);
    // Windows and SMB refuse a write to a file that is locked shared, so there it is made anew.
    if (!this.#open || !(yield* succeeds(rewrite(this.#open.file, content)))) {
      yield* this.#create(yield* ownerFile.targetOf(target), locked, content);
    }
    this.info = info;
    const holder = parseHolder(Buffer.from(this.#record.content).toString());
    if (info) holder.info = JSON.parse(info);
    this.held.describe(holder, () => this.#remove());
  }

  /** Always a new file, because a holder that has lost its lock may still have the old one locked. */
  *#create(target: Target, locked: OpenFile, content: Buffer): Steps<void> {
    const { path } = target;
    yield* this.#remove();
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

  *#remove(): Steps<void> {
    if (!this.#open) return;
    const { file, path } = this.#open;
    this.#open = undefined;
    const ours = yield* succeeds(file.verify());
    yield* file.release();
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
  // A power cut can leave zeros in place of what was written.
  if (status.isFile() && /^(\{"version":1,"pid":|\0|$)/.test(yield* ownerFile.read(path)))
    return true;
  const text = `${NEEDS_FILE}, but something else is there; move it away`;
  throw systemError('EEXIST', 'open', path, text);
}

const ownerFiles = new WeakMap<Acquisition, OwnerFile>();

export function toInfo(value: unknown): string {
  const info = stringify(value, 'the info');
  const size = Buffer.byteLength(info);
  if (size > ownerFile.MAX_INFO_BYTES) {
    throw new RangeError(`the info must be at most 2 KiB of JSON, not ${size} bytes`);
  }
  // Unlike the shared files' JSON, it has no bigints.
  JSON.stringify(value);
  return info;
}

/** With no info, it records only who the holder is. */
export function setInfo(held: Acquisition, info?: string): Steps<void> {
  if (held.target.descriptor || held.target.length > 0) {
    throw new TypeError('setInfo needs a whole file and its path, not a range or a descriptor');
  }
  const file = ownerFiles.get(held) ?? new OwnerFile(held);
  ownerFiles.set(held, file);
  return inTurn(held, 'write', (io) => file.write(io, info));
}

/** To be called in the hold's turn when its lock has moved to a new file, whose number differs. */
export function* renewInfo(held: Acquisition): Steps<void> {
  const file = ownerFiles.get(held);
  if (file?.isOpen) yield* ignoreErrors(checked(held, 'write', (io) => file.write(io, file.info)));
}
