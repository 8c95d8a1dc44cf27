// The shared-file calls for text and bytes. Each checks its arguments, and then reads through
// read.ts or hands a request to write-queue.ts. A blocking call runs the same steps as its namesake.
import * as check from '../base/arguments';
import type { Path } from '../base/arguments';
import { LockError, systemError } from '../base/errors';
import { runAsync, runSync, type Steps } from '../base/steps';
import { checkCallback, type Kind } from '../hold';
import { toPathTarget } from '../lock';
import { type FileContent, withContent } from '../replace/source';
import { type Blocking, callChecks, type FileOptions, type WriteOptions, WRITING } from './options';
import { readShared } from './read';
import { noInitialError, then, toUpdate } from './update';
import { submit, submitSync } from './write-queue';
import { toAppend, toWrite } from './writers';

type Data = string | Uint8Array;
type Text<Options> = Options & { encoding: BufferEncoding };
type Decoding<Options> = BufferEncoding | Text<Options>;
type Bytes<Options> = Options & { encoding?: undefined };
type Either<Options> = Options & { encoding?: BufferEncoding | undefined };
type ReadOptions = BufferEncoding | Either<FileOptions>;
type SyncReadOptions = BufferEncoding | Either<Blocking<FileOptions>>;
type UpdateOptions = WriteOptions & { initial?: Data | undefined };
type Updater = (content: never) => unknown;

const READ_CHECKS = callChecks({ encoding: check.isEncoding });
const { isAnything, isEncoding } = check;
const UPDATE_CHECKS = callChecks({ ...WRITING, encoding: isEncoding, initial: isAnything });

function* read(kind: Kind, path: Path, given: ReadOptions = {}): Steps<Buffer | string> {
  const options = check.withEncoding(given);
  check.checkOptions(options, READ_CHECKS[kind]);
  const target = toPathTarget(path, options);
  const bytes = yield* readShared(kind, target, options, (file) => file.read());
  if (!bytes) throw systemError('ENOENT', 'open', target.path);
  return options.encoding ? bytes.toString(options.encoding) : bytes;
}

function append(kind: Kind, path: Path, data: unknown, options?: WriteOptions) {
  return toAppend(kind, path, { bytes: check.toBytes(data), ownLine: false }, options);
}

/** Returns a copy. Buffer.from would write something else for a character that it cannot encode. */
function encode(value: unknown, name: string, encoding: BufferEncoding = 'utf8'): Buffer {
  const bytes = Buffer.from(check.toBytes(value, name, encoding));
  const isText = typeof value === 'string' && !/^(hex|base64)/i.test(encoding);
  if (!isText || bytes.toString(encoding) === value) return bytes;
  throw new TypeError(`${name} has a character that ${encoding} cannot encode`);
}

function decode(bytes: Buffer, encoding: BufferEncoding, path: string): string {
  const text = bytes.toString(encoding);
  if (Buffer.from(text, encoding).equals(bytes)) return text;
  const advice = 'it was left as it is; name its encoding, or name none to get its bytes';
  throw new LockError('EBADDATA', path, `${path} is not valid ${encoding}; ${advice}`);
}

function change(kind: Kind, path: Path, updater: Updater, options: Either<UpdateOptions> = {}) {
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  checkCallback(kind, updater, 'update');
  const { encoding, initial } = options;
  const standIn = initial === undefined ? undefined : encode(initial, 'initial', encoding);
  return toUpdate(path, options, (content, name) => {
    const bytes = content?.length ? content : (standIn ?? content);
    if (!bytes) throw noInitialError(name);
    const given = encoding ? decode(bytes, encoding, name) : Buffer.from(bytes);
    return then(updater(given as never), (value) => {
      return { value, bytes: encode(value, "the updater's result", encoding) };
    });
  });
}

/** Reads the whole file under a shared lock. Creates nothing, and so works in any folder. */
export function readLocked(path: Path, options?: Bytes<FileOptions>): Promise<Buffer>;
export function readLocked(path: Path, options: Decoding<FileOptions>): Promise<string>;
export function readLocked(path: Path, options?: ReadOptions): Promise<Buffer | string>;
export function readLocked(path: Path, options?: ReadOptions): Promise<Buffer | string> {
  return runAsync(read('async', path, options));
}

/** Like {@link readLocked}, but blocks the thread. */
export function readLockedSync(path: Path, options?: Bytes<Blocking<FileOptions>>): Buffer;
export function readLockedSync(path: Path, options: Decoding<Blocking<FileOptions>>): string;
export function readLockedSync(path: Path, options?: SyncReadOptions): Buffer | string;
export function readLockedSync(path: Path, options?: SyncReadOptions): Buffer | string {
  return runSync(read('blocking', path, options));
}

/**
 * Replaces the file atomically: after a crash or an error it has the old content or the new. Nobody
 * gains or loses access to it. Writes through a symlink.
 */
export function writeLocked(path: Path, data: FileContent, options?: WriteOptions): Promise<void> {
  return withContent(data, (content) => submit(toWrite('async', path, content, options)));
}

/** Like {@link writeLocked}, but blocks the thread. */
export function writeLockedSync(path: Path, data: Data, options?: Blocking<WriteOptions>): void {
  submitSync(toWrite('blocking', path, check.toBytes(data), options));
}

/** Appends the bytes as given, creating the file if need be. An error leaves none of them. */
export async function appendLocked(path: Path, data: Data, options?: WriteOptions): Promise<void> {
  await submit(append('async', path, data, options));
}

/** Like {@link appendLocked}, but blocks the thread. */
export function appendLockedSync(path: Path, data: Data, options?: Blocking<WriteOptions>): void {
  submitSync(append('blocking', path, data, options));
}

/**
 * Reads a file, replaces it atomically with what `update` returns, and returns that once it is
 * durable. With `encoding` the updater gets text. `initial` stands in for a missing or empty file.
 * `update` is called again if the file was missing and another program created it in the meantime.
 */
export function updateLocked<T extends Data>(
  path: Path,
  update: (content: Buffer) => T | Promise<T>,
  options?: Bytes<UpdateOptions>,
): Promise<T>;
export function updateLocked<T extends Data>(
  path: Path,
  update: (content: string) => T | Promise<T>,
  options: Text<UpdateOptions>,
): Promise<T>;
export async function updateLocked(path: Path, update: Updater, options?: UpdateOptions) {
  return submit(change('async', path, update, options));
}

/** Like {@link updateLocked}, but blocks the thread. `update` must not return a promise. */
export function updateLockedSync<T extends Data>(
  path: Path,
  update: (content: Buffer) => T,
  options?: Bytes<Blocking<UpdateOptions>>,
): T;
export function updateLockedSync<T extends Data>(
  path: Path,
  update: (content: string) => T,
  options: Text<Blocking<UpdateOptions>>,
): T;
export function updateLockedSync(path: Path, update: Updater, options?: UpdateOptions) {
  return submitSync(change('blocking', path, update, options));
}
