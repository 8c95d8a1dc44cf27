// What a batch of appends, writes or updates does with its locked file.
import { isOnSmb } from '../backends/folders';
import { isDeepStrictEqual } from 'node:util';
import { ignoreErrors } from '../base/disk';
import { awaitResult, isThenable, perform, type Steps } from '../base/steps';
import { clearImmediate, setImmediate } from '../base/timers';
import {
  type Acquisition,
  checkUnchanged,
  type Content,
  io,
  replace,
  Source,
  syncFolderOf,
} from '../core';
import type { JsonDocument } from '../json';
import { missingError, noValueError, readJsonBytes } from './read';
import { keepDocument, openDocument } from './recent-document';
import type { SharedFile } from './shared-file';
import type { Batch, Request } from './write-queue';

const NEWLINE = Buffer.from('\n');
const EMPTY = Buffer.alloc(0);

function succeed<Input>(requests: Request<Input>[]): void {
  for (const request of requests) request.outcome = { value: undefined };
}

function* verifyGuard({ guard }: SharedFile): Steps<void> {
  if (guard) yield* io.verify(guard);
}

/** Throws ELOST if a lock is gone, or if the file no longer has what was read from it. */
function* verifyContent(file: SharedFile, expected: Uint8Array | undefined): Steps<void> {
  yield* verifyGuard(file);
  const { held, path } = file;
  if (held) yield* io.verify(held);
  if (held && expected) yield* io.reading(held, (open) => checkUnchanged(open, expected, path));
}

export interface Append {
  readonly bytes: Uint8Array;
  /** Whether it has to begin a line. */
  readonly ownLine: boolean;
}

export function* commitAppends(batch: Batch<Append>): Steps<void> {
  const { file, first } = batch;
  const { held } = file;
  if (!held) throw missingError(file.path);
  const size = yield* io.size(held);
  const last = Buffer.from(NEWLINE);
  if (size > 0) yield* io.read(held, last, size - 1);

  const pieces: Uint8Array[] = [];
  let total = 0;
  for (let request: typeof first | undefined = first; request; request = batch.take(total)) {
    const { bytes, ownLine } = request.input;
    // A writer that crashed may have left half a line.
    if (ownLine && (pieces.at(-1) ?? last).at(-1) !== NEWLINE[0]) pieces.push(NEWLINE);
    if (bytes.length > 0) pieces.push(bytes);
    total += bytes.length;
  }

  yield* verifyGuard(file);
  yield* io.write(held, Buffer.concat(pieces), size);
  try {
    if (first.fsync) yield* io.sync(held);
    if (first.fsync && size === 0) yield* syncFolderOf(file.target.path);
  } catch (error) {
    yield* ignoreErrors(takeBack(file, held, size));
    throw error;
  }
  succeed(batch.requests);
}

function* takeBack(file: SharedFile, held: Acquisition, size: number): Steps<void> {
  yield* verifyGuard(file);
  yield* io.truncate(held, size);
}

/** Returns false, and changes nothing, if `expected` was read from no file and there is one now. */
function* save<Input>(
  batch: Batch<Input>,
  content: Content,
  expected?: Uint8Array,
): Steps<boolean> {
  const { file } = batch;
  const { purpose, fsync } = batch.first;
  // Elsewhere a missing file is created whole, by way of a temporary one.
  if (purpose === 'overwrite' && !file.held && (yield* isOnSmb(file.target.path))) {
    yield* file.create();
    if (expected && file.held && (yield* io.size(file.held)) > 0) return false;
  }
  const { held } = file;
  if (purpose === 'replace' || !held) return yield* replace(file, content, { fsync, expected });

  yield* verifyContent(file, expected);
  yield* content instanceof Source ? overwriteFrom(held, content) : io.writeFile(held, content);
  if (fsync) yield* io.sync(held);
  return true;
}

function* overwriteFrom(held: Acquisition, source: Source): Steps<void> {
  const at = { cursor: 0 };
  for (let bytes; (bytes = yield* awaitResult(source.next()));) yield* io.write(held, bytes, at);
  yield* io.truncate(held, at.cursor);
}

export function* commitWrites(batch: Batch<Content>): Steps<void> {
  // Nobody could see the content of any but the last. A stream has to be consumed all the same.
  const isBytes = (content: Content) => !(content instanceof Source);
  let { input } = batch.first;
  for (let next; isBytes(input) && (next = batch.take(0, isBytes));) input = next.input;
  // If somebody else creates the file first, each call has its own limits for the wait that follows.
  const expected = batch.file.held || batch.requests.length === 1 ? undefined : EMPTY;
  if (yield* save(batch, input, expected)) succeed(batch.requests);
  else for (const request of batch.requests) request.outcome = 'again';
}

export interface Update {
  readonly update: (value: unknown) => unknown;
  /** As JSON, so that an updater cannot change the caller's copy. */
  readonly initial: string | undefined;
}

/** Whether the promise settles before the event loop turns, and so waits for nothing. */
function settlesAtOnce(promise: Promise<unknown>): Steps<boolean> {
  return perform({
    now: () => true,
    later(resolve) {
      const immediate = setImmediate(resolve, false);
      const settled = () => {
        clearImmediate(immediate);
        resolve(true);
      };
      promise.then(settled, settled);
    },
  });
}

/** The updates of one batch that have been made in memory, and have yet to be saved. */
class Unsaved {
  readonly document: JsonDocument;
  #updates: { request: Request<Update>; value: unknown }[] = [];

  constructor(
    private readonly batch: Batch<Update>,
    /** What the file has. */
    private saved: Buffer,
  ) {
    this.document = openDocument(saved, batch.file.path);
  }

  /** `given` is what the updater was called with. */
  add(request: Request<Update>, given: unknown, value: unknown): void {
    if (value === undefined) throw new TypeError('the updater must return the new value');
    const isSingle = typeof value !== 'object' && typeof given === 'object';
    if (isSingle && !isDeepStrictEqual(given, this.document.read(request.input.initial))) {
      throw new TypeError(
        `the updater changed its argument but returned a ${typeof value}, which would replace the ` +
          'whole file; write (value) => { …; return value; }',
      );
    }
    this.document.update(value);
    this.#updates.push({ request, value });
  }

  /** Settles their requests, and returns the outcome of a failure. */
  *save(): Steps<Request['outcome']> {
    const { document } = this;
    let failure: Request['outcome'];
    try {
      if (this.#updates.length > 0 && document.changed) {
        if (!(yield* save(this.batch, document.toBytes(), this.saved))) failure = 'again';
        this.saved = document.toBytes();
        document.markSaved();
      } else if (this.#updates.length > 0) {
        // Leaving the file alone is a decision too, and must not rest on content that is gone.
        yield* verifyContent(this.batch.file, this.saved);
      }
    } catch (error) {
      failure = { error };
    }
    for (const { request, value } of this.#updates.splice(0))
      request.outcome = failure ?? { value };
    return failure;
  }
}

export function* commitUpdates(batch: Batch<Update>): Steps<void> {
  const { file, first } = batch;
  const unsaved = new Unsaved(batch, (yield* readJsonBytes(file)) ?? EMPTY);
  const { document } = unsaved;
  let work = 0;
  for (let request: typeof first | undefined = first; request; request = batch.take(work)) {
    const { update, initial } = request.input;
    try {
      if (document.isBlank && initial === undefined) throw noValueError(file.path, !!file.held);
      const given = document.read(initial);
      let result = update(given);
      if (isThenable(result)) {
        const promise = Promise.resolve(result);
        if (!(yield* settlesAtOnce(promise))) {
          // Those ahead do not wait for it, and it may be waiting for them. It ends the batch.
          request.outcome = yield* unsaved.save();
          batch.report();
          work = Infinity;
        }
        result = yield* awaitResult(promise);
      }
      if (!request.outcome) unsaved.add(request, given, result);
    } catch (error) {
      request.outcome ??= { error };
    }
    work += document.size;
  }
  yield* unsaved.save();
  keepDocument(document, file.path);
}
