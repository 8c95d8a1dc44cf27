// The parser for what JSON.parse refuses or rounds. It also says where and why a text is wrong.
import { startOfContent } from './encoding';
import { excerpt, ParseError } from './errors';
import { MAX_DEPTH } from './limits';
import { parseNumber } from './numbers';
import { createScanner, ScanError, type Scanner, Token } from './scanner';
import { type Members, setMember, type Value } from './value';

/**
 * A `record` is strict JSON. A `file` may have comments and trailing commas, or no value. So may a
 * `file to edit`, but no key twice, since an edit could not tell which of the two is meant.
 */
export type Dialect = 'record' | 'file' | 'file to edit';

export interface Parsed {
  value: Value | undefined;
  /** Where the value is in the text. */
  start: number;
  end: number;
  /** The end of each long array and object by its start, so that an edit can skip it unread. */
  ends: Map<number, number>;
}

const LONG = 256;
const TRUNCATED = 'it ends early, as if truncated';
const SCAN_ERRORS = {
  [ScanError.OpenComment]: 'a comment is never closed',
  [ScanError.OpenString]: 'a string is not closed on its line',
  [ScanError.BadNumber]: 'a number lacks its last digits',
  [ScanError.BadUnicodeEscape]:
    'a string has \\u without four hex digits (write \\\\ for a backslash)',
  [ScanError.BadEscape]: 'a string has an unknown escape (write \\\\ for a backslash)',
  [ScanError.ControlCharacter]: 'a string has a tab or another control character with no escape',
};

class Parser {
  readonly #text: string;
  readonly #dialect: Dialect;
  readonly #scanner: Scanner;
  readonly #ends = new Map<number, number>();

  constructor(text: string, dialect: Dialect) {
    this.#text = text;
    this.#dialect = dialect;
    // The scanner's own way of skipping trivia would hide a comment that is never closed.
    this.#scanner = createScanner(text, 'keep trivia');
    this.#scanner.setPosition(startOfContent(text));
  }

  parse(): Parsed {
    const first = this.#next();
    const start = this.#scanner.getTokenOffset();
    const isBlank = first === Token.End && this.#dialect !== 'record';
    const value = isBlank ? undefined : this.#value(first, 1);
    const end = this.#scanner.getPosition();
    if (this.#next() !== Token.End) throw this.#unexpected('the end');
    return { value, start, end, ends: this.#ends };
  }

  #next(): Token {
    for (;;) {
      const token = this.#scanner.scan();
      if (token === Token.Space || token === Token.LineBreak) continue;
      const error = this.#scanner.getTokenError();
      if (error !== ScanError.None) throw this.#badToken(error);
      if (token !== Token.LineComment && token !== Token.BlockComment) return token;
      if (this.#dialect === 'record') throw this.#error('JSON has no comments');
    }
  }

  #value(token: Token, depth: number): Value {
    switch (token) {
      case Token.String:
        return this.#scanner.getTokenValue();
      case Token.Number:
        return parseNumber(this.#scanner.getTokenValue(), this.#scanner.getTokenOffset());
      case Token.True:
        return true;
      case Token.False:
        return false;
      case Token.Null:
        return null;
      case Token.OpenBrace:
      case Token.OpenBracket: {
        if (depth > MAX_DEPTH) throw this.#error(`it is nested more than ${MAX_DEPTH} deep`);
        const start = this.#scanner.getTokenOffset();
        const value = token === Token.OpenBrace ? this.#object(depth) : this.#array(depth);
        const end = this.#scanner.getPosition();
        if (end - start > LONG) this.#ends.set(start, end);
        return value;
      }
      default:
        throw this.#unexpected('a value');
    }
  }

  #array(depth: number): Value[] {
    const array = [];
    const close = Token.CloseBracket;
    for (let token = this.#next(); token !== close; token = this.#afterItem(close)) {
      array.push(this.#value(token, depth + 1));
    }
    return array;
  }

  #object(depth: number): Members {
    const object: Members = {};
    const close = Token.CloseBrace;
    for (let token = this.#next(); token !== close; token = this.#afterItem(close)) {
      if (token !== Token.String) throw this.#unexpected('a key in double quotes');
      const key = this.#scanner.getTokenValue();
      if (this.#dialect === 'file to edit' && Object.hasOwn(object, key)) {
        throw this.#error(`the key "${excerpt(key)}" appears twice`);
      }
      if (this.#next() !== Token.Colon) throw this.#unexpected('a colon');
      setMember(object, key, this.#value(this.#next(), depth + 1));
    }
    return object;
  }

  /** Returns the first token of the next item, or `close`. */
  #afterItem(close: Token): Token {
    const separator = this.#next();
    if (separator === close) return close;
    if (separator !== Token.Comma) {
      throw this.#unexpected(`a comma or "${close === Token.CloseBrace ? '}' : ']'}"`);
    }
    const comma = this.#scanner.getTokenOffset();
    const token = this.#next();
    if (token === close && this.#dialect === 'record') {
      throw new ParseError('JSON has no trailing commas', comma);
    }
    return token;
  }

  #error(cause: string): ParseError {
    return new ParseError(cause, this.#scanner.getTokenOffset());
  }

  #badToken(error: Exclude<ScanError, ScanError.None>): ParseError {
    const isCutOff = error === ScanError.OpenString || error === ScanError.BadNumber;
    if (isCutOff && this.#scanner.getPosition() >= this.#text.length) {
      return new ParseError(TRUNCATED, this.#text.length);
    }
    return this.#error(SCAN_ERRORS[error]);
  }

  #unexpected(expected: string): ParseError {
    const found = this.#text.slice(this.#scanner.getTokenOffset(), this.#scanner.getPosition());
    if (found === '') return this.#error(TRUNCATED);
    // A no-break space, for one, would look like a space in the message.
    const visible = excerpt(found).replace(/[\p{Zs}\p{Cf}](?<! )/gu, (character) => {
      return `<U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}>`;
    });
    const shown = found.startsWith('"') ? `the string ${visible}` : `"${visible}"`;
    return this.#error(`expected ${expected} but found ${shown}`);
  }
}

export function parse(text: string, dialect: Dialect): Parsed {
  return new Parser(text, dialect).parse();
}
