// A gap is the text between two items of an array or object, or between an item and a bracket.
// This file decides whose each comment in it is:
//
//     "a": 1 /* beforeComma */, // afterComma
//     // detached: by a blank line or a closing bracket below, or as commented-out JSON
//
//     // leading
//     "b": 2
//
// The first two are a's and the last is b's. A detached comment is nobody's, and is never removed.
import { createScanner, Token } from './scanner';

/** What travels with an item. Each part includes the white space between it and the item. */
export interface Comments {
  leading: string;
  beforeComma: string;
  afterComma: string;
}

export const NO_COMMENTS: Comments = { leading: '', beforeComma: '', afterComma: '' };

export interface Gap extends Comments {
  hasComma: boolean;
  /** Where the comma starts the next item's line: the comma and the spaces after it. */
  commaFirst: string;
  detached: string;
  /** The white space before the next item, its leading comments, or the closing bracket. */
  space: string;
}

interface Piece {
  token: Token;
  text: string;
}

export const hasLineBreak = (text: string): boolean => /[\r\n]/.test(text);

/** What follows the last line break. */
export const lastLine = (text: string): string =>
  text.slice(Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r')) + 1);

const isComma = ({ token }: Piece) => token === Token.Comma;
const isBreak = ({ token }: Piece) => token === Token.LineBreak;
const isComment = ({ token }: Piece) => token === Token.LineComment || token === Token.BlockComment;
const join = (pieces: Piece[]) => pieces.map(({ text }) => text).join('');

function split(text: string): Piece[] {
  const scanner = createScanner(text, 'keep trivia');
  const pieces = [];
  for (let token = scanner.scan(); token !== Token.End; token = scanner.scan()) {
    pieces.push({ token, text: text.slice(scanner.getTokenOffset(), scanner.getPosition()) });
  }
  return pieces;
}

/** Takes out a comma that is not on the line of the item before. Returns it if it starts a line. */
function takeLateComma(pieces: Piece[]): string {
  const comma = pieces.findIndex(isComma);
  if (comma < 0) return '';
  const startsLine = pieces.findLastIndex(isBreak) < comma;
  const count = startsLine && pieces[comma + 1]?.token === Token.Space ? 2 : 1;
  const taken = join(pieces.splice(comma, count));
  return startsLine ? taken : '';
}

/** Such as `// "outDir": "dist",` or `// },`, which say nothing about the item below. */
const COMMENTED_OUT = /^\/\/\s*(?:"[^"]*"\s*(?:[:,]|$)|[\]}],?\s*$)/;

/** The number of pieces up to the last comment that is not about the next item. */
function detachedLength(pieces: Piece[]): number {
  let breaks = 0;
  for (let index = pieces.length - 1; index >= 0; index--) {
    const piece = pieces[index]!;
    if (isBreak(piece)) breaks++;
    if (!isComment(piece)) continue;
    if (breaks > 1 || COMMENTED_OUT.test(piece.text)) return index + 1;
    breaks = 0;
  }
  return 0;
}

export function readGap(text: string, isLast: boolean): Gap {
  const pieces = split(text);
  const comma = pieces.findIndex(isComma);
  const firstBreak = pieces.findIndex(isBreak);

  // The item before has the rest of its line. If the next is on that line too, the comma parts them.
  let end = firstBreak >= 0 ? firstBreak : isLast ? pieces.length : comma + 1;
  if (pieces[end - 1]?.token === Token.Space) end--;
  const trailing = pieces.splice(0, end);
  // With no comma, comments that end a line will go after one that is added.
  const parting = comma >= 0 && comma < end ? comma : firstBreak >= 0 ? -1 : end;
  const beforeComma = join(trailing.slice(0, Math.max(parting, 0)));
  const afterComma = join(trailing.slice(parting + 1));

  const commaFirst = takeLateComma(pieces);
  const loose = isLast ? pieces.findLastIndex(isComment) + 1 : detachedLength(pieces);
  const detached = join(pieces.splice(0, loose));
  const firstComment = pieces.findIndex(isComment);
  const leading = firstComment < 0 ? '' : join(pieces.splice(firstComment));
  const space = join(pieces);
  return { beforeComma, hasComma: comma >= 0, afterComma, detached, space, leading, commaFirst };
}

/** `lineBreak`, with its indentation, stands in for a `space` that would let a comment change hands. */
export function writeGap(gap: Gap, lineBreak: string): string {
  const { beforeComma, hasComma, afterComma, detached, leading } = gap;
  const commaFirst = hasComma ? gap.commaFirst : '';
  const comma = hasComma && !commaFirst ? `${beforeComma},` : beforeComma.trimEnd();
  const mustBreak = afterComma || detached || commaFirst || hasLineBreak(leading);
  const space = mustBreak && !hasLineBreak(gap.space) ? lineBreak : gap.space;
  return comma + afterComma + detached + space + leading + commaFirst;
}
