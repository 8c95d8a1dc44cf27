// Joins stretches of the old text with new text, as bytes: a string of many pieces fills the heap.
import { encode, type Encoding } from './encoding';
import { MAX_JSON_BYTES, tooLarge } from './errors';

const CHUNK = 16 * 1024;

/** Lines that begin with `from` are to begin with `to` instead. */
type Shift = Record<'from' | 'to', string>;

export const shifted = (indent: string, { from, to }: Shift): string =>
  indent.startsWith(from) ? to + indent.slice(from.length) : indent;

export function reindent(text: string, shift: Shift): string {
  if (shift.from === shift.to) return text;
  return text.replace(/(?<=[\r\n])[ \t]*(?![ \t\r\n])/g, (indent) => shifted(indent, shift));
}

export class Output {
  /** Before it is changed, a `write` must end the stretch that is being copied. */
  shift: Shift = { from: '', to: '' };
  readonly #chunks: Buffer[] = [];
  #size = 0;
  #pending = '';
  #from = 0;
  #to = 0;

  constructor(
    private readonly old: string,
    private readonly encoding: Encoding,
  ) {}

  /** Stretches that follow each other are copied as one. */
  copy(from: number, to: number): void {
    if (from !== this.#to) {
      this.write('');
      this.#from = from;
    }
    this.#to = to;
  }

  write(text: string): void {
    while (this.#from < this.#to) {
      // A regular expression keeps all its matches on the heap, so it gets a few lines at a time.
      const stretch = this.old.slice(this.#from, this.#to);
      const lineEnd = stretch.length > CHUNK ? stretch.slice(CHUNK).search(/\S[\r\n]/) : -1;
      const lines = lineEnd < 0 ? stretch : stretch.slice(0, CHUNK + lineEnd + 1);
      this.#from += lines.length;
      this.#add(lines);
    }
    this.#add(text);
  }

  finish(): Buffer {
    this.write('');
    return Buffer.concat([...this.#chunks, encode([this.#pending], this.encoding)]);
  }

  #add(text: string): void {
    text = reindent(text, this.shift);
    if (this.#pending.length + text.length < CHUNK) return void (this.#pending += text);
    const chunk = encode([this.#pending, text], this.encoding);
    if ((this.#size += chunk.length) > MAX_JSON_BYTES) throw tooLarge('the new text');
    this.#chunks.push(chunk);
    this.#pending = '';
  }
}
