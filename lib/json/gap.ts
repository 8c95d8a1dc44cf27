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
import type { Tree } from './tree';

/** Each comment comes with the white space between it and its item. */
export const NO_GAP = {
  beforeComma: '',
  hasComma: false,
  afterComma: '',
  detached: '',
  /** The white space before the next item, its leading comments, or the closing bracket. */
  space: '',
  leading: '',
  /** Where the comma starts the next item's line: the comma and the spaces after it. */
  commaFirst: '',
};

export type Gap = typeof NO_GAP;

export const hasLineBreak = (text: string): boolean => /[\r\n]/.test(text);

/** What follows the last line break. */
export const lastLine = (text: string): string =>
  text.slice(Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r')) + 1);

/** Finds a comment or a comma, and the white space after it. */
const PIECE = /(\/\/[^\r\n]*|\/\*[^]*?\*\/|,|^)(\s*)/g;

/** Such as `// "outDir": "dist",` or `// 8080,`. A block needs a comma or colon, or it is a label. */
const COMMENTED_OUT =
  /^\/(?:\/|\*(?=[^]*[,:]))\s*(?:"[^"]*"\s*[:,]|(?:(?:"(?:[^"\\]|\\.)*(?:"|$)|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?(?![\w.-])|true|false|null|[[\]{},:])\s*)+(?:$|\/[/*]|\*\/))/;

export const lineBreaksIn = (space: string): number => space.split(/\r\n?|\n/, 9).length - 1;

function readGap(text: string, isLast: boolean): Gap {
  let [comma, firstBreak, lastBreak, detachedEnd, lastEnd] = [-1, -1, -1, 0, 0];
  // The space in front makes a first match that has no piece, whatever the gap begins with.
  for (const { 1: piece = '', 2: space = '', index } of ` ${text}`.matchAll(PIECE)) {
    const isApart = isLast || lineBreaksIn(space) > 1;
    lastEnd = Math.max(index - 1 + piece.length, 0);
    if (piece === ',') comma = lastEnd - 1;
    else if (isApart || COMMENTED_OUT.test(piece.slice(0, 1000))) detachedEnd = lastEnd;
    if (hasLineBreak(space)) lastBreak = lastEnd;
    if (firstBreak < 0) firstBreak = lastBreak;
  }
  // The item before has the rest of its line. If the next is on that line too, the comma parts them.
  const end = firstBreak >= 0 ? firstBreak : isLast ? lastEnd : comma + 1;
  const isLate = comma >= end;
  // With no comma, comments that end a line will go after one that is added.
  const parting = comma >= 0 && !isLate ? comma : firstBreak >= 0 ? -1 : end;
  const commaFirst = isLate && lastBreak <= comma ? /^,[ \t]*/.exec(text.slice(comma))![0] : '';
  const withoutComma = (from: number, to: number) => {
    if (comma < from || comma >= to) return text.slice(from, to);
    return text.slice(from, comma) + text.slice(comma + (commaFirst.length || 1), to);
  };
  detachedEnd = Math.max(detachedEnd, end);
  const rest = withoutComma(detachedEnd, text.length);
  const leading = rest.trimStart();
  return {
    beforeComma: text.slice(0, Math.max(parting, 0)),
    hasComma: comma >= 0,
    afterComma: text.slice(parting + 1, end),
    detached: withoutComma(end, detachedEnd),
    space: rest.slice(0, rest.length - leading.length),
    leading,
    commaFirst,
  };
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

/** The gaps of a text. Most are one of a few texts, each of which is read once. */
export class Gaps {
  readonly #known = new Map<string | number, Gap>();

  constructor(readonly tree: Tree) {}

  /** The gap before an item of `parent`, or with `tree.next[parent]!`, before its closing bracket. */
  before(item: number, parent = this.tree.parent[item]!): Gap {
    const { tree } = this;
    const parents = tree.parent;
    let previous = item - 1;
    while (previous !== parent && parents[previous] !== parent) previous = parents[previous]!;
    const from = previous === parent ? tree.valueStart[parent]! + 1 : tree.end[previous]!;
    const isLast = item === tree.next[parent]!;
    const to = isLast ? tree.end[parent]! - 1 : tree.start[item]!;
    // To look a long one up by its text would read it all, for each item that is added beside it.
    const key = to - from > 256 ? from : tree.text.slice(from, isLast ? to + 1 : to);
    let gap = this.#known.get(key);
    if (!gap) {
      if (this.#known.size === 1000) this.#known.clear();
      this.#known.set(key, (gap = readGap(tree.text.slice(from, to), isLast)));
    }
    return gap;
  }

  /** The indentation of an item that starts a line. */
  indent(item: number): string | undefined {
    const space = item > 0 ? this.before(item).space : '';
    return hasLineBreak(space) ? lastLine(space) : undefined;
  }
}
