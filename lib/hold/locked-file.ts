// The I/O methods that a Hold and a Mutex have in common. They check their arguments, and run the
// steps of io.ts and replace.ts: the blocking methods the same ones as their namesakes.
import type { Stats } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import * as check from '../base/arguments';
import { pooledDisk } from '../base/disk';
import { runAsync, runSync, type Steps } from '../base/steps';
import type { Acquisition } from '../lock';
import { type Content, withContent } from '../replace/source';
import { descriptorOf } from './descriptor';
import { setInfo, toInfo } from './info';
import { type FileIo, inTurn } from './io';
import { toEncoding, toTransfer, toWrite } from './io-arguments';
import { replace } from './replace';
import { createReadStream, createWriteStream } from './streams';
import type { FileContent, LockedFile, ReadStreamOptions, WriteStreamOptions } from './types';

const isWhence = check.isOneOf('start', 'current', 'end');
const isInteger = check.isNumber('a whole number', Number.isSafeInteger);
const isFalse = check.is('false', (value) => value === false);

type ReplaceOptions = { fsync?: boolean | undefined };

/** A hold, as its I/O sees it. */
export interface OpenHold {
  readonly acquisition: Acquisition;
  cursor: number;
  readonly ended: boolean;
}

/** The method that returns the hold to act on, or throws the reason why there is none. */
export const current = Symbol('current');

export abstract class LockedFileBase implements LockedFile {
  abstract readonly path: string;
  abstract readonly state: 'unlocked' | 'shared' | 'exclusive';
  abstract unlock(): Promise<void>;
  abstract unlockSync(): void;
  /** @internal */
  abstract [current](action: string): OpenHold;

  get fd(): number {
    return descriptorOf(this.#held('use the descriptor of'));
  }

  #held(action: string): Acquisition {
    return this[current](action).acquisition;
  }

  /** The operation is also given the hold, for its cursor. */
  #io<T>(action: 'read' | 'write', operation: (io: FileIo, hold: OpenHold) => Steps<T>): Steps<T> {
    const hold = this[current](action);
    return inTurn(hold.acquisition, action, (io) => operation(io, hold));
  }

  read(into: Uint8Array): Promise<number>;
  async read(into: Uint8Array, ...rest: unknown[]): Promise<number> {
    check.isBytes(into, 'into');
    const [bytes, at] = toTransfer(into, rest, 'read');
    return runAsync(this.#io('read', (io, hold) => io.read(bytes, at ?? hold)));
  }

  write(data: string | Uint8Array): Promise<number>;
  async write(data: string | Uint8Array, ...rest: unknown[]): Promise<number> {
    const [bytes, at] = toWrite(data, rest);
    return runAsync(this.#io('write', (io, hold) => io.write(bytes, at ?? hold)));
  }

  async seek(offset: number, whence: 'start' | 'current' | 'end' = 'start'): Promise<number> {
    isInteger(offset, 'offset');
    isWhence(whence, 'whence');
    return runAsync(this.#io('read', (io, hold) => io.seek(hold, offset, whence)));
  }

  readAt(into: Uint8Array, position: number): Promise<number>;
  async readAt(into: Uint8Array, position: number, ...extra: unknown[]): Promise<number> {
    check.isBytes(into, 'into');
    check.isOffset(position, 'position');
    check.refuseExtra(extra, 'readAt');
    return runAsync(this.#io('read', (io) => io.read(into, { cursor: position })));
  }

  writeAt(data: string | Uint8Array, position: number): Promise<number>;
  async writeAt(data: string | Uint8Array, position: number, encoding?: unknown): Promise<number> {
    const bytes = check.toBytes(data, 'data', toEncoding(encoding));
    check.isOffset(position, 'position');
    return runAsync(this.#io('write', (io) => io.write(bytes, { cursor: position })));
  }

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

  replace(data: FileContent, options?: ReplaceOptions): Promise<void> {
    return withContent(data, (content) => runAsync(this.#replace(content, options)));
  }

  replaceSync(data: string | Uint8Array, options?: ReplaceOptions): void {
    runSync(this.#replace(check.toBytes(data), options));
  }

  *#replace(content: Content, options: ReplaceOptions | undefined): Steps<void> {
    check.checkOptions(options, { fsync: check.isBoolean });
    yield* replace(this.#held('write'), content, options?.fsync ?? true);
  }

  createReadStream(options?: ReadStreamOptions | BufferEncoding): Readable {
    return createReadStream(this[current]('read'), options);
  }

  createWriteStream(options?: WriteStreamOptions | BufferEncoding): Writable {
    return createWriteStream(this[current]('write'), options);
  }

  async setInfo(value: unknown): Promise<void> {
    const info = toInfo(value);
    return runAsync(setInfo(this.#held('set the info of'), info));
  }

  async truncate(length = 0): Promise<void> {
    check.isOffset(length, 'length');
    return runAsync(this.#io('write', (io) => io.truncate(length)));
  }

  stat(): Promise<Stats>;
  async stat(options?: unknown): Promise<Stats> {
    check.checkOptions(options, { bigint: isFalse });
    return runAsync(this.#io('read', (io) => io.stat()));
  }

  async sync(): Promise<void> {
    return runAsync(this.#io('read', ({ file }) => pooledDisk.fsync(file.fd)));
  }
}
