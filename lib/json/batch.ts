// The content of a JSON file through a batch of updates.
import { Document } from './document';
import { parseLine } from './read';

export class JsonDocument {
  readonly isReusable = false;
  #bytes: Buffer;
  #saved: Buffer;
  #unread: Document | undefined;
  #given: Document | undefined;

  constructor(
    bytes: Buffer,
    private readonly path: string,
  ) {
    this.#bytes = this.#saved = bytes;
    this.#unread = new Document(bytes, path);
  }

  get isBlank(): boolean {
    return (this.#unread ??= new Document(this.#bytes, this.path)).value === undefined;
  }

  get changed(): boolean {
    return !this.#bytes.equals(this.#saved);
  }

  get size(): number {
    return this.#bytes.length;
  }

  read(initial?: string): unknown {
    const { isBlank } = this;
    [this.#given, this.#unread] = [this.#unread, undefined];
    return isBlank && initial ? parseLine(Buffer.from(initial)) : this.#given?.value;
  }

  update(value: unknown): void {
    this.#bytes = (this.#given ?? new Document(this.#bytes, this.path)).write(value);
    this.#given = this.#unread = undefined;
  }

  wasSavedAs(bytes: Buffer): boolean {
    return this.#saved.equals(bytes);
  }

  markSaved(): void {
    this.#saved = this.#bytes;
  }

  toBytes(): Buffer {
    return this.#bytes;
  }
}

export function loadScanner(): void {}
