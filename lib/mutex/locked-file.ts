/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import type { Stats } from 'node:fs';
import type { WaitOptions } from './options';

/**
 * A file that can be read while it is locked, and written while it is locked exclusively. Anything
 * else rejects with `ENOTHELD`. Calls take effect in the order in which they were made.
 */
export interface LockedFile {
  /** The absolute path. */
  readonly path: string;
  readonly state: 'unlocked' | 'shared' | 'exclusive';
  /** Releases the lock once the I/O in flight is done. Does nothing if it is not held. */
  unlock(): Promise<void>;
  /** Like `unlock`, for exit handlers. Throws `EDEADLK` if I/O is in flight. */
  unlockSync(): void;

  /** Reads at the cursor, which starts at 0, and returns the count: 0 at the end. */
  read(into: Uint8Array): Promise<number>;
  /** Writes all of `data` at the cursor, or rejects. Returns the count of bytes. */
  write(data: string | Uint8Array): Promise<number>;
  /** Moves the cursor, by default from the start, and returns where it is. */
  seek(offset: number, whence?: 'start' | 'current' | 'end'): Promise<number>;
  /** Like `read`, but leaves the cursor alone. */
  readAt(into: Uint8Array, position: number): Promise<number>;
  /** Like `write`, but leaves the cursor alone. */
  writeAt(data: string | Uint8Array, position: number): Promise<number>;
  /** Reads the whole file, and leaves the cursor alone. */
  readFile(): Promise<Buffer>;
  readFile(encoding: BufferEncoding): Promise<string>;
  readFile(encoding?: BufferEncoding): Promise<Buffer | string>;
  /** Writes in place, then truncates. A crash can tear it: `writeLocked` is atomic. */
  writeFile(data: string | Uint8Array): Promise<void>;
  /** Sets the file's length, by default to 0. */
  truncate(length?: number): Promise<void>;
  stat(): Promise<Stats>;
  /** Flushes the file to the disk. */
  sync(): Promise<void>;
}

/** One acquisition. Releasing it twice, or after it has ended, touches nobody else's lock. */
export interface Hold extends LockedFile, AsyncDisposable {
  /** Aborts, with an `ELOST` error, once the lock is known to be gone without an unlock. */
  readonly lost: AbortSignal;
  /** Rejects with `ELOST`, and ends the hold, if the file was replaced or a lease ran out. */
  verify(): Promise<void>;
  /**
   * Makes the hold exclusive. Without `fair`, a writer may come in between, so read again; and if
   * the wait fails, the hold is over.
   */
  upgrade(wait?: AbortSignal | WaitOptions): Promise<void>;
  /** Tries to upgrade. After `false` the hold is still shared; `ELOST` if it could not be kept. */
  tryUpgrade(): boolean;
  /** Makes the hold shared, and lets no writer in. */
  downgrade(): Promise<void>;
}
