/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import type { Stats } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { WaitOptions } from '../lock/options';

/** What `replace` and `writeLocked` take. A stream is consumed in constant memory. */
export type FileContent = string | Uint8Array | AsyncIterable<string | Uint8Array>;

export interface ReadStreamOptions {
  /** Default: the start of the file, or of the locked range. */
  start?: number | undefined;
  /** The last byte to read, as in `node:fs`. */
  end?: number | undefined;
  encoding?: BufferEncoding | undefined;
  highWaterMark?: number | undefined;
}

export interface WriteStreamOptions {
  /** Write from here on, and keep the rest. Without it, the file ends where the stream does. */
  start?: number | undefined;
  encoding?: BufferEncoding | undefined;
  highWaterMark?: number | undefined;
}

/**
 * A file that can be read while it is locked, and written while it is locked exclusively. Anything
 * else rejects with `ENOTHELD`. Calls take effect in the order in which they were made.
 */
export interface LockedFile {
  /** The absolute path. */
  readonly path: string;
  readonly state: 'unlocked' | 'shared' | 'exclusive';
  /** For other APIs. Never close it, and read it again after an upgrade or a `replace`. */
  readonly fd: number;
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
  readFileSync(): Buffer;
  readFileSync(encoding: BufferEncoding): string;
  readFileSync(encoding?: BufferEncoding): Buffer | string;
  /** Writes in place, then truncates. A crash can tear it: `replace` is atomic. */
  writeFile(data: string | Uint8Array, encoding?: BufferEncoding): Promise<void>;
  writeFileSync(data: string | Uint8Array, encoding?: BufferEncoding): void;
  /**
   * Replaces the content atomically and, unless `fsync` is false, durably. The lock goes on, on
   * the new file. If a stream fails, the file is untouched.
   */
  replace(data: FileContent, options?: { fsync?: boolean | undefined }): Promise<void>;
  replaceSync(data: string | Uint8Array, options?: { fsync?: boolean | undefined }): void;
  /** A stream stops with `ENOTHELD` when the hold ends, so await it before the unlock. */
  createReadStream(options?: ReadStreamOptions | BufferEncoding): Readable;
  createWriteStream(options?: WriteStreamOptions | BufferEncoding): Writable;
  /** Sets the file's length, by default to 0. */
  truncate(length?: number): Promise<void>;
  stat(): Promise<Stats>;
  /** Flushes the file to the disk. */
  sync(): Promise<void>;
  /**
   * Tells others what this exclusive holder is doing, or where it listens, in up to 2 KiB of JSON.
   * They see it in `holders` and in `ELOCKED` until the hold ends.
   */
  setInfo(value: unknown): Promise<void>;
}

/** One acquisition. Releasing it twice, or after it has ended, touches nobody else's lock. */
export interface Hold extends LockedFile, AsyncDisposable, Disposable {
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
