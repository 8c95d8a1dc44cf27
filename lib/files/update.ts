// What a batch of updates does with its locked file: read, run each updater on the result of the
// one before, and save once. A Codec stands between the file's bytes and the updaters' values.
import { AsyncResource } from 'node:async_hooks';
import { systemError } from '../base/errors';
import { awaitResult, isBlocking, isThenable, type Steps } from '../base/steps';
import { clearImmediate, setImmediate } from '../base/timers';
import type { Batch, Outcome, Request } from './write-queue';
import { save } from './writers';

const EMPTY = Buffer.alloc(0);

/** A file's content in memory, through the updates of one batch. Each has its own `options`. */
export interface Draft<Options> {
  /** A rough length, to bound a batch. */
  readonly size: number;
  /** The value to call an updater with, which it may change. */
  read(options: Options): unknown;
  /** Takes what the updater has returned for `given`. If this throws, the draft is unchanged. */
  write(value: unknown, given: unknown, options: Options): void;
  toBytes(): Buffer;
}

export interface Codec<Options> {
  /** Can refuse a file before it is read, by throwing. */
  checkSize?(size: number, path: string): void;
  /** `bytes` is undefined if the file is missing. */
  open(bytes: Buffer | undefined, path: string): Draft<Options>;
}

export class Update<Options> {
  /** Another caller's batch may run it, and that caller's async context must not show through. */
  readonly context = new AsyncResource('fs-mutex update');

  constructor(
    readonly codec: Codec<Options>,
    readonly updater: (value: never) => unknown,
    readonly options: Options,
  ) {}
}

export function noInitialError(path: string): Error {
  const text = 'no such file or directory, and no `initial` was given';
  return systemError('ENOENT', 'open', path, text);
}

/** Whether the promise settles before the event loop turns, and so waits for nothing. */
function settlesAtOnce(promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const immediate = setImmediate(resolve, false);
    const settled = () => {
      clearImmediate(immediate);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

class Updates<Options> {
  /** Set by an updater that has to wait, which ends the batch. */
  ended = false;
  /** Those that have been made in memory only. */
  readonly #unsaved: { request: Request<Update<Options>>; value: unknown }[] = [];

  constructor(
    private readonly batch: Batch<Update<Options>>,
    private readonly draft: Draft<Options>,
    /** What the file has. */
    private saved: Buffer | undefined,
  ) {}

  *apply(request: Request<Update<Options>>, run: <T>(call: () => T) => T): Steps<void> {
    const { context, updater, options } = request.input;
    const given = this.draft.read(options);
    let value = context.runInAsyncScope(() => run(() => updater(given as never)));
    if (isThenable(value)) {
      const promise = Promise.resolve(value);
      if (!(yield* isBlocking()) && !(yield* awaitResult(settlesAtOnce(promise)))) {
        // Those ahead do not wait for it, and it may be waiting for them.
        this.ended = true;
        request.outcome = yield* this.save();
        this.batch.report();
      }
      value = yield* awaitResult(promise);
    }
    if (request.outcome) return;
    this.draft.write(value, given, options);
    this.#unsaved.push({ request, value });
  }

  /** Gives the unsaved requests their outcome, and returns it if it is a failure. */
  *save(): Steps<Outcome | undefined> {
    if (this.#unsaved.length === 0) return undefined;
    let failure: Outcome | undefined;
    try {
      const bytes = this.draft.toBytes();
      // Leaving the file alone is a decision too, and must not rest on content that is gone.
      if (this.saved?.equals(bytes)) yield* this.batch.file.verify(bytes);
      else if (!(yield* save(this.batch, bytes, this.saved ?? EMPTY))) failure = 'again';
      this.saved = bytes;
    } catch (error) {
      failure = { error };
    }
    for (const { request, value } of this.#unsaved.splice(0))
      request.outcome = failure ?? { value };
    return failure;
  }
}

export function* commitUpdates<Options>(batch: Batch<Update<Options>>): Steps<void> {
  const { file, first } = batch;
  const { codec } = first.input;
  const bytes = file.exists
    ? yield* file.read((size) => codec.checkSize?.(size, file.path))
    : undefined;
  const draft = codec.open(bytes, file.path);
  const updates = new Updates(batch, draft, bytes);
  const sameCodec = (next: Update<Options>) => next.codec === codec;
  for (let work = 0, request: typeof first | undefined = first; request;) {
    const current: typeof first = request;
    try {
      yield* file.runCallback((run) => updates.apply(current, run));
    } catch (error) {
      current.outcome ??= { error };
    }
    request = updates.ended ? undefined : batch.take((work += draft.size), sameCodec);
  }
  yield* updates.save();
}
