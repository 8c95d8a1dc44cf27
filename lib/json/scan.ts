// Checks the syntax of a text, and finds its items. It says where and why a text is wrong.
import { startOfContent } from './encoding';
import { excerpt, MAX_DEPTH, MAX_READ_DEPTH, ParseError } from './errors';
import { parseNumber } from './numbers';
import { NONE } from './tables';
import { Tree } from './tree';

/**
 * A `record` is strict JSON. A `file` may have comments and trailing commas, or no value. So may a
 * `file to edit`, but no key twice, since an edit could not tell which of the two is meant.
 */
export type Dialect = 'record' | 'file' | 'file to edit';

const SPACE = /[ \t\r\n]*/y;
const COMMENT = /\/\/[^\r\n]*|\/\*[^]*?\*\//y;
const PLAIN_TEXT = /[ !#-[\]-\uffff]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
/** Even a program that writes UTF-8 escapes line separators, and half of a surrogate pair. */
const NEEDLESS_ESCAPE = /\\u(?!00[0-7]|202[89]|d[89a-f](?!..\\ud[c-f]))/iy;
/** A word, or a number that is surely a safe one. */
const SIMPLE = /true|false|null|-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?![\d.eE])/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?(?![\d.eE])/y;
const SHORT_NUMBER = /-?\d+(?:\.|(?:\.\d+)?e[+-]?)(?![\w.+-])/iy;
/** The beginning of a word, a number or an escape, at the end of the text. */
const CUT_OFF =
  /(?:t|tru?|f|fal?|fals|n|nul?|-|-?(?:0|[1-9]\d*)(?:\.|(?:\.\d+)?[eE][+-]?)|\\(?:u[\da-fA-F]*)?)?$/y;
const TOKEN = /"[^"\r\n]*"?|[^ \t\r\n"/,:[\]{}]+|[^]?/y;

export class Scan {
  readonly tree: Tree;
  keys = 0;
  bigints = 0;
  /** Whether a string has a character beyond ASCII as an escape. */
  hasEscapes = false;
  /** A copy in UTF-16 for JSON.parse, if the text has comments, trailing commas or bigints. */
  strict: Buffer | undefined;

  /** Throws a ParseError. */
  constructor(
    readonly text: string,
    private readonly dialect: Dialect,
    private readonly prefersBigint = false,
  ) {
    const tree = (this.tree = new Tree(text));
    const maxDepth = dialect === 'file to edit' ? MAX_DEPTH : MAX_READ_DEPTH;
    let at = this.#space(startOfContent(text));
    if (at === text.length && dialect !== 'record') return;
    for (let parent = NONE, closer = '', depth = 0; ;) {
      let item = tree.add(parent, at, (at = closer === '}' ? this.#key(at) : at));
      if (tree.isCollection(item)) {
        if (++depth > maxDepth) throw new ParseError(`it is nested more than ${maxDepth} deep`, at);
        closer = text[at] === '[' ? ']' : '}';
        at = this.#space(at + 1);
        if (text[at] !== closer) {
          parent = item;
          continue;
        }
      } else at = this.#scalar(at, item);

      // This loop ends the item, and each one around it whose closing bracket follows.
      do {
        const brackets = tree.isCollection(item) ? 1 : 0;
        depth -= brackets;
        tree.end[item] = at += brackets;
        tree.next[item] = tree.count;
        at = this.#space(at);
        item = parent = tree.parent[item]!;
        if (parent === NONE && at === text.length) return;
        if (parent === NONE) throw this.#unexpected(at, 'the end');
        closer = tree.kind(parent) === '[' ? ']' : '}';
        if (text[at] !== closer) at = this.#comma(at, closer);
      } while (text[at] === closer);
    }
  }

  // Each of these methods takes the index of what it is named after, and returns the one after it.

  #key(at: number): number {
    if (this.text[at] !== '"') throw this.#unexpected(at, 'a key in double quotes');
    this.keys++;
    at = this.#space(this.#string(at));
    if (this.text[at] !== ':') throw this.#unexpected(at, 'a colon');
    return this.#space(at + 1);
  }

  #comma(at: number, closer: string): number {
    if (this.text[at] !== ',') throw this.#unexpected(at, `a comma or "${closer}"`);
    const next = this.#space(at + 1);
    if (this.text[next] === closer) this.#extra(at, at + 1, 'trailing commas');
    return next;
  }

  #space(at: number): number {
    for (;;) {
      if (this.text.charCodeAt(at) <= 0x20) at = this.#match(SPACE, at);
      if (this.text[at] !== '/') return at;
      const end = this.#match(COMMENT, at);
      if (end === NONE && this.text[at + 1] !== '*') return at;
      if (end === NONE) throw new ParseError('a comment is never closed', at);
      this.#extra(at, (at = end), 'comments');
    }
  }

  #scalar(at: number, item: number): number {
    if (this.text[at] === '"') return this.#string(at);
    let end = this.#match(SIMPLE, at);
    if (end !== NONE) return end;
    if ((end = this.#match(NUMBER, at)) === NONE) {
      const isShort = this.#match(SHORT_NUMBER, at) !== NONE;
      throw this.#badToken(at, isShort ? 'a number lacks its last digits' : undefined);
    }
    if (typeof parseNumber(this.text.slice(at, end), this.prefersBigint, at) === 'bigint') {
      // No valid text has an infinity, and this is no longer than the digits.
      this.#replace(at, end, `[1e999,${item}]`);
      this.bigints++;
    }
    return end;
  }

  #string(start: number): number {
    for (let at = start + 1, end; ; at = end) {
      const char = this.text[(at = this.#match(PLAIN_TEXT, at))];
      if (char === '"') return at + 1;
      this.hasEscapes ||= this.#match(NEEDLESS_ESCAPE, at) !== NONE;
      if ((end = this.#match(ESCAPE, at)) !== NONE) continue;
      const kind = this.text[at + 1] === 'u' ? '\\u without four hex digits' : 'an unknown escape';
      let fault = 'has a tab or another control character with no escape';
      if (char === '\\') fault = `has ${kind} (write \\\\ for a backslash)`;
      if (char === '\r' || char === '\n') fault = 'is not closed on its line';
      throw this.#badToken(at, `a string ${fault}`, start);
    }
  }

  #match(pattern: RegExp, at: number): number {
    pattern.lastIndex = at;
    return pattern.test(this.text) ? pattern.lastIndex : NONE;
  }

  #extra(start: number, end: number, kind: string): void {
    if (this.dialect === 'record') throw new ParseError(`JSON has no ${kind}`, start);
    this.#replace(start, end, '');
  }

  #replace(start: number, end: number, replacement: string): void {
    this.strict ??= Buffer.from(this.text, 'utf16le');
    this.strict.fill(' ', 2 * start, 2 * end, 'utf16le').write(replacement, 2 * start, 'utf16le');
  }

  #badToken(at: number, cause?: string, start = at): ParseError {
    const isCutOff = this.#match(CUT_OFF, at) !== NONE && (start < at || this.text[at] !== '\\');
    if (isCutOff) return this.#unexpected(this.text.length, '');
    return cause ? new ParseError(cause, start) : this.#unexpected(at, 'a value');
  }

  #unexpected(at: number, expected: string): ParseError {
    const found = this.text.slice(at, this.#match(TOKEN, at));
    if (found === '') return new ParseError('it ends early, as if truncated', at);
    // A no-break space, for one, would look like a space in the message.
    const visible = excerpt(found).replace(/[\p{Zs}\p{Cf}](?<! )/gu, (character) => {
      return `<U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}>`;
    });
    const shown = found.startsWith('"') ? `the string ${visible}` : `"${visible}"`;
    return new ParseError(`expected ${expected} but found ${shown}`, at);
  }
}
