import type { Target } from '../backends';
import * as check from '../base/arguments';
import { sha256 } from '../base/hash';
import { runAsync, type Steps } from '../base/steps';
import { BRIEF } from '../files/turns';
import { withHold } from '../hold';
import { toPathTarget, Wait } from '../lock';

type Entry<T> = { digest: string; value: Promise<T> };

const asText = (content: Uint8Array) => Buffer.from(content).toString();

function* readContent(target: Target): Steps<Buffer> {
  const turn = yield* BRIEF.take(target.path);
  try {
    return yield* withHold(target, 'shared', new Wait(), (hold) => hold.readFile());
  } finally {
    turn.release();
  }
}

/**
 * Keeps what was made of each file's content for as long as that content stays the same. It reads
 * the file every time, under a shared lock, so it saves parsing and not I/O. It creates no files.
 */
export class FileCache<T = string> {
  /** The least recently used is first. */
  readonly #entries = new Map<string, Entry<T>>();
  readonly #maxEntries: number;

  /** `maxEntries` defaults to 1,000. */
  constructor(options: { maxEntries?: number | undefined } = {}) {
    const isLimit: check.Check = (limit, name) => limit === Infinity || check.isCount(limit, name);
    check.checkOptions(options, { maxEntries: isLimit });
    this.#maxEntries = options.maxEntries ?? 1000;
  }

  /**
   * Returns the value for the file's present content, calling `fetch` (by default, UTF-8 text)
   * only if there is none. Concurrent misses share one call, and a failed one is not kept.
   */
  async getOrFetch(path: string | URL, fetch?: (content: Buffer) => T | Promise<T>): Promise<T> {
    if (fetch !== undefined) check.isFunction(fetch, 'fetch');
    const target = toPathTarget(path, {}, 'read');
    const content = await runAsync(readContent(target));

    const digest = sha256(content);
    let entry = this.#entries.get(target.path);
    if (entry?.digest !== digest) {
      const value = Promise.resolve(content).then(fetch ?? (asText as () => T));
      const fetched = (entry = { digest, value });
      value.catch(() => this.#entries.get(target.path) === fetched && this.delete(target.path));
    }
    this.#keep(target.path, entry);
    return entry.value;
  }

  /** Records the value (by default, UTF-8 text) for this content. It does not write the file. */
  put(path: string | URL, content: string | Uint8Array, value?: T): void {
    const bytes = check.toBytes(content, 'content');
    const kept = Promise.resolve(value === undefined ? (asText(bytes) as T) : value);
    this.#keep(check.toPath(path), { digest: sha256(bytes), value: kept });
  }

  /** Forgets the file, and returns whether it was known. */
  delete(path: string | URL): boolean {
    return this.#entries.delete(check.toPath(path));
  }

  #keep(path: string, entry: Entry<T>): void {
    this.#entries.delete(path);
    this.#entries.set(path, entry);
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size <= this.#maxEntries) break;
      this.#entries.delete(oldest);
    }
  }
}
