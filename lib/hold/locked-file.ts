// The I/O methods that a Hold and a Mutex have in common. They check their arguments, and run the
// steps of io.ts and replace.ts: the blocking methods the same ones as their namesakes.
/// <reference types="node" preserve="true" />
import type { Stats } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import * as check from '../base/arguments';
import { runAsync, runSync, type Steps } from '../base/steps';
import { type Content, type FileContent, withContent } from '../replace/source';
import { descriptorOf } from './descriptor';
import type { FileHold } from './hold';
import { setInfo, toInfo } from './info';
import { type FileIo, flush, inTurn } from './io';
import { toEncoding, toTransfer, toWrite } from './io-arguments';
import { replace } from './replace';
import { createReadStream, createWriteStream } from './streams';
import type { ReadStreamOptions, WriteStreamOptions } from './streams';

const isWhence = check.isOneOf('start', 'current', 'end');
const isInteger = check.isWhole('a whole number', Number.MIN_SAFE_INTEGER);
const isFalse = check.is('false', (value) => value === false);

type ReplaceOptions = { fsync?: boolean | undefined };

/** The method that returns the hold to act on, or throws the reason why there is none. */
export const current = Symbol('current');

/**
 * A file that can be read while it is locked, and written while it is locked exclusively. Anything
 * else rejects with `ENOTHELD`. Calls take effect in the order in which they were made.
 */
export type LockedFile = Omit<LockedFileBase, typeof current>;

export abstract class LockedFileBase {
  /** The absolute path. */
  abstract readonly path: string;
  abstract readonly state: 'unlocked' | 'shared' | 'exclusive';
  /** Releases the lock once the I/O in flight is done. Does nothing if it is not held. */
  abstract unlock(): Promise<void>;
  /** Like `unlock`, for exit handlers. Throws `EDEADLK` if I/O is in flight. */
  abstract unlockSync(): void;
  /** @internal */
  abstract [current](action: string): FileHold;

  /** For other APIs. Never close it, and read it again after an upgrade or a `replace`. */
  get fd(): number {
    return descriptorOf(this[current]('use the descriptor of').acquisition);
  }

  /** The operation is also given the hold, for its cursor. */
  #io<T>(action: 'read' | 'write', operation: (io: FileIo, hold: FileHold) => Steps<T>): Steps<T> {
    const hold = this[current](action);
    return inTurn(hold.acquisition, action, (io) => operation(io, hold));
  }

  /** Reads at the cursor, which starts at 0, and returns the count: 0 at the end. */
  read(into: Uint8Array): Promise<number>;
  async read(into: Uint8Array, ...rest: unknown[]): Promise<number> {
    check.isBytes(into, 'into');
    const [bytes, at] = toTransfer(into, rest, 'read');
    return runAsync(this.#io('read', (io, hold) => io.read(bytes, at ?? hold)));
  }

  /** Writes all of `data` at the cursor, or rejects. Returns the count of bytes. */
  write(data: string | Uint8Array): Promise<number>;
  async write(data: string | Uint8Array, ...rest: unknown[]): Promise<number> {
    const [bytes, at] = toWrite(data, rest);
    return runAsync(this.#io('write', (io, hold) => io.write(bytes, at ?? hold)));
  }

  /** Moves the cursor, by default from the start, and returns where it is. */
  async seek(offset: number, whence: 'start' | 'current' | 'end' = 'start'): Promise<number> {
    isInteger(offset, 'offset');
    isWhence(whence, 'whence');
    return runAsync(this.#io('read', (io, hold) => io.seek(hold, offset, whence)));
  }

  /** Like `read`, but leaves the cursor alone. */
  readAt(into: Uint8Array, position: number): Promise<number>;
  async readAt(into: Uint8Array, position: number, ...extra: unknown[]): Promise<number> {
    check.isBytes(into, 'into');
    check.isOffset(position, 'position');
    check.refuseExtra(extra, 'readAt');
    return runAsync(this.#io('read', (io) => io.read(into, { cursor: position })));
  }

  /** Like `write`, but leaves the cursor alone. */
  writeAt(data: string | Uint8Array, position: number): Promise<number>;
  async writeAt(data: string | Uint8Array, position: number, encoding?: unknown): Promise<number> {
    const bytes = check.toBytes(data, 'data', toEncoding(encoding));
    check.isOffset(position, 'position');
    return runAsync(this.#io('write', (io) => io.write(bytes, { cursor: position })));
  }

  /** Reads the whole file, and leaves the cursor alone. */
  readFile(): Promise<Buffer>;
  readFile(encoding: BufferEncoding): Promise<string>;
  readFile(encoding?: BufferEncoding): Promise<Buffer | string>;
  readFile(encoding?: BufferEncoding): Promise<Buffer | string> {
    return runAsync(this.#readFile(encoding));
  }

  readFileSync(): Buffer;
  readFileSync(encoding: BufferEncoding): string;
  readFileSync(encoding?: BufferEncoding): Buffer | string;
  readFileSync(encoding?: BufferEncoding): Buffer | string {
    return runSync(this.#readFile(encoding));
  }

  *#readFile(options: unknown): Steps<Buffer | string> {
    const encoding = toEncoding(options);
    const content = yield* this.#io('read', (io) => io.readFile());
    return encoding ? content.toString(encoding) : content;
  }

  /** Writes in place, then truncates. A crash can tear it: `replace` is atomic. */
  writeFile(data: string | Uint8Array, encoding?: BufferEncoding): Promise<void> {
    return runAsync(this.#writeFile(data, encoding));
  }

  writeFileSync(data: string | Uint8Array, encoding?: BufferEncoding): void {
    runSync(this.#writeFile(data, encoding));
  }

  *#writeFile(data: unknown, options: unknown): Steps<void> {
    const bytes = check.toBytes(data, 'data', toEncoding(options));
    yield* this.#io('write', (io) => io.writeFile(bytes));
  }

  /**
   * Replaces the content atomically and, unless `fsync` is false, durably. The lock goes on, on
   * the new file. If a stream fails, the file is untouched.
   */
  replace(data: FileContent, options?: ReplaceOptions): Promise<void> {
    return withContent(data, (content) => runAsync(this.#replace(content, options)));
  }

  replaceSync(data: string | Uint8Array, options?: ReplaceOptions): void {
    runSync(this.#replace(check.toBytes(data), options));
  }

  *#replace(content: Content, options: ReplaceOptions | undefined): Steps<void> {
    check.checkOptions(options, { fsync: check.isBoolean });
    yield* replace(this[current]('write').acquisition, content, options?.fsync ?? true);
  }

  /** A stream stops with `ENOTHELD` when the hold ends, so await it before the unlock. */
  createReadStream(options?: ReadStreamOptions | BufferEncoding): Readable {
    return createReadStream(this[current]('read'), check.withEncoding(options));
  }

  /** Without `start`, the file ends where the stream does. */
  createWriteStream(options?: WriteStreamOptions | BufferEncoding): Writable {
    return createWriteStream(this[current]('write'), check.withEncoding(options));
  }

  /**
   * Tells others what this exclusive holder is doing, or where it listens, in up to 2 KiB of JSON.
   * They see it in `holders` and in `ELOCKED` until the hold ends.
   */
  async setInfo(value: unknown): Promise<void> {
    const info = toInfo(value);
    return runAsync(setInfo(this[current]('set the info of').acquisition, info));
  }

  /** Sets the file's length, by default to 0. */
  async truncate(length = 0): Promise<void> {
    check.isOffset(length, 'length');
    return runAsync(this.#io('write', (io) => io.truncate(length)));
  }

  stat(): Promise<Stats>;
  async stat(options?: unknown): Promise<Stats> {
    check.checkOptions(options, { bigint: isFalse });
    return runAsync(this.#io('read', (io) => io.stat()));
  }

  /** Flushes the file to the disk. */
  async sync(): Promise<void> {
    return runAsync(this.#io('read', flush));
  }
}
