import { AsyncResource } from 'node:async_hooks';
import * as check from '../base/arguments';
import { systemError } from '../base/errors';
import { parseJson, stringify } from '../json';
import { releasing } from '../mutex/functions';
import {
  FILE_CHECKS,
  type MutexOptions,
  toTarget,
  WAIT_CHECKS,
  type WaitOptions,
} from '../mutex/options';
import { Wait } from '../mutex/wait';
import { submit, type Writer } from './batch';
import { SharedFile } from './shared-file';
import { appender, noValueError, readJsonBytes, replacer, updater } from './writers';

/**
 * For the functions that read and write a shared file. They lock `<path>.lock` and the file
 * itself, so they must not be called inside a hold on that path, or inside one another.
 */
export interface FileOptions
  extends WaitOptions, Pick<MutexOptions, 'backend' | 'mkdir' | 'mode'> {}

/** For those that write. */
export interface WriteOptions extends FileOptions {
  /** Flush to the disk before resolving. Default true. */
  fsync?: boolean | undefined;
}

const READ_CHECKS = { ...WAIT_CHECKS, ...FILE_CHECKS };
const WRITE_CHECKS = { ...READ_CHECKS, fsync: check.isBoolean };
const READ_LOCKED_CHECKS = { ...READ_CHECKS, encoding: check.isEncoding };
const READ_JSON_CHECKS = { ...READ_CHECKS, initial: check.isAnything };
const UPDATE_CHECKS = { ...WRITE_CHECKS, initial: check.isAnything };

async function reading<T>(
  path: string | URL,
  options: FileOptions,
  read: (file: SharedFile) => Promise<T>,
): Promise<T> {
  const file = await SharedFile.open(toTarget(path, options), 'read', new Wait(options));
  return releasing({ unlock: () => file.close() }, async () => {
    const result = await read(file);
    // What was read under a lease that ran out may be torn.
    if (file.target.backend === 'soft') await file.guard?.verify();
    return result;
  });
}

function writing<Input, Result>(
  writer: Writer<Input, Result>,
  path: string | URL,
  input: Input,
  options: WriteOptions,
  checks = WRITE_CHECKS,
): Promise<Result> {
  check.checkOptions(options, checks);
  const order = { writer, target: toTarget(path, options), fsync: options.fsync ?? true, input };
  return submit(order, new Wait(options));
}

/** Reads the whole file under a shared lock. Works in a folder that cannot be written. */
export function readLocked(
  path: string | URL,
  options?: FileOptions & { encoding?: undefined },
): Promise<Buffer>;
export function readLocked(
  path: string | URL,
  options: FileOptions & { encoding: BufferEncoding },
): Promise<string>;
export function readLocked(
  path: string | URL,
  options?: FileOptions & { encoding?: BufferEncoding | undefined },
): Promise<Buffer | string>;
export async function readLocked(
  path: string | URL,
  options: FileOptions & { encoding?: BufferEncoding | undefined } = {},
): Promise<Buffer | string> {
  check.checkOptions(options, READ_LOCKED_CHECKS);
  return reading(path, options, ({ data, target }) => {
    if (!data) throw systemError('ENOENT', 'open', target.path);
    return data.readFile(options.encoding);
  });
}

/**
 * Replaces the file atomically: after a crash or an error it has the old content or the new. Keeps
 * its permissions and, where allowed, its owner. Writes through a symlink.
 */
export async function writeLocked(
  path: string | URL,
  data: string | Uint8Array,
  options: WriteOptions = {},
): Promise<void> {
  return writing(replacer, path, check.toBytes(data), options);
}

/** Appends the bytes as given, creating the file if need be. An error leaves none of them. */
export async function appendLocked(
  path: string | URL,
  data: string | Uint8Array,
  options: WriteOptions = {},
): Promise<void> {
  return writing(appender, path, { bytes: check.toBytes(data), ownLine: false }, options);
}

/** Appends `record` as one line of JSON, on a line of its own even after a torn one. */
export async function appendJson(
  path: string | URL,
  record: unknown,
  options: WriteOptions = {},
): Promise<void> {
  const bytes = Buffer.from(`${stringify(record, 'the record')}\n`);
  return writing(appender, path, { bytes, ownLine: true }, options);
}

/**
 * Reads a JSON file in UTF-8 or UTF-16 under a shared lock. `initial` stands in for a missing or
 * empty file. Anything else that cannot be parsed exactly is `EBADDATA`.
 */
export async function readJson<T = unknown>(
  path: string | URL,
  options: FileOptions & { initial?: T } = {},
): Promise<T> {
  check.checkOptions(options, READ_JSON_CHECKS);
  const [file, bytes] = await reading(path, options, async (file) => {
    return [file, await readJsonBytes(file)] as const;
  });
  const value = parseJson(bytes, file.target.path);
  if (value !== undefined) return value as T;
  if (options.initial === undefined) throw noValueError(file);
  return options.initial;
}

/**
 * Reads a JSON file, replaces it atomically with what `update` returns, and returns that once it
 * is durable. If `update` throws, nothing of it is written. The file keeps its encoding and layout.
 * `update` is called again if the file was missing and a Mutex created it in the meantime.
 */
export async function updateJson<T = unknown>(
  path: string | URL,
  update: (value: T) => T | Promise<T>,
  options: WriteOptions & { initial?: T } = {},
): Promise<T> {
  check.isFunction(update, 'update');
  const initial =
    options?.initial === undefined ? undefined : stringify(options.initial, 'initial');
  // Another caller's batch may run it, and that caller's AsyncLocalStorage must not show through.
  const scope = new AsyncResource('updateJson');
  const scoped = (value: unknown) => scope.runInAsyncScope(update, undefined, value);
  return writing(updater, path, { update: scoped, initial }, options, UPDATE_CHECKS) as Promise<T>;
}
