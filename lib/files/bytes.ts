// The shared-file calls for text and bytes. Each checks its arguments, and then reads through
// read.ts or hands a request to write-queue.ts. A blocking call runs the same steps as its namesake.
import * as check from '../base/arguments';
import { runAsync, runSync, type Steps } from '../base/steps';
import { checkBlockingCallback, type FileContent } from '../hold';
import { toPathTarget } from '../lock';
import { type Content, withContent } from '../replace/source';
import {
  type Blocking,
  callChecks,
  type FileOptions,
  type Kind,
  WRITING,
  type WriteOptions,
} from './options';
import { readShared } from './read';
import { encode, TEXT_CODEC } from './text';
import { commitUpdates, Update } from './update';
import { submit, submitSync, toRequest } from './write-queue';
import { type Append, commitAppends, commitWrites } from './writers';

type Path = string | URL;
type Data = string | Uint8Array;
type UpdateOptions = WriteOptions & { initial?: Data | undefined };
type AsText = { encoding: BufferEncoding };
type AsBytes = { encoding?: undefined };
type ReadOptions = FileOptions & { encoding?: BufferEncoding | undefined };

const READ_CHECKS = callChecks({ encoding: check.isEncoding });
const WRITE_CHECKS = callChecks(WRITING);
const UPDATE_CHECKS = callChecks({
  ...WRITING,
  encoding: check.isEncoding,
  initial: check.isAnything,
});

function* read(
  kind: Kind,
  path: Path,
  given: ReadOptions | BufferEncoding = {},
): Steps<Buffer | string> {
  const options = typeof given === 'string' ? { encoding: given } : given;
  check.checkOptions(options, READ_CHECKS[kind]);
  const bytes = yield* readShared(kind, toPathTarget(path, options), options, (file) =>
    file.read(),
  );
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
export function update<Options>(
  kind: Kind,
  path: Path,
  input: Update<Options>,
  options: WriteOptions,
) {
  (kind === 'async' ? check.isFunction : checkBlockingCallback)(input.updater, 'update');
  return toRequest(commitUpdates<Options>, input, path, options);
}

function change(
  kind: Kind,
  path: Path,
  updater: (content: never) => unknown,
  options: UpdateOptions & Partial<AsText | AsBytes> = {},
) {
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  const { encoding } = options;
  const initial =
    options.initial === undefined ? undefined : encode(options.initial, 'initial', encoding);
  return update(kind, path, new Update(TEXT_CODEC, updater, { encoding, initial }), options);
}

const asBytes = (data: unknown): Append => ({ bytes: check.toBytes(data), ownLine: false });

/** Reads the whole file under a shared lock. Creates nothing, and so works in any folder. */
export function readLocked(path: string | URL, options?: FileOptions & AsBytes): Promise<Buffer>;
export function readLocked(
  path: string | URL,
  options: BufferEncoding | (FileOptions & AsText),
): Promise<string>;
export function readLocked(
  path: string | URL,
  options?: BufferEncoding | ReadOptions,
): Promise<Buffer | string>;
export function readLocked(
  path: string | URL,
  options?: BufferEncoding | ReadOptions,
): Promise<Buffer | string> {
  return runAsync(read('async', path, options));
}

/** Like {@link readLocked}, but blocks the thread. */
export function readLockedSync(
  path: string | URL,
  options?: Blocking<FileOptions> & AsBytes,
): Buffer;
export function readLockedSync(
  path: string | URL,
  options: BufferEncoding | (Blocking<FileOptions> & AsText),
): string;
export function readLockedSync(
  path: string | URL,
  options?: BufferEncoding | Blocking<ReadOptions>,
): Buffer | string;
export function readLockedSync(
  path: string | URL,
  options?: BufferEncoding | Blocking<ReadOptions>,
): Buffer | string {
  return runSync(read('blocking', path, options));
}

/**
 * Replaces the file atomically: after a crash or an error it has the old content or the new. Keeps
 * its permissions and, where allowed, its owner. Writes through a symlink.
 */
export function writeLocked(
  path: string | URL,
  data: FileContent,
  options?: WriteOptions,
): Promise<void> {
  return withContent(data, (content) => submit(write('async', path, content, options)));
}

/** Like {@link writeLocked}, but blocks the thread. */
export function writeLockedSync(
  path: string | URL,
  data: string | Uint8Array,
  options?: Blocking<WriteOptions>,
): void {
  submitSync(write('blocking', path, check.toBytes(data), options));
}

/** Appends the bytes as given, creating the file if need be. An error leaves none of them. */
export async function appendLocked(
  path: string | URL,
  data: string | Uint8Array,
  options?: WriteOptions,
): Promise<void> {
  await submit(append('async', path, asBytes(data), options));
}

/** Like {@link appendLocked}, but blocks the thread. */
export function appendLockedSync(
  path: string | URL,
  data: string | Uint8Array,
  options?: Blocking<WriteOptions>,
): void {
  submitSync(append('blocking', path, asBytes(data), options));
}

/**
 * Reads a file, replaces it atomically with what `update` returns, and returns that once it is
 * durable. With `encoding` the updater gets text. `initial` stands in for a missing or empty file.
 * `update` is called again if the file was missing and another program created it in the meantime.
 */
export function updateLocked<T extends Data>(
  path: string | URL,
  update: (content: Buffer) => T | Promise<T>,
  options?: UpdateOptions & AsBytes,
): Promise<T>;
export function updateLocked<T extends Data>(
  path: string | URL,
  update: (content: string) => T | Promise<T>,
  options: UpdateOptions & AsText,
): Promise<T>;
export async function updateLocked(
  path: Path,
  update: (content: never) => unknown,
  options?: UpdateOptions,
) {
  return submit(change('async', path, update, options));
}

/** Like {@link updateLocked}, but blocks the thread. `update` must not return a promise. */
export function updateLockedSync<T extends Data>(
  path: string | URL,
  update: (content: Buffer) => T,
  options?: Blocking<UpdateOptions> & AsBytes,
): T;
export function updateLockedSync<T extends Data>(
  path: string | URL,
  update: (content: string) => T,
  options: Blocking<UpdateOptions> & AsText,
): T;
export function updateLockedSync(
  path: Path,
  update: (content: never) => unknown,
  options?: UpdateOptions,
) {
  return submitSync(change('blocking', path, update, options));
}
