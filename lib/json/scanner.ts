// jsonc-parser's scanner, loaded when a text first needs it. See also scripts/compile.js.
import type * as Jsonc from 'jsonc-parser';

// The library declares these as const enums, which a bundler cannot read.
export enum Token {
  OpenBrace = 1,
  CloseBrace,
  OpenBracket,
  CloseBracket,
  Comma,
  Colon,
  Null,
  True,
  False,
  String,
  Number,
  LineComment,
  BlockComment,
  LineBreak,
  Space,
  Unknown,
  End,
}

export enum ScanError {
  None,
  OpenComment,
  OpenString,
  BadNumber,
  BadUnicodeEscape,
  BadEscape,
  ControlCharacter,
}

export interface Scanner {
  scan(): Token;
  setPosition(index: number): void;
  /** Where the last token ends. */
  getPosition(): number;
  getTokenOffset(): number;
  getTokenValue(): string;
  getTokenError(): ScanError;
}

let library: Pick<typeof Jsonc, 'createScanner'> | undefined;

export function loadScanner(): Pick<typeof Jsonc, 'createScanner'> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return (library ??= require('jsonc-parser') as typeof Jsonc);
}

export function createScanner(text: string, trivia: 'skip trivia' | 'keep trivia'): Scanner {
  return loadScanner().createScanner(text, trivia === 'skip trivia') as unknown as Scanner;
}
