import { decode, encode, type Encoding, encodingOf } from './encoding';
import { asBadData } from './errors';
import { type Layout, layoutOf } from './layout';
import { MAX_JSON_BYTES, tooLarge } from './limits';
import { parseJson, parseRecord } from './read';
import { type Snapshot, snapshot } from './snapshot';
import { clone, hasBigint, type Value } from './value';

const RESULT = "the updater's result";

/** Indentation, escapes and UTF-16 seldom make a file this many times longer than its content. */
const GROWTH = 64;

/**
 * The content of a JSON file through a series of updates. It keeps the latest value, and makes the
 * text only when asked, so many updates cost one edit.
 */
export class JsonDocument {
  readonly #path: string;
  readonly #original: Buffer;
  readonly #encoding: Encoding;
  readonly #layout: Layout;
  readonly #keepsBigints: boolean;
  #latest: Snapshot | undefined;
  /** Undefined while the latest value has not been rendered. */
  #bytes: Buffer | undefined;
  #saved: Buffer;
  #isFirstRead = true;

  /** Throws EBADDATA for what cannot be updated. A missing file is given as an empty one. */
  constructor(bytes: Buffer, path: string) {
    this.#path = path;
    this.#original = this.#bytes = this.#saved = bytes;
    this.#encoding = encodingOf(bytes);
    let text = '';
    try {
      text = decode(bytes, this.#encoding);
      this.#layout = layoutOf(text);
      this.#keepsBigints = 'toJSON' in BigInt.prototype && hasBigint(this.#layout.value);
    } catch (error) {
      throw asBadData(error, path, text);
    }
  }

  /** Whether there is no value yet. */
  get isBlank(): boolean {
    return !this.#latest && this.#layout.value === undefined;
  }

  /** Whether `toBytes()` differs from the bytes last given or saved. */
  get changed(): boolean {
    return !this.toBytes().equals(this.#saved);
  }

  /** A rough length, to bound a batch. */
  get size(): number {
    return Math.max(this.#original.length, this.#latest?.minLength ?? 0);
  }

  /** A copy of the value for the caller to change. While there is none, `initial` is parsed. */
  read(initial?: string): unknown {
    if (this.#latest) return clone(this.#latest.value);
    if (this.isBlank) return initial === undefined ? undefined : parseRecord(initial);
    const { value, isSpare } = this.#layout;
    if (!isSpare) return clone(value as Value);
    // The one update of most batches needs no copy. Another read follows only a failed updater.
    if (!this.#isFirstRead) return parseJson(this.#original, this.#path);
    this.#isFirstRead = false;
    return value;
  }

  /** Takes the value as it is now. If this throws, the document is unchanged. */
  update(value: unknown): void {
    const updated = snapshot(value, RESULT, this.#keepsBigints);
    // A result that may be too large is rendered now, so that it fails alone and not with its batch.
    const mayBeTooLarge = this.#original.length + updated.minLength * GROWTH > MAX_JSON_BYTES;
    this.#bytes = mayBeTooLarge ? this.#render(updated) : undefined;
    this.#latest = updated;
  }

  /** Whether it has nothing unsaved, and its layout does not rest on the text that it began with. */
  get isReusable(): boolean {
    return this.#layout.isSpare && this.#bytes === this.#saved;
  }

  wasSavedAs(bytes: Buffer): boolean {
    return this.#saved.equals(bytes);
  }

  markSaved(): void {
    this.#saved = this.toBytes();
  }

  toBytes(): Buffer {
    return (this.#bytes ??= this.#render(this.#latest!));
  }

  #render(updated: Snapshot): Buffer {
    const bytes = encode(this.#layout.render(updated), this.#encoding);
    if (bytes.length > MAX_JSON_BYTES) throw tooLarge(RESULT);
    return bytes;
  }
}
