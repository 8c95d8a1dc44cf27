// What a batch of updates does with its locked file: read, run each edit on the result of the one
// before, and save once. An edit goes from bytes to bytes, so a batch changes no result.
import { AsyncResource } from 'node:async_hooks';
import type { Path } from '../base/arguments';
import { systemError } from '../base/errors';
import { awaitResult, isBlocking, isThenable, type Steps } from '../base/steps';
import { clearImmediate, setImmediate } from '../base/timers';
import type { SizeCheck } from '../hold';
import type { Scope } from '../lock';
import type { WriteOptions } from './options';
import { type Batch, type Outcome, toRequest, type WriteRequest } from './write-queue';

const EMPTY = Buffer.alloc(0);

/** The file's new content, and what the updater has returned. */
type Edited = { bytes: Buffer; value: unknown };

/** Decodes the content, which is undefined if there is no file, calls the updater, and encodes. */
type Edit = (bytes: Buffer | undefined, path: string) => Edited | PromiseLike<Edited>;

interface Update {
  readonly edit: Edit;
  readonly checkSize: SizeCheck | undefined;
  /** Another caller's batch may run it, and that caller's async context must not show through. */
  readonly context: AsyncResource;
}

export function toUpdate(path: Path, options: WriteOptions, edit: Edit, checkSize?: SizeCheck) {
  const context = new AsyncResource('fs-mutex update');
  return toRequest(commitUpdates, { edit, checkSize, context }, path, options);
}

/** Goes on at once unless the caller's function has returned a promise. */
export function then<T, R>(value: T | PromiseLike<T>, next: (value: T) => R | PromiseLike<R>) {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

export function noInitialError(path: string): Error {
  const text = 'no such file or directory, and no `initial` was given';
  return systemError('ENOENT', 'open', path, text);
}

/** Whether the promise settles before the event loop turns, and so waits for nothing. */
function settlesAtOnce(promise: PromiseLike<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const immediate = setImmediate(resolve, false);
    const settled = () => {
      clearImmediate(immediate);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

class Updates {
  /** Set by an updater that has to wait, which ends the batch. */
  ended = false;
  /** What the file has. */
  #saved: Buffer | undefined;
  /** Those that have been made in memory only. */
  readonly #unsaved: { request: WriteRequest<Update>; value: unknown }[] = [];

  constructor(
    private readonly batch: Batch<Update>,
    public bytes: Buffer | undefined,
  ) {
    this.#saved = bytes;
  }

  *apply(request: WriteRequest<Update>, scope: Scope | undefined): Steps<void> {
    const { context, edit } = request.input;
    const run = () => edit(this.bytes, this.batch.file.path);
    const result = context.runInAsyncScope(() => (scope ? scope.run(run) : run()));
    const mayWait = isThenable(result) && !(yield* isBlocking());
    if (mayWait && !(yield* awaitResult(settlesAtOnce(result)))) {
      // Those ahead do not wait for it, and it may be waiting for them.
      this.ended = true;
      request.outcome = yield* this.save();
      this.batch.report();
    }
    const { bytes, value } = yield* awaitResult(result);
    if (request.outcome) return;
    this.bytes = bytes;
    this.#unsaved.push({ request, value });
  }

  /** Gives the unsaved requests their outcome, and returns it if it is a failure. */
  *save(): Steps<Outcome | undefined> {
    const { batch, bytes } = this;
    if (!bytes || this.#unsaved.length === 0) return undefined;
    let failure: Outcome | undefined;
    try {
      // Leaving the file alone is a decision too, and must not rest on content that is gone.
      if (this.#saved?.equals(bytes)) yield* batch.file.verify(bytes);
      else if (!(yield* batch.save(bytes, this.#saved ?? EMPTY))) failure = 'again';
      this.#saved = bytes;
    } catch (error) {
      failure = { error };
    }
    for (const { request, value } of this.#unsaved.splice(0))
      request.outcome = failure ?? { value };
    return failure;
  }
}

function* commitUpdates(batch: Batch<Update>): Steps<void> {
  const { file, first } = batch;
  const { checkSize } = first.input;
  const updates = new Updates(batch, yield* file.read(checkSize));
  const alike = (next: Update) => next.checkSize === checkSize;
  for (let work = 0, request: typeof first | undefined = first; request;) {
    const scope = file.enter();
    try {
      yield* updates.apply(request, scope);
    } catch (error) {
      request.outcome ??= { error };
    }
    scope?.settle();
    request = updates.ended ? undefined : batch.take((work += updates.bytes?.length ?? 0), alike);
  }
  yield* updates.save();
}
