// A stream, or another async iterable, that a caller has given as a file's new content.
import { AsyncResource } from 'node:async_hooks';
import { toBytes } from '../base/arguments';
import type { Scope } from '../lock';

/** What `replace` and `writeLocked` take. A stream is consumed in constant memory. */
export type FileContent = string | Uint8Array | AsyncIterable<string | Uint8Array>;
export type Content = Uint8Array | Source;

type Stream = AsyncIterable<unknown> & {
  on?(event: 'error', listener: () => void): void;
  destroy?(): void;
};

export class Source {
  /** Another caller's batch may read it, and that caller's async context must not show through. */
  readonly #context = new AsyncResource('fs-mutex source');
  #chunks: AsyncIterator<unknown> | undefined;

  constructor(private readonly stream: Stream) {
    // An error that comes before the first read would end the process. The iterator throws it too.
    stream.on?.('error', () => {});
  }

  /** Resolves with undefined at the end. */
  async next(scope?: Scope): Promise<Uint8Array | undefined> {
    const read = () => (this.#chunks ??= this.stream[Symbol.asyncIterator]()).next();
    const next = await this.#context.runInAsyncScope(() => (scope ? scope.run(read) : read()));
    return next.done ? undefined : toBytes(next.value, 'each chunk of the stream');
  }

  /** Does not wait, because a source that hangs must not hold up the failure. */
  close(): void {
    this.stream.destroy?.();
    Promise.resolve(this.#chunks?.return?.()).catch(() => {});
  }
}

/** Checks the argument `data` and calls `use` with it. As in `pipeline`, a failure ends a stream. */
export async function withContent(
  data: unknown,
  use: (content: Content) => Promise<unknown>,
): Promise<void> {
  const isStream = typeof (data as Stream | undefined)?.[Symbol.asyncIterator] === 'function';
  const content = isStream ? new Source(data as Stream) : toBytes(data);
  try {
    await use(content);
  } catch (error) {
    if (content instanceof Source) content.close();
    throw error;
  }
}
