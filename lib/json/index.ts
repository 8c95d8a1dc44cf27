// JSON files as people save them, with no I/O.
import { MAX_JSON_BYTES, parseFile, stringify, type Style, toFileBytes } from './text';

export { badData, MAX_JSON_BYTES, stringify } from './text';

/** Returns undefined for a file that is empty or blank. */
export function parseJson(bytes: Buffer, path: string): unknown {
  return parseFile(bytes, path, false).value;
}

/** One record of a log. Throws a SyntaxError whose message is the cause. */
export function parseLine(bytes: Buffer): unknown {
  return JSON.parse(bytes.toString());
}

/** The content of a JSON file through a series of updates. */
export class JsonDocument {
  readonly #style: Style;
  #text: string;
  #saved: Buffer;
  #unread: unknown;

  constructor(bytes: Buffer, path: string) {
    const { text, style, value } = parseFile(bytes, path, true);
    this.#text = text;
    this.#style = style;
    this.#unread = value;
    this.#saved = bytes;
  }

  get isBlank(): boolean {
    return this.#text === '';
  }

  get changed(): boolean {
    return !this.isBlank && !this.toBytes().equals(this.#saved);
  }

  get size(): number {
    return this.#text.length;
  }

  read(initial?: string): unknown {
    const source = this.#text || initial;
    const value = this.#unread ?? (source && (JSON.parse(source) as unknown));
    this.#unread = undefined;
    return value;
  }

  update(value: unknown): void {
    const next = stringify(value, "the updater's result", this.#style.indent);
    // No character takes more than four bytes.
    if (
      next.length * 4 > MAX_JSON_BYTES &&
      toFileBytes(next, this.#style).length > MAX_JSON_BYTES
    ) {
      throw new RangeError(`the updater's result is larger than ${MAX_JSON_BYTES >> 20} MiB`);
    }
    this.#text = next;
    this.#unread = undefined;
  }

  markSaved(): void {
    this.#saved = this.toBytes();
  }

  toBytes(): Buffer {
    return toFileBytes(this.#text, this.#style);
  }
}
