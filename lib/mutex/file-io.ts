// The I/O of a LockedFile, for a Hold and a Mutex alike.
import type { Stats } from 'node:fs';
import { Trait } from '../../types/addon';
import type { Lock, Target } from '../backends/backend';
import * as check from '../base/arguments';
import { type Disk, inlineDisk, pooledDisk, readFully, writeFully } from '../base/disk';
import { hasCode, LockError, systemError } from '../base/errors';
import { loopIsStarved } from '../base/pace';
import { perform, runAsync, type Steps } from '../base/steps';
import type { LockedFile } from './locked-file';
import { notHeldError, type State, type Tenure } from './tenure';

/** Up to this size, a trip to libuv's pool takes far longer than the call itself. */
const INLINE_BYTES = 16 * 1024;

const isWhence = check.isOneOf('start', 'current', 'end');
const isInteger = check.isNumber('a whole number', Number.isSafeInteger);

export interface Access {
  readonly tenure: Tenure;
  cursor: number;
}

/** Returns the hold to act on, or throws the reason why there is none. */
export const access = Symbol('access');

function diskFor(lock: Lock, bytes = 0): Disk {
  const quick = lock.traits === Trait.Local && bytes <= INLINE_BYTES && !loopIsStarved();
  return quick ? inlineDisk : pooledDisk;
}

function checkRange({ path, start, length }: Target, from: number, count: number): void {
  if (length === 0 || (from >= start && from + count <= start + length)) return;
  const message = `only bytes ${start} to ${start + length - 1} of ${path} are locked; stay inside`;
  throw new LockError('ENOTHELD', path, message);
}

function* readAt(lock: Lock, target: Target, into: Uint8Array, at: number): Steps<number> {
  checkRange(target, at, into.length);
  return yield* readFully(diskFor(lock, into.length), lock.fd, into, at);
}

function* writeAt(lock: Lock, target: Target, data: Uint8Array, at: number): Steps<number> {
  checkRange(target, at, data.length);
  check.isOffset(at + data.length, 'the end of the write');
  yield* writeFully(diskFor(lock, data.length), lock.fd, data, at);
  return data.length;
}

const stat = (lock: Lock) => diskFor(lock).fstat(lock.fd);

function* advancing(hold: Access, moving: Steps<number>): Steps<number> {
  const count = yield* moving;
  hold.cursor += count;
  return count;
}

function* seek(lock: Lock, hold: Access, offset: number, whence: string): Steps<number> {
  let position = offset;
  if (whence !== 'start') position += whence === 'end' ? (yield* stat(lock)).size : hold.cursor;
  check.isOffset(position, 'the position');
  return (hold.cursor = position);
}

function* readAll(lock: Lock, target: Target, encoding?: BufferEncoding): Steps<Buffer | string> {
  checkRange(target, 0, Infinity);
  const bytes = Buffer.allocUnsafeSlow((yield* stat(lock)).size);
  const content = bytes.subarray(0, yield* readAt(lock, target, bytes, 0));
  return encoding ? content.toString(encoding) : content;
}

function* writeAll(lock: Lock, target: Target, data: Uint8Array): Steps<void> {
  checkRange(target, 0, Infinity);
  const length = yield* writeAt(lock, target, data, 0);
  const fits = lock.traits === Trait.Local && (yield* stat(lock)).size === length;
  if (!fits) yield* truncate(lock, target, length);
}

function* truncate(lock: Lock, target: Target, length: number): Steps<void> {
  checkRange(target, 0, Infinity);
  yield* pooledDisk.ftruncate(lock.fd, length);
}

/** Whether it runs inline or not, a call is in flight until its caller has gone on. */
const nextTick = { now() {}, later: (resolve: () => void) => void Promise.resolve().then(resolve) };

function* guarded<T>(lock: Lock, path: string, writes: boolean, steps: Steps<T>): Steps<T> {
  yield* perform<void>(nextTick);
  if (lock.leased) yield* lock.confirm();
  try {
    const result = yield* steps;
    // A client would otherwise keep the data, and learn only after the unlock that it was refused.
    if (writes && lock.traits === Trait.Network) yield* pooledDisk.fdatasync(lock.fd);
    return result;
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    // A revoked lock shows as EIO, ESTALE or EACCES, depending on the call.
    if (lock.leased) yield* lock.verify();
    if (writes && hasCode(error, 'EBADF')) {
      throw systemError('EACCES', 'write', path, 'the file could be opened only for reading');
    }
    throw Object.assign(error as Error, { path });
  }
}

/** Runs I/O in its turn, if the lock then allows it. */
export function io<T>(
  file: FileIo,
  action: 'read' | 'write',
  steps: (lock: Lock, target: Target, hold: Access) => Steps<T>,
): Promise<T> {
  const hold = file[access](action);
  const { tenure } = hold;
  const { target } = tenure;
  const writes = action === 'write';
  return runAsync(
    tenure.use(action, (lock) => {
      if (writes && tenure.state !== 'exclusive') {
        throw notHeldError(target.path, action, tenure.state);
      }
      return guarded(lock, target.path, writes, steps(lock, target, hold));
    }),
  );
}

export abstract class FileIo implements LockedFile {
  abstract readonly path: string;
  abstract readonly state: State;
  abstract unlock(): Promise<void>;
  abstract unlockSync(): void;
  /** @internal */
  abstract [access](action: string): Access;

  async read(into: Uint8Array): Promise<number> {
    check.isBytes(into, 'into');
    return io(this, 'read', (lock, target, hold) =>
      advancing(hold, readAt(lock, target, into, hold.cursor)),
    );
  }

  async write(data: string | Uint8Array): Promise<number> {
    const bytes = check.toBytes(data);
    return io(this, 'write', (lock, target, hold) =>
      advancing(hold, writeAt(lock, target, bytes, hold.cursor)),
    );
  }

  async seek(offset: number, whence: 'start' | 'current' | 'end' = 'start'): Promise<number> {
    isInteger(offset, 'offset');
    isWhence(whence, 'whence');
    return io(this, 'read', (lock, _, hold) => seek(lock, hold, offset, whence));
  }

  async readAt(into: Uint8Array, position: number): Promise<number> {
    check.isBytes(into, 'into');
    check.isOffset(position, 'position');
    return io(this, 'read', (lock, target) => readAt(lock, target, into, position));
  }

  async writeAt(data: string | Uint8Array, position: number): Promise<number> {
    const bytes = check.toBytes(data);
    check.isOffset(position, 'position');
    return io(this, 'write', (lock, target) => writeAt(lock, target, bytes, position));
  }

  readFile(): Promise<Buffer>;
  readFile(encoding: BufferEncoding): Promise<string>;
  readFile(encoding?: BufferEncoding): Promise<Buffer | string>;
  async readFile(encoding?: BufferEncoding): Promise<Buffer | string> {
    if (encoding !== undefined) check.isEncoding(encoding, 'encoding');
    return io(this, 'read', (lock, target) => readAll(lock, target, encoding));
  }

  async writeFile(data: string | Uint8Array): Promise<void> {
    const bytes = check.toBytes(data);
    return io(this, 'write', (lock, target) => writeAll(lock, target, bytes));
  }

  async truncate(length = 0): Promise<void> {
    check.isOffset(length, 'length');
    return io(this, 'write', (lock, target) => truncate(lock, target, length));
  }

  async stat(): Promise<Stats> {
    return io(this, 'read', stat);
  }

  async sync(): Promise<void> {
    return io(this, 'read', (lock) => pooledDisk.fsync(lock.fd));
  }
}
