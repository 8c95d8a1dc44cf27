// The shared-file calls for JSON. `updateJson` is an update with JSON as its codec.
import { isDeepStrictEqual } from 'node:util';
import * as check from '../base/arguments';
import { runAsync, runSync, type Steps } from '../base/steps';
import { badData, JsonDocument, MAX_JSON_BYTES, parseJson, stringify } from '../json';
import { toPathTarget } from '../lock';
import { append, update } from './bytes';
import {
  type Blocking,
  callChecks,
  type FileOptions,
  type Kind,
  WRITING,
  type WriteOptions,
} from './options';
import { readShared } from './read';
import type { SharedFile } from './shared-file';
import { type Codec, noInitialError, Update } from './update';
import { submit, submitSync } from './write-queue';
import type { Append } from './writers';

const READ_CHECKS = callChecks({ initial: check.isAnything });
const UPDATE_CHECKS = callChecks({ ...WRITING, initial: check.isAnything });

function checkSize(size: number, path: string): void {
  if (size > MAX_JSON_BYTES) throw badData(path, `it is larger than ${MAX_JSON_BYTES >> 20} MiB`);
}

function noValueError(path: string, bytes: Buffer | undefined): Error {
  return bytes ? badData(path, 'it is empty, and no `initial` was given') : noInitialError(path);
}

function* readIfThere(file: SharedFile): Steps<Buffer | undefined> {
  return file.exists ? yield* file.read((size) => checkSize(size, file.path)) : undefined;
}

function* readValue<T>(
  kind: Kind,
  path: string | URL,
  options: FileOptions & { initial?: T } = {},
): Steps<T> {
  check.checkOptions(options, READ_CHECKS[kind]);
  const target = toPathTarget(path, options);
  const bytes = yield* readShared(kind, target, options, readIfThere);
  const value = bytes && parseJson(bytes, target.path);
  if (value !== undefined) return value as T;
  if (options.initial === undefined) throw noValueError(target.path, bytes);
  return options.initial;
}

/** `initial` is given as JSON, so that an updater cannot change the caller's copy. */
const JSON_CODEC: Codec<{ initial: string | undefined }> = {
  checkSize,
  open(bytes, path) {
    const document = new JsonDocument(bytes ?? Buffer.alloc(0), path);
    return {
      get size() {
        return document.size;
      },
      read({ initial }) {
        if (document.isBlank && initial === undefined) throw noValueError(path, bytes);
        return document.read(initial);
      },
      write(value, given, { initial }) {
        if (value === undefined) throw new TypeError('the updater must return the new value');
        const isSingle = typeof value !== 'object' && typeof given === 'object';
        if (isSingle && !isDeepStrictEqual(given, document.read(initial))) {
          throw new TypeError(
            `the updater changed its argument but returned a ${typeof value}, which would replace ` +
              'the whole file; write (value) => { …; return value; }',
          );
        }
        document.update(value);
      },
      toBytes: () => document.toBytes(),
    };
  },
};

function change<T>(
  kind: Kind,
  path: string | URL,
  updater: (value: T) => unknown,
  options: WriteOptions & { initial?: T } = {},
) {
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  const initial = options.initial === undefined ? undefined : stringify(options.initial, 'initial');
  return update(kind, path, new Update(JSON_CODEC, updater, { initial }), options);
}

function asLine(record: unknown): Append {
  return { bytes: Buffer.from(`${stringify(record, 'the record')}\n`), ownLine: true };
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
