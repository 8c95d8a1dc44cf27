// The shared-file calls for JSON. `updateJson` is an update with JSON as its codec.
import * as check from '../base/arguments';
import { hasCode, type LockError } from '../base/errors';
import { awaitResult, isThenable, runAsync, runSync, type Steps } from '../base/steps';
import { checkBlockingCallback } from '../hold';
import { badData, Document, MAX_JSON_BYTES, parseJson, stringify } from '../json';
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
import { type Codec, type Draft, noInitialError, Update } from './update';
import { submit, submitSync } from './write-queue';
import type { Append } from './writers';

interface JsonOptions<T, Mended = T | Promise<T>> {
  /** Stands in for a file that is missing or empty. Each call gets a copy. */
  initial?: T;
  /** Read every integer beyond `Number.MAX_SAFE_INTEGER` as a `bigint`. */
  bigint?: boolean | undefined;
  /** Gives the value to go on with if the file is `EBADDATA`. An update calls it under the lock. */
  onBadData?: ((error: LockError, bytes: Buffer) => Mended) | undefined;
}

const CHECKS = { initial: check.isAnything, bigint: check.isBoolean, onBadData: check.isFunction };
const READ_CHECKS = callChecks(CHECKS);
const UPDATE_CHECKS = callChecks({ ...WRITING, ...CHECKS });
const EMPTY = Buffer.alloc(0);

function checkSize(size: number, path: string): void {
  if (size > MAX_JSON_BYTES) throw badData(path, `it is larger than ${MAX_JSON_BYTES >> 20} MiB`);
}

function noValueError(path: string, bytes: Buffer | undefined): Error {
  return bytes ? badData(path, 'it is empty, and no `initial` was given') : noInitialError(path);
}

function* readIfThere(file: SharedFile): Steps<Buffer | undefined> {
  return file.exists ? yield* file.read((size) => checkSize(size, file.path)) : undefined;
}

/** It leaves instances as they are, which a copy would turn into something else. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  // Object.prototype is known by having no prototype, since it may be that of another realm.
  const prototype: unknown = Object.getPrototypeOf(value ?? 0);
  if (prototype && Object.getPrototypeOf(prototype)) return value;
  return Object.fromEntries(Object.entries(value!).map(([key, member]) => [key, copyOf(member)]));
}

function* readValue<T>(
  kind: Kind,
  path: string | URL,
  options: FileOptions & JsonOptions<T> = {},
): Steps<T> {
  check.checkOptions(options, READ_CHECKS[kind]);
  const target = toPathTarget(path, options);
  const bytes = yield* readShared(kind, target, options, readIfThere);
  try {
    const value = bytes && parseJson(bytes, target.path, options.bigint);
    if (value !== undefined) return value as T;
    if (options.initial === undefined) throw noValueError(target.path, bytes);
  } catch (error) {
    if (!options.onBadData || !hasCode(error, 'EBADDATA')) throw error;
    return yield* awaitResult(options.onBadData(error as LockError, bytes!));
  }
  return copyOf(options.initial) as T;
}

/** `initial` is given as JSON, so that an updater cannot change the caller's copy. */
type UpdateOptions = JsonOptions<string | undefined, unknown>;

/** Each update parses what the one before has written, so a batch changes no result. */
class JsonDraft implements Draft<UpdateOptions> {
  /** For the update in progress: the file, and what its value came from, if that is another. */
  #file: Document | undefined;
  #standIn: Document | undefined;

  constructor(
    private bytes: Buffer | undefined,
    private readonly path: string,
  ) {}

  get size(): number {
    return this.bytes?.length ?? 0;
  }

  /** For a file that is `EBADDATA`, it returns a function that gets the value from `onBadData`. */
  read({ initial, bigint, onBadData }: UpdateOptions): unknown {
    const { bytes, path } = this;
    const open = (json: string) =>
      (this.#standIn = new Document(Buffer.from(json), path, bigint)).value;
    this.#file = this.#standIn = undefined;
    try {
      this.#file = new Document(bytes ?? EMPTY, path, bigint);
      if (this.#file.value !== undefined) return this.#file.value;
      if (initial === undefined) throw noValueError(path, bytes);
      return open(initial);
    } catch (error) {
      if (!onBadData || !hasCode(error, 'EBADDATA')) throw error;
      this.#file ??= new Document(EMPTY, path);
      const adopt = (value: unknown) => open(stringify(value, 'the result of onBadData'));
      return () => then(onBadData(error as LockError, Buffer.from(bytes!)), adopt);
    }
  }

  write(value: unknown): void {
    if (value === undefined) throw new TypeError('the updater must return the new value');
    if ((this.#standIn ?? this.#file)!.isPartOfChanged(value)) {
      const kind =
        value === null ? 'null' : typeof value === 'object' ? 'part of it' : typeof value;
      throw new TypeError(
        `the updater changed its argument but returned a ${kind}, which would replace the whole ` +
          'file; write (value) => { …; return value; }, or return a copy of the part',
      );
    }
    this.bytes = this.#file!.write(value);
    this.#file = this.#standIn = undefined;
  }

  toBytes(): Buffer {
    return this.bytes!;
  }
}

const JSON_CODEC: Codec<UpdateOptions> = {
  checkSize,
  open: (bytes, path) => new JsonDraft(bytes, path),
};

const then = (value: unknown, next: (value: unknown) => unknown) =>
  isThenable(value) ? value.then(next) : next(value);

function change<T>(
  kind: Kind,
  path: string | URL,
  updater: (value: T) => unknown,
  options: WriteOptions & JsonOptions<T> = {},
) {
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  (kind === 'async' ? check.isFunction : checkBlockingCallback)(updater, 'update');
  const { bigint, onBadData } = options;
  const initial = options.initial === undefined ? undefined : stringify(options.initial, 'initial');
  // Here `onBadData` runs as the updater does: in its caller's context, and with time to wait.
  const run = (given: unknown) =>
    typeof given === 'function'
      ? then((given as () => unknown)(), (value) => updater(value as T))
      : updater(given as T);
  return update(kind, path, new Update(JSON_CODEC, run, { initial, bigint, onBadData }), options);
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
  options?: FileOptions & JsonOptions<T>,
): Promise<T> {
  return runAsync(readValue('async', path, options));
}

/** Like {@link readJson}, but blocks the thread. */
export function readJsonSync<T = unknown>(
  path: string | URL,
  options?: Blocking<FileOptions> & JsonOptions<T, T>,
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
  options?: WriteOptions & JsonOptions<T>,
): Promise<T> {
  return (await submit(change('async', path, update, options))) as T;
}

/** Like {@link updateJson}, but blocks the thread. `update` must not return a promise. */
export function updateJsonSync<T = unknown>(
  path: string | URL,
  update: (value: T) => T,
  options?: Blocking<WriteOptions> & JsonOptions<T, T>,
): T {
  return submitSync(change('blocking', path, update, options)) as T;
}
