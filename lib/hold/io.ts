// Reading and writing under a lock, as steps.
//
// Each operation waits for its turn on the acquisition and then checks the lock. A read needs the
// lock to stand. A write also needs it to be exclusive, and the file not to have been deleted or
// replaced, which would lose what is written.
import type { Stats } from 'node:fs';
import { isOffset } from '../base/arguments';
import {
  ignoreErrors,
  inlineDisk,
  lstatIfExists,
  pooledDisk,
  readFully,
  writeFully,
} from '../base/disk';
import { hasCode, LockError, systemError } from '../base/errors';
import { nextMicrotask, type Steps } from '../base/steps';
import { type Acquisition, type Lock, notHeldError, type OpenFile, type Target } from '../lock';

/** Where a read or write begins: at an offset, or at a cursor, which it then moves. */
export type Position = number | { cursor: number };

export function checkRange({ subject, start, length }: Target, from: number, count: number): void {
  if (length === 0 || (from >= start && from + count <= start + length)) return;
  const locked = `only bytes ${start} to ${start + length - 1} of ${subject} are locked`;
  throw new LockError('ENOTHELD', subject, `${locked}; stay inside`);
}

type Operation<T> = (file: OpenFile, lock: Lock) => Steps<T>;

export function reading<T>(held: Acquisition, operation: Operation<T>): Steps<T> {
  return held.use('read', () => afterCaller(checked(held, 'read', operation)));
}

export function writing<T>(held: Acquisition, operation: Operation<T>): Steps<T> {
  return held.use('write', () => afterCaller(checked(held, 'write', operation)));
}

/** Whether it runs inline or not, an asynchronous call is in flight until its caller has gone on. */
function* afterCaller<T>(steps: Steps<T>): Steps<T> {
  yield* nextMicrotask();
  return yield* steps;
}

/** Checks the lock, and runs an operation whose errors then name the file and their cause. */
export function* checked<T>(
  held: Acquisition,
  action: 'read' | 'write',
  operation: Operation<T>,
): Steps<T> {
  const { target, mode } = held;
  const lock = held.backendLock(action);
  const { file } = lock;
  const path = target.subject;
  const writes = action === 'write';
  if (!file) throw notHeldError(path, action);
  if (writes && mode !== 'exclusive') {
    const message = `cannot write ${path} under a shared lock; use lock or withLock, or upgrade the hold`;
    throw new LockError('ENOTHELD', path, message);
  }
  if (writes || target.descriptor) yield* verifyUnlessMoved(lock, file, target.path);
  else if (lock.leased) yield* lock.confirm();
  try {
    return yield* operation(file, lock);
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    // A revoked lock shows as EIO, ESTALE or EACCES, depending on the call.
    if (lock.leased) yield* lock.verify();
    if (writes && hasCode(error, 'EBADF')) {
      if (target.descriptor)
        throw systemError('EBADF', 'write', path, 'the descriptor is not open for writing');
      throw systemError('EACCES', 'write', path, 'the file could be opened only for reading');
    }
    throw Object.assign(error as Error, { path });
  }
}

/**
 * A holder may move its file away and go on writing to it, as long as no other file has taken the
 * name. A network client shows a deleted file as one that was moved, so there that is not allowed.
 */
function* verifyUnlessMoved(lock: Lock, file: OpenFile, path: string): Steps<void> {
  try {
    yield* lock.verify();
  } catch (error) {
    if (!hasCode(error, 'ELOST') || !file.profile.local) throw error;
    const deleted = (yield* inlineDisk.fstat(file.fd)).nlink === 0;
    if (deleted || (yield* lstatIfExists(file.profile.disk, path))) throw error;
    yield* lock.confirm();
  }
}

export function* statusOf({ fd, profile }: OpenFile): Steps<Stats> {
  const status = yield* profile.diskFor(0).fstat(fd);
  status.size = yield* profile.trueSize(fd, status.size);
  return status;
}

function* sizeOf(file: OpenFile): Steps<number> {
  return (yield* statusOf(file)).size;
}

function* writeBytes({ fd, profile }: OpenFile, data: Uint8Array, at: number): Steps<void> {
  yield* writeFully(profile.diskFor(data.length), fd, data, at);
  yield* profile.afterWrite(fd);
}

function* setLength({ fd, profile }: OpenFile, length: number): Steps<void> {
  yield* pooledDisk.ftruncate(fd, length);
  yield* profile.afterWrite(fd);
}

/** Writes what lies past the end first, so that a full disk fails before any old byte is changed. */
function* writeTailFirst(file: OpenFile, lock: Lock, data: Uint8Array, at: number, size: number) {
  const overwritten = Math.min(Math.max(size - at, 0), data.length);
  if (overwritten < data.length) {
    try {
      yield* writeBytes(file, data.subarray(overwritten), at + overwritten);
    } catch (error) {
      // After a lost lease, the end of the file may be the next holder's.
      yield* lock.confirm();
      yield* ignoreErrors(setLength(file, size));
      throw error;
    }
  }
  if (overwritten > 0) yield* writeBytes(file, data.subarray(0, overwritten), at);
}

const offsetOf = (at: Position) => (typeof at === 'number' ? at : at.cursor);

function advance(at: Position, count: number): number {
  if (typeof at !== 'number') at.cursor += count;
  return count;
}

function* readRange(file: OpenFile, target: Target, into: Uint8Array, at: Position): Steps<number> {
  checkRange(target, offsetOf(at), into.length);
  return advance(
    at,
    yield* readFully(file.profile.diskFor(into.length), file.fd, into, offsetOf(at)),
  );
}

/** Returns the file's size. */
function* checkWrite(file: OpenFile, target: Target, offset: number, count: number): Steps<number> {
  checkRange(target, offset, count);
  isOffset(offset + count, 'the end of the write');
  const size = yield* sizeOf(file);
  if (!file.appends || !target.descriptor || offset === size) return size;
  const text = "the descriptor only appends, so seek(0, 'end') first, or open it with 'r+'";
  throw systemError('EINVAL', 'write', target.subject, text);
}

/** In one system call, with no copy. After an error, some of them may have been written. */
function* writeMany(
  file: OpenFile,
  target: Target,
  chunks: Uint8Array[],
  at: Position,
): Steps<void> {
  const offset = offsetOf(at);
  const total = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  yield* checkWrite(file, target, offset, total);
  const done = total > 0 ? yield* file.profile.diskFor(total).writev(file.fd, chunks, offset) : 0;
  if (done < total) yield* writeBytes(file, Buffer.concat(chunks).subarray(done), offset + done);
  else yield* file.profile.afterWrite(file.fd);
  advance(at, total);
}

function* writeRange(file: OpenFile, lock: Lock, target: Target, data: Uint8Array, at: Position) {
  const offset = offsetOf(at);
  const size = yield* checkWrite(file, target, offset, data.length);
  // The holders of other ranges may extend the file too, so there it must never be cut back.
  if (target.length > 0) yield* writeBytes(file, data, offset);
  else yield* writeTailFirst(file, lock, data, file.appends ? size : offset, size);
  return advance(at, data.length);
}

function* readContent(file: OpenFile, target: Target): Steps<Buffer> {
  checkRange(target, 0, Infinity);
  const bytes = Buffer.allocUnsafeSlow(yield* sizeOf(file));
  return bytes.subarray(0, yield* readRange(file, target, bytes, 0));
}

function* writeContent(file: OpenFile, lock: Lock, target: Target, data: Uint8Array): Steps<void> {
  checkRange(target, 0, Infinity);
  if (file.appends) yield* setLength(file, 0);
  const size = yield* sizeOf(file);
  yield* writeTailFirst(file, lock, data, 0, size);
  // Elsewhere the size may have come from a cache.
  if (size > data.length || !file.profile.local) yield* setLength(file, data.length);
}

function* moveCursor(file: OpenFile, at: { cursor: number }, offset: number, whence: string) {
  let position = offset;
  if (whence !== 'start') position += whence === 'end' ? yield* sizeOf(file) : at.cursor;
  isOffset(position, 'the position');
  return (at.cursor = position);
}

export function read(held: Acquisition, into: Uint8Array, at: Position): Steps<number> {
  return reading(held, (file) => readRange(file, held.target, into, at));
}

export function write(held: Acquisition, data: Uint8Array, at: Position): Steps<number> {
  return writing(held, (file, lock) => writeRange(file, lock, held.target, data, at));
}

export function writev(held: Acquisition, chunks: Uint8Array[], at: Position): Steps<void> {
  return writing(held, (file) => writeMany(file, held.target, chunks, at));
}

export function seek(held: Acquisition, at: { cursor: number }, offset: number, whence: string) {
  return reading(held, (file) => moveCursor(file, at, offset, whence));
}

export function readFile(held: Acquisition): Steps<Buffer> {
  return reading(held, (file) => readContent(file, held.target));
}

export function writeFile(held: Acquisition, data: Uint8Array): Steps<void> {
  return writing(held, (file, lock) => writeContent(file, lock, held.target, data));
}

export function truncate(held: Acquisition, length: number): Steps<void> {
  return writing(held, (file) => {
    checkRange(held.target, 0, Infinity);
    return setLength(file, length);
  });
}

export function stat(held: Acquisition): Steps<Stats> {
  return reading(held, statusOf);
}

export function sync(held: Acquisition): Steps<void> {
  return reading(held, (file) => pooledDisk.fsync(file.fd));
}

export function verify(held: Acquisition): Steps<void> {
  return held.use('verify', (lock) => lock.verify());
}
