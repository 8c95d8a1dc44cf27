// Reading and writing under a lock, as steps.
//
// Each operation waits for its turn on the acquisition and then checks the lock. A read needs the
// lock to stand. A write also needs it to be exclusive, and the file not to have been deleted or
// replaced, which would lose what is written.
import type { Stats } from 'node:fs';
import type { Lock, OpenFile, Target } from '../backends';
import { isOffset } from '../base/arguments';
import { lstatIfExists, pooledDisk, readFully, writeFully } from '../base/disk';
import { failureOf, hasCode, ignoreErrors, LockError, systemError } from '../base/errors';
import { nextMicrotask, type Steps } from '../base/steps';
import type { Acquisition } from '../lock';

/** Where a read or write begins. It is moved past the bytes that were transferred. */
export type Position = { cursor: number };

export type Operation<T> = (io: FileIo) => Steps<T>;

/** Can refuse a file before it is read, by throwing. */
export type SizeCheck = (size: number, path: string) => void;

export const flush: Operation<void> = ({ file }) => pooledDisk.fsync(file.fd);

export function inTurn<T>(held: Acquisition, action: 'read' | 'write', operation: Operation<T>) {
  return held.use(action, () => afterCaller(checked(held, action, operation)));
}

/** Whether it runs inline or not, an asynchronous call is in flight until its caller has gone on. */
function* afterCaller<T>(steps: Steps<T>): Steps<T> {
  yield* nextMicrotask();
  return yield* steps;
}

/** Checks the lock, and runs an operation whose errors then name the file and their cause. */
export function* checked<T>(held: Acquisition, action: 'read' | 'write', operation: Operation<T>) {
  const { target, mode } = held;
  const lock = held.grantFor(action).lock;
  const io = new FileIo(lock.file ?? held.refuse(action), lock, target);
  const path = target.subject;
  const writes = action === 'write';
  if (writes && mode !== 'exclusive') {
    const message = `cannot write ${path} under a shared lock; use lock or withLock, or upgrade the hold`;
    throw new LockError('ENOTHELD', path, message);
  }
  if (writes || target.descriptor) yield* verifyUnlessMoved(io);
  else if (lock.leased) yield* lock.confirm();
  try {
    return yield* operation(io);
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    // A revoked lock shows as EIO, ESTALE or EACCES, depending on the call.
    if (lock.leased) yield* lock.verify();
    if (!writes || !hasCode(error, 'EBADF')) throw Object.assign(error as Error, { path });
    throw target.descriptor
      ? systemError('EBADF', 'write', path, 'the descriptor is not open for writing')
      : systemError('EACCES', 'write', path, 'the file could be opened only for reading');
  }
}

/**
 * A holder may move its file away and go on writing to it, as long as no other file has taken the
 * name. A network client shows a deleted file as one that was moved, so there that is not allowed.
 */
function* verifyUnlessMoved({ lock, file, target }: FileIo): Steps<void> {
  const error = yield* failureOf(lock.verify());
  if (!error) return;
  const { local, disk } = file.profile;
  if (error.code !== 'ELOST' || !local) throw error;
  const deleted = (yield* disk.fstat(file.fd)).nlink === 0;
  if (deleted || (yield* lstatIfExists(disk, target.path))) throw error;
  yield* lock.confirm();
}

export function checkRange({ subject, start, length }: Target, from = 0, count = Infinity): void {
  if (length === 0 || (from >= start && from + count <= start + length)) return;
  const locked = `only bytes ${start} to ${start + length - 1} of ${subject} are locked`;
  throw new LockError('ENOTHELD', subject, `${locked}; stay inside`);
}

/** The operations on a file whose lock has been checked. */
export class FileIo {
  constructor(
    readonly file: OpenFile,
    readonly lock: Lock,
    readonly target: Target,
  ) {}

  *stat(): Steps<Stats> {
    const { fd, profile } = this.file;
    const status = yield* profile.diskFor(0).fstat(fd);
    if (profile.trueSize) status.size = yield* profile.trueSize(fd, status.size);
    return status;
  }

  *seek(at: Position, offset: number, whence: string): Steps<number> {
    if (whence !== 'start') offset += whence === 'end' ? (yield* this.stat()).size : at.cursor;
    isOffset(offset, 'the position');
    return (at.cursor = offset);
  }

  /** `expected` is as for `readFully`. */
  *read(into: Uint8Array, at: Position, expected?: number): Steps<number> {
    const { fd, profile } = this.file;
    checkRange(this.target, at.cursor, into.length);
    const count = yield* readFully(profile.diskFor(into.length), fd, into, at.cursor, expected);
    at.cursor += count;
    return count;
  }

  *readFile(checkSize?: SizeCheck): Steps<Buffer> {
    checkRange(this.target);
    const { size } = yield* this.stat();
    checkSize?.(size, this.target.subject);
    const bytes = Buffer.allocUnsafeSlow(size);
    return bytes.subarray(0, yield* this.read(bytes, { cursor: 0 }));
  }

  *write(data: Uint8Array, at: Position): Steps<number> {
    const size = yield* this.#checkWrite(at.cursor, data.length);
    // The holders of other ranges may extend the file too, so there it must never be cut back.
    if (this.target.length > 0) yield* this.#writeBytes(data, at.cursor);
    else yield* this.#writeTailFirst(data, this.file.appends ? size : at.cursor, size);
    at.cursor += data.length;
    return data.length;
  }

  /** In one system call, with no copy. After an error, some of them may have been written. */
  *writev(chunks: Uint8Array[], at: Position): Steps<void> {
    const { fd, profile } = this.file;
    const total = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    yield* this.#checkWrite(at.cursor, total);
    const done = total > 0 ? yield* profile.diskFor(total).writev(fd, chunks, at.cursor) : 0;
    if (done === total) yield* profile.afterWrite(fd);
    else yield* this.#writeBytes(Buffer.concat(chunks).subarray(done), at.cursor + done);
    at.cursor += total;
  }

  *writeFile(data: Uint8Array): Steps<void> {
    checkRange(this.target);
    if (this.file.appends) yield* this.truncate(0);
    const { size } = yield* this.stat();
    yield* this.#writeTailFirst(data, 0, size);
    // Elsewhere the size may have come from a cache.
    if (size > data.length || !this.file.profile.local) yield* this.truncate(data.length);
  }

  *truncate(length: number): Steps<void> {
    checkRange(this.target);
    yield* pooledDisk.ftruncate(this.file.fd, length);
    yield* this.file.profile.afterWrite(this.file.fd);
  }

  /** Returns the file's size. */
  *#checkWrite(offset: number, count: number): Steps<number> {
    checkRange(this.target, offset, count);
    isOffset(offset + count, 'the end of the write');
    const { size } = yield* this.stat();
    if (!this.file.appends || !this.target.descriptor || offset === size) return size;
    const text = "the descriptor only appends, so seek(0, 'end') first, or open it with 'r+'";
    throw systemError('EINVAL', 'write', this.target.subject, text);
  }

  *#writeBytes(data: Uint8Array, at: number): Steps<void> {
    const { fd, profile } = this.file;
    yield* writeFully(profile.diskFor(data.length), fd, data, at);
    yield* profile.afterWrite(fd);
  }

  /** Writes what lies past the end first, so that a full disk fails before any old byte is changed. */
  *#writeTailFirst(data: Uint8Array, at: number, size: number): Steps<void> {
    const overlap = Math.min(Math.max(size - at, 0), data.length);
    try {
      if (overlap < data.length) yield* this.#writeBytes(data.subarray(overlap), at + overlap);
    } catch (error) {
      // After a lost lease, the end of the file may be the next holder's.
      yield* this.lock.confirm();
      yield* ignoreErrors(this.truncate(size));
      throw error;
    }
    if (overlap > 0) yield* this.#writeBytes(data.subarray(0, overlap), at);
  }
}
