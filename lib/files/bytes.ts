// The shared-file calls for text and bytes. Each checks its arguments, and then reads through
// read.ts or hands a request to write-queue.ts. A blocking call runs the same steps as its namesake.
import * as check from '../base/arguments';
import type { Path } from '../base/arguments';
import { runAsync, runSync, type Steps } from '../base/steps';
import { checkBlockingCallback, type FileContent } from '../hold';
import { toPathTarget } from '../lock';
import { type Content, withContent } from '../replace/source';
import { callChecks, WRITING } from './options';
import type { Blocking, FileOptions, Kind, WriteOptions } from './options';
import { readShared } from './read';
import { encode, TEXT_CODEC } from './text';
import { commitUpdates, Update } from './update';
import { submit, submitSync, toRequest } from './write-queue';
import { type Append, commitAppends, commitWrites } from './writers';

type Data = string | Uint8Array;
type Text<Options> = Options & { encoding: BufferEncoding };
type Bytes<Options> = Options & { encoding?: undefined };
type Either<Options> = Options & { encoding?: BufferEncoding | undefined };
type ReadOptions = BufferEncoding | Either<FileOptions>;
type SyncReadOptions = BufferEncoding | Either<Blocking<FileOptions>>;
type UpdateOptions = WriteOptions & { initial?: Data | undefined };
type Updater = (content: never) => unknown;

const READ_CHECKS = callChecks({ encoding: check.isEncoding });
const WRITE_CHECKS = callChecks(WRITING);
const { isAnything, isEncoding } = check;
const UPDATE_CHECKS = callChecks({ ...WRITING, encoding: isEncoding, initial: isAnything });

function* read(kind: Kind, path: Path, given: ReadOptions = {}): Steps<Buffer | string> {
  const options = typeof given === 'string' ? { encoding: given } : given;
  check.checkOptions(options, READ_CHECKS[kind]);
  const target = toPathTarget(path, options);
  const bytes = yield* readShared(kind, target, options, (file) => file.read());
  return options.encoding ? bytes.toString(options.encoding) : bytes;
}

function write(kind: Kind, path: Path, content: Content, options: WriteOptions = {}) {
  check.checkOptions(options, WRITE_CHECKS[kind]);
  return toRequest(commitWrites, content, path, options);
}

/** @internal */
export function append(kind: Kind, path: Path, input: Append, options: WriteOptions = {}) {
  check.checkOptions(options, WRITE_CHECKS[kind]);
  return toRequest(commitAppends, input, path, options, 'append');
}

/** @internal */
export function update<T>(kind: Kind, path: Path, input: Update<T>, options: WriteOptions) {
  (kind === 'async' ? check.isFunction : checkBlockingCallback)(input.updater, 'update');
  return toRequest(commitUpdates<T>, input, path, options);
}

function change(kind: Kind, path: Path, updater: Updater, options: Either<UpdateOptions> = {}) {
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  const { encoding, initial } = options;
  const bytes = initial === undefined ? undefined : encode(initial, 'initial', encoding);
  return update(kind, path, new Update(TEXT_CODEC, updater, { encoding, initial: bytes }), options);
}

const asBytes = (data: unknown): Append => ({ bytes: check.toBytes(data), ownLine: false });

/** Reads the whole file under a shared lock. Creates nothing, and so works in any folder. */
export function readLocked(path: Path, options?: Bytes<FileOptions>): Promise<Buffer>;
export function readLocked(
  path: Path,
  options: BufferEncoding | Text<FileOptions>,
): Promise<string>;
export function readLocked(path: Path, options?: ReadOptions): Promise<Buffer | string>;
export function readLocked(path: Path, options?: ReadOptions): Promise<Buffer | string> {
  return runAsync(read('async', path, options));
}

/** Like {@link readLocked}, but blocks the thread. */
export function readLockedSync(path: Path, options?: Bytes<Blocking<FileOptions>>): Buffer;
export function readLockedSync(
  path: Path,
  options: BufferEncoding | Text<Blocking<FileOptions>>,
): string;
export function readLockedSync(path: Path, options?: SyncReadOptions): Buffer | string;
export function readLockedSync(path: Path, options?: SyncReadOptions): Buffer | string {
  return runSync(read('blocking', path, options));
}

/**
 * Replaces the file atomically: after a crash or an error it has the old content or the new. Nobody
 * gains or loses access to it. Writes through a symlink.
 */
export function writeLocked(path: Path, data: FileContent, options?: WriteOptions): Promise<void> {
  return withContent(data, (content) => submit(write('async', path, content, options)));
}

/** Like {@link writeLocked}, but blocks the thread. */
export function writeLockedSync(path: Path, data: Data, options?: Blocking<WriteOptions>): void {
  submitSync(write('blocking', path, check.toBytes(data), options));
}

/** Appends the bytes as given, creating the file if need be. An error leaves none of them. */
export async function appendLocked(path: Path, data: Data, options?: WriteOptions): Promise<void> {
  await submit(append('async', path, asBytes(data), options));
}

/** Like {@link appendLocked}, but blocks the thread. */
export function appendLockedSync(path: Path, data: Data, options?: Blocking<WriteOptions>): void {
  submitSync(append('blocking', path, asBytes(data), options));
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
