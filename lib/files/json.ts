// The shared-file calls for JSON. `updateJson` is an update that decodes and encodes JSON.
import * as check from '../base/arguments';
import type { Path } from '../base/arguments';
import { hasCode, type LockError } from '../base/errors';
import { awaitResult, runAsync, runSync, type Steps } from '../base/steps';
import { checkCallback, type Kind } from '../hold';
import { badData, Document, MAX_JSON_BYTES, parseJson, stringify } from '../json';
import { toPathTarget } from '../lock';
import { type Blocking, callChecks, type FileOptions, type WriteOptions, WRITING } from './options';
import { readShared } from './read';
import { noInitialError, then, toUpdate } from './update';
import { submit, submitSync } from './write-queue';
import { toAppend } from './writers';

interface JsonOptions<T, Mended = T | Promise<T>> {
  /** Stands in for a file that is missing or empty. Each call gets a copy. */
  initial?: T;
  /** Read every integer beyond `Number.MAX_SAFE_INTEGER` as a `bigint`. */
  bigint?: boolean | undefined;
  /** Gives the value to go on with if the file is `EBADDATA`. An update calls it under the lock. */
  onBadData?: ((error: LockError, bytes: Buffer) => Mended) | undefined;
}

type ReadOptions<T> = FileOptions & JsonOptions<T>;
type UpdateOptions<T> = WriteOptions & JsonOptions<T>;
type Updater<T> = (value: T) => T | Promise<T>;

/** Such as `(v) => (v.on = true)`, which is a slip even where it changes nothing. */
const ASSIGNING_ARROW = /^[^{]*=>[\s(]*(?:delete\s|[\w$]+[.[][^=(<>!]*=[^=>])/;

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

/** It leaves instances as they are, which a copy would turn into something else. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  // Object.prototype is known by having no prototype, since it may be that of another realm.
  const prototype: unknown = Object.getPrototypeOf(value ?? 0);
  if (prototype && Object.getPrototypeOf(prototype)) return value;
  return Object.fromEntries(Object.entries(value!).map(([key, member]) => [key, copyOf(member)]));
}

function* readValue<T>(kind: Kind, path: Path, options: ReadOptions<T> = {}): Steps<T> {
  check.checkOptions(options, READ_CHECKS[kind]);
  const target = toPathTarget(path, options);
  const bytes = yield* readShared(kind, target, options, (file) => file.read(checkSize));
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

/** Calls the updater with the value of `source`, and puts its result in the text of `file`. */
function edit<T>(updater: Updater<T>, file: Document, source = file) {
  return then(updater(source.value as T), (value) => {
    if (value === undefined) throw new TypeError('the updater must return the new value');
    const isScalar = Object(value) !== value && Object(source.value) === source.value;
    if ((isScalar && ASSIGNING_ARROW.test(String(updater))) || source.isPartOfChanged(value)) {
      const kind = Object(value) === value ? 'part of it' : value === null ? 'null' : typeof value;
      throw new TypeError(
        `the updater changed its argument but returned a ${kind}, which would replace the whole ` +
          'file; write (value) => { …; return value; }, or return a copy of the part',
      );
    }
    return { value, bytes: file.write(value) };
  });
}

function change<T>(kind: Kind, path: Path, updater: Updater<T>, options: UpdateOptions<T> = {}) {
  check.checkOptions(options, UPDATE_CHECKS[kind]);
  checkCallback(kind, updater, 'update');
  const { bigint, onBadData } = options;
  // As JSON, so that an updater cannot change the caller's copy.
  const initial = options.initial === undefined ? undefined : stringify(options.initial, 'initial');
  const update = (bytes: Buffer | undefined, name: string) => {
    const open = (json: string) => new Document(Buffer.from(json), name, bigint);
    let file: Document | undefined;
    try {
      file = new Document(bytes ?? EMPTY, name, bigint);
      if (file.value === undefined && !initial) throw noValueError(name, bytes);
    } catch (error) {
      if (!onBadData || !hasCode(error, 'EBADDATA')) throw error;
      return then(onBadData(error as LockError, Buffer.from(bytes!)), (mended) => {
        return edit(updater, file ?? open(''), open(stringify(mended, 'the result of onBadData')));
      });
    }
    return edit(updater, file, file.value === undefined ? open(initial!) : file);
  };
  return toUpdate(path, options, update, checkSize);
}

function append(kind: Kind, path: Path, record: unknown, options?: WriteOptions) {
  const bytes = Buffer.from(`${stringify(record, 'the record')}\n`);
  return toAppend(kind, path, { bytes, ownLine: true }, options);
}

/** Appends `record` as one line of JSON, on a line of its own even after a torn one. */
export async function appendJson(path: Path, record: unknown, options?: WriteOptions) {
  await submit(append('async', path, record, options));
}

/** Like {@link appendJson}, but blocks the thread. */
export function appendJsonSync(path: Path, record: unknown, options?: Blocking<WriteOptions>) {
  submitSync(append('blocking', path, record, options));
}

/**
 * Reads a JSON file under a shared lock. Comments and trailing commas are allowed. `initial` stands
 * in for a missing or empty file. Anything else that cannot be parsed exactly is `EBADDATA`.
 */
export function readJson<T = unknown>(path: Path, options?: ReadOptions<T>): Promise<T> {
  return runAsync(readValue('async', path, options));
}

/** Like {@link readJson}, but blocks the thread. */
export function readJsonSync<T = unknown>(
  path: Path,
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
  path: Path,
  update: (value: T) => T | Promise<T>,
  options?: UpdateOptions<T>,
): Promise<T> {
  return (await submit(change('async', path, update, options))) as T;
}

/** Like {@link updateJson}, but blocks the thread. `update` must not return a promise. */
export function updateJsonSync<T = unknown>(
  path: Path,
  update: (value: T) => T,
  options?: Blocking<WriteOptions> & JsonOptions<T, T>,
): T {
  return submitSync(change('blocking', path, update, options)) as T;
}
