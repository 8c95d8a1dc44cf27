// The shared-file calls. Each checks its arguments and then reads through read.ts, or hands a
// request to write-queue.ts. A blocking call runs the same steps as its namesake.
import { AsyncResource } from 'node:async_hooks';
import type { Stats } from 'node:fs';
import * as check from '../base/arguments';
import { runAsync, runSync, type Steps } from '../base/steps';
import {
  checkBlockingCallback,
  type Content,
  type FileContent,
  withContent,
  toPathTarget,
  Wait,
} from '../core';
import { json } from './json';
import { type Blocking, callChecks, type FileOptions, type WriteOptions } from './options';
import { missingError, noValueError, readBytes, readJsonBytes, readShared } from './read';
import type { Purpose, SharedFile } from './shared-file';
import { type Request, submit, submitSync } from './write-queue';
import { type Append, commitAppends, commitUpdates, commitWrites, type Update } from './writers';

export { readJsonLines } from './json-lines';
export type { FileOptions, WriteOptions };

type Path = string | URL;
type Kind = 'async' | 'blocking';
type ReadOptions = FileOptions & { encoding?: BufferEncoding | undefined };

const WRITING = { fsync: check.isBoolean, atomic: check.isBoolean };
const READ_CHECKS = callChecks({ encoding: check.isEncoding });
const READ_JSON_CHECKS = callChecks({ initial: check.isAnything });
const WRITE_CHECKS = callChecks(WRITING);
const UPDATE_CHECKS = callChecks({ ...WRITING, initial: check.isAnything });

function* readWhole({ held, path }: SharedFile, status: Stats | undefined): Steps<Buffer> {
  if (!held || !status) throw missingError(path);
  return yield* readBytes(held, status.size);
}

function* read(kind: Kind, path: Path, options: ReadOptions = {}): Steps<Buffer | string> {
  check.checkOptions(options, READ_CHECKS[kind]);
  const bytes = yield* readShared(toPathTarget(path, options), new Wait(options), readWhole);
  return options.encoding ? bytes.toString(options.encoding) : bytes;
}

function* readValue<T>(
  kind: Kind,
  path: Path,
  options: FileOptions & { initial?: T } = {},
): Steps<T> {
  check.checkOptions(options, READ_JSON_CHECKS[kind]);
  const target = toPathTarget(path, options);
  const bytes = yield* readShared(target, new Wait(options), readJsonBytes);
  const value = bytes && json().parseJson(bytes, target.path);
  if (value !== undefined) return value as T;
  if (options.initial === undefined) throw noValueError(target.path, bytes !== undefined);
  return options.initial;
}

/** `options` must have passed their checks. */
function toRequest<Input>(
  commit: Request<Input>['commit'],
  input: Input,
  path: Path,
  options: WriteOptions,
  purpose: Purpose = options.atomic === false ? 'overwrite' : 'replace',
): Request<Input> {
  const target = toPathTarget(path, options);
  return { commit, input, purpose, target, fsync: options.fsync ?? true, wait: new Wait(options) };
}

function write(kind: Kind, path: Path, content: Content, options: WriteOptions = {}) {
  check.checkOptions(options, WRITE_CHECKS[kind]);
  return toRequest(commitWrites, content, path, options);
}

function append(kind: Kind, path: Path, input: Append, options: WriteOptions = {}) {
  check.checkOptions(options, WRITE_CHECKS[kind]);
  return toRequest(commitAppends, input, path, options, 'append');
}

const asBytes = (data: unknown): Append => ({ bytes: check.toBytes(data), ownLine: false });

function asLine(record: unknown): Append {
  return { bytes: Buffer.from(`${json().stringify(record, 'the record')}\n`), ownLine: true };
}

function change<T>(
  kind: Kind,
  path: Path,
  updater: (value: T) => unknown,
  options: WriteOptions & { initial?: T } = {},
): Request<Update> {
  (kind === 'async' ? check.isFunction : checkBlockingCallback)(updater, 'update');
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  const initial =
    options.initial === undefined ? undefined : json().stringify(options.initial, 'initial');
  // Another caller's batch may run it, and that caller's AsyncLocalStorage must not show through.
  const scope = new AsyncResource('updateJson');
  const update = (value: unknown) => scope.runInAsyncScope(updater, undefined, value);
  return toRequest(commitUpdates, { update, initial }, path, options);
}

/** Reads the whole file under a shared lock. Creates nothing, and so works in any folder. */
export function readLocked(
  path: string | URL,
  options?: FileOptions & { encoding?: undefined },
): Promise<Buffer>;
export function readLocked(
  path: string | URL,
  options: FileOptions & { encoding: BufferEncoding },
): Promise<string>;
export function readLocked(path: string | URL, options?: ReadOptions): Promise<Buffer | string>;
export function readLocked(path: string | URL, options?: ReadOptions): Promise<Buffer | string> {
  return runAsync(read('async', path, options));
}

/** Like {@link readLocked}, but blocks the thread. */
export function readLockedSync(
  path: string | URL,
  options?: Blocking<FileOptions> & { encoding?: undefined },
): Buffer;
export function readLockedSync(
  path: string | URL,
  options: Blocking<FileOptions> & { encoding: BufferEncoding },
): string;
export function readLockedSync(
  path: string | URL,
  options?: Blocking<ReadOptions>,
): Buffer | string;
export function readLockedSync(
  path: string | URL,
  options?: Blocking<ReadOptions>,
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

/** Appends `record` as one line of JSON, on a line of its own even after a torn one. */
export async function appendJson(
  path: string | URL,
  record: unknown,
  options?: WriteOptions,
): Promise<void> {
  await submit(append('async', path, asLine(record), options));
}

/** Like {@link appendJson}, but blocks the thread. */
export function appendJsonSync(
  path: string | URL,
  record: unknown,
  options?: Blocking<WriteOptions>,
): void {
  submitSync(append('blocking', path, asLine(record), options));
}

/**
 * Reads a JSON file under a shared lock. Comments and trailing commas are allowed. `initial` stands
 * in for a missing or empty file. Anything else that cannot be parsed exactly is `EBADDATA`.
 */
export function readJson<T = unknown>(
  path: string | URL,
  options?: FileOptions & { initial?: T },
): Promise<T> {
  return runAsync(readValue('async', path, options));
}

/** Like {@link readJson}, but blocks the thread. */
export function readJsonSync<T = unknown>(
  path: string | URL,
  options?: Blocking<FileOptions> & { initial?: T },
): T {
  return runSync(readValue('blocking', path, options));
}

/**
 * Reads a JSON file, replaces it atomically with what `update` returns, and returns that once it
 * is durable. Only the parts that `update` changed are rewritten; if it throws, nothing is.
 * `update` is called again if the file was missing and another program created it in the meantime.
 */
export async function updateJson<T = unknown>(
  path: string | URL,
  update: (value: T) => T | Promise<T>,
  options?: WriteOptions & { initial?: T },
): Promise<T> {
  return (await submit(change('async', path, update, options))) as T;
}

/** Like {@link updateJson}, but blocks the thread. `update` must not return a promise. */
export function updateJsonSync<T = unknown>(
  path: string | URL,
  update: (value: T) => T,
  options?: Blocking<WriteOptions> & { initial?: T },
): T {
  return submitSync(change('blocking', path, update, options)) as T;
}
