// Most files are laid out by JSON.stringify, and then its text of the new value is the smallest
// edit. What the old text has in common with that text is in this layout. So only the pieces that
// differ need a look, and a small change to a large file runs almost no JavaScript.
import { NO_INDEX, rankOf } from './tree';

/** A piece is what JSON.stringify puts on one line, with the white space after it. */
const PIECE =
  /(?:("(?:[^"\\]|\\.){0,999}")(: ?))?(?:("(?:[^"\\]|\\.){0,9999}"|[\w.+-]+|\[]|{})|([[{])|[\]}])(,?)(\s*)/y;
/** Neither can be inside a string, where a quote has a backslash and a line cannot break. */
const PIECE_START = /(?=\S)(?<=[\r\n][ \t]*)|(?<=,)"\w/y;

/** How far two texts are equal, given a test of the stretch between two offsets. */
function equalLength(most: number, isEqual: (from: number, to: number) => boolean): number {
  let length = 0;
  for (let size = 1 << 16; size > 0; size >>= 2) {
    while (length + size <= most && isEqual(length, length + size)) length += size;
  }
  return length;
}

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

function isStandard(piece: RegExpExecArray, step: string, newline: string): boolean {
  const { 0: all, 1: key, 2: colon, 3: scalar, 4: opens, 5: comma, 6: space, index, input } = piece;
  const isRespelt = (token?: string) => token && JSON.stringify(JSON.parse(token)) !== token;
  if (isRespelt(key) || isRespelt(scalar) || (key && colon !== (step ? ': ' : ':'))) return false;
  const next = input[index + all.length];
  const closes = next === undefined || next === ']' || next === '}';
  if (Boolean(opens || comma) === closes) return false;
  if (!step || !next) return space === '';
  const indent = index && index - input.lastIndexOf(newline, index) - newline.length;
  const depth = indent / step.length + (opens ? 1 : closes ? -1 : 0);
  return depth >= 0 && space === newline + step.repeat(depth);
}

/**
 * Whether `old`, a valid text, has the layout of `now`, which JSON.stringify made. It follows any
 * scalars that were set, and then one other change. Where much differs it gives up, and says no.
 */
export function hasSameLayout(old: string, now: string, step: string, newline: string): boolean {
  const tail = equalLength(Math.min(old.length, now.length), (from, to) => {
    return old.slice(-to, old.length - from) === now.slice(-to, now.length - from);
  });
  let [at, nowAt, isAligned] = [0, 0, true];
  for (let budget = 64 + (old.length >> 9); budget > 0 && at < old.length; budget--) {
    if (isAligned) {
      const equal = equalLength(Math.min(old.length - at, now.length - nowAt), (from, to) => {
        return old.slice(at + from, at + to) === now.slice(nowAt + from, nowAt + to);
      });
      if (at + equal === old.length) return true;
      let skipped = Math.max(equal - 2, 0);
      while (skipped > 0 && !matchAt(PIECE_START, old, at + skipped)) {
        if (equal - skipped-- > 10_000) return false;
      }
      [at, nowAt] = [at + skipped, nowAt + skipped];
    }
    const piece = matchAt(PIECE, old, at);
    if (!piece || !isStandard(piece, step, newline)) return false;
    const other: RegExpExecArray | null =
      isAligned && now.length - nowAt > tail ? matchAt(PIECE, now, nowAt) : null;
    const isCounterpart: boolean = !!other && other[1] === piece[1] && other[4] === piece[4];
    // JSON.stringify may have put a key such as "443" elsewhere.
    if (!isCounterpart && rankOf(piece[1]?.slice(1, -1) ?? '') < NO_INDEX) return false;
    isAligned = isCounterpart && !other![3] === !piece[3] && other![5] === piece[5];
    if (!isAligned && at >= old.length - tail) return true;
    [at, nowAt] = [at + piece[0].length, nowAt + (other?.[0].length ?? 0)];
  }
  return at === old.length;
}
