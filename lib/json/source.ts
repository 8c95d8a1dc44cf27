// Where things are in a text that has been parsed. Only what an edit enters is looked at again.
import { type Comments, type Gap, hasLineBreak, lastLine, readGap } from './gap';
import { createScanner, type Scanner, Token } from './scanner';

const LONG_GAP = 256;
const KEPT_GAPS = 1000;

const opens = (token: Token) => token === Token.OpenBrace || token === Token.OpenBracket;
const closes = (token: Token) => token === Token.CloseBrace || token === Token.CloseBracket;

/** An array or object in the text. Its items are its elements or members. */
export class Container {
  /** Empty for an array. */
  readonly keys: string[] = [];
  readonly keyEnds: number[] = [];
  // Lists of numbers take far less memory than an object for each item of a long array.
  readonly starts: number[] = [];
  readonly valueStarts: number[];
  readonly ends: number[] = [];
  readonly isArray: boolean;
  end = 0;
  #longGaps: Map<number, Gap> | undefined;
  #indexes: Map<string, number> | undefined;

  constructor(
    readonly source: Source,
    readonly start: number,
  ) {
    this.isArray = source.text[start] === '[';
    this.valueStarts = this.isArray ? this.starts : [];
  }

  get length(): number {
    return this.starts.length;
  }

  indexOf(key: string): number | undefined {
    this.#indexes ??= new Map(this.keys.map((name, index) => [name, index]));
    return this.#indexes.get(key);
  }

  /** The text before item `index`, or with `length`, before the closing bracket. */
  gapText(index: number): string {
    const from = this.ends[index - 1] ?? this.start + 1;
    return this.source.text.slice(from, this.starts[index] ?? this.end - 1);
  }

  gap(index: number): Gap {
    const text = this.gapText(index);
    const isLast = index === this.length;
    if (text.length < LONG_GAP) return this.source.gap(text, isLast);
    // Looking it up by its text would read it all, once for each item that is added beside it.
    const gap = this.#longGaps?.get(index) ?? readGap(text, isLast);
    (this.#longGaps ??= new Map()).set(index, gap);
    return gap;
  }

  comments(index: number): Comments {
    const { beforeComma, afterComma } = this.gap(index + 1);
    return { leading: this.gap(index).leading, beforeComma, afterComma };
  }

  /** The indentation of an item that starts a line. */
  indent(index: number): string | undefined {
    const { space } = this.gap(index);
    return hasLineBreak(space) ? lastLine(space) : undefined;
  }

  valueText(index: number): string {
    return this.source.text.slice(this.valueStarts[index], this.ends[index]);
  }

  /** The item's value, if it is an array or object. */
  child(index: number): Container | undefined {
    const start = this.valueStarts[index];
    return start === undefined ? undefined : this.source.containerAt(start);
  }
}

export class Source {
  readonly #scanner: Scanner;
  readonly #ends: Map<number, number>;
  readonly #containers = new Map<number, Container>();
  readonly #gaps = new Map<string, Gap>();

  /** `ends` is the parser's. */
  constructor(
    readonly text: string,
    ends: Map<number, number>,
  ) {
    this.#scanner = createScanner(text, 'skip trivia');
    this.#ends = ends;
  }

  containerAt(start: number): Container | undefined {
    if (this.text[start] !== '[' && this.text[start] !== '{') return undefined;
    let container = this.#containers.get(start);
    if (!container) this.#containers.set(start, (container = this.#scan(start)));
    return container;
  }

  /** Most gaps of a file are one of a few texts, so each is read once. */
  gap(text: string, isLast: boolean): Gap {
    const key = isLast ? `${text}]` : text;
    let gap = this.#gaps.get(key);
    if (!gap) {
      if (this.#gaps.size === KEPT_GAPS) this.#gaps.clear();
      this.#gaps.set(key, (gap = readGap(text, isLast)));
    }
    return gap;
  }

  #scan(start: number): Container {
    const container = new Container(this, start);
    const scanner = this.#scanner;
    scanner.setPosition(start + 1);
    for (let token = scanner.scan(); !closes(token); token = scanner.scan()) {
      if (token === Token.Comma) continue;
      container.starts.push(scanner.getTokenOffset());
      if (!container.isArray) {
        container.keys.push(scanner.getTokenValue());
        container.keyEnds.push(scanner.getPosition());
        scanner.scan(); // The colon.
        token = scanner.scan();
        container.valueStarts.push(scanner.getTokenOffset());
      }
      if (opens(token)) this.#skipContainer();
      container.ends.push(scanner.getPosition());
    }
    container.end = scanner.getPosition();
    return container;
  }

  #skipContainer(): void {
    const end = this.#ends.get(this.#scanner.getTokenOffset());
    if (end !== undefined) return this.#scanner.setPosition(end);
    for (let depth = 1; depth > 0;) {
      const token = this.#scanner.scan();
      if (opens(token)) depth++;
      else if (closes(token)) depth--;
    }
  }
}
