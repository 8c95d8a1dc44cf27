// JSON.parse builds every value. A text that it refuses or rounds is scanned and adapted first.
import { printable } from '../base/errors';
import { decode, encodingOf, startOfContent } from './encoding';
import { asBadData, excerpt, ParseError } from './errors';
import { checkRoomForValue, surelyFits } from './heap';
import { parseNumber } from './numbers';
import { type Dialect, Scan } from './scan';
import { Survey } from './survey';
import { stringAt, type Tree } from './tree';

export interface Parsed {
  /** Undefined if the text has only white space and comments. */
  value: unknown;
  /** Of a file to edit: its arrays and objects, in the order of a survey, if there is room. */
  collections: object[];
  /** Only if the text needed one. */
  scan?: Scan;
}

/** Counts the colons after a quote or white space, and so every key. */
function mostKeys(text: string): number {
  let count = 0;
  for (let at = 0; (at = text.indexOf(':', at + 1)) > 0;) {
    if (text.charCodeAt(at - 1) <= 0x22) count++;
  }
  return count;
}

function refuseRepeatedKey(tree: Tree): void {
  for (let parent = 0; parent < tree.count; parent++) {
    const keys = new Set<string>();
    for (const item of tree.kind(parent) === '{' ? tree.children(parent) : []) {
      const key = stringAt(tree.text, tree.start[item]!);
      if (keys.size < keys.add(key).size) continue;
      throw new ParseError(`the key "${excerpt(key)}" appears twice`, tree.start[item]);
    }
  }
}

/** Puts each bigint in the place of the stand-in that the scan has left for it. */
function withBigints(root: unknown, tree: Tree): unknown {
  const holder = [root];
  for (let stack: object[] = [holder], next; (next = stack.pop() as Record<string, unknown>);) {
    for (const key of Array.isArray(next) ? next.keys() : Object.keys(next)) {
      const item = next[key];
      const isStandIn = Array.isArray(item) && item[0] === Infinity;
      if (isStandIn) next[key] = parseNumber(tree.valueText(item[1] as number), true);
      else if (typeof item === 'object' && item !== null) stack.push(item);
    }
  }
  return holder[0];
}

/** Throws a ParseError. */
export function parse(text: string, dialect: Dialect, prefersBigint = false): Parsed {
  const isEdited = dialect === 'file to edit';
  const collections: object[] = [];
  let collect = isEdited ? (item: object) => collections.push(item) : undefined;
  const build = (strict: string): unknown => JSON.parse(strict.slice(startOfContent(strict)));
  const fits = surelyFits(text);
  try {
    const survey = fits && new Survey(build(text), '', true, collect);
    if (survey && !survey.hasHugeNumber && (!isEdited || survey.members === mostKeys(text))) {
      return { value: survey.value, collections };
    }
  } catch {
    // The scan accepts more, and gives a better cause for the rest.
  }

  collections.length = 0;
  const scan = new Scan(text, dialect, prefersBigint);
  if (scan.tree.count === 0) return { value: undefined, collections, scan };
  if (!fits && !checkRoomForValue(scan, isEdited)) collect = undefined;
  let value = build(scan.strict?.toString('utf16le') ?? text);
  if (scan.bigints > 0) value = withBigints(value, scan.tree);
  const members = isEdited ? new Survey(value, '', true, collect).members : scan.keys;
  if (members !== scan.keys) refuseRepeatedKey(scan.tree);
  return { value, collections, scan };
}

/** Returns undefined for a file that has nothing but white space and comments. */
export function parseJson(bytes: Buffer, path: string, prefersBigint?: boolean): unknown {
  let text = '';
  try {
    text = decode(bytes, encodingOf(bytes));
    return parse(text, 'file', prefersBigint).value;
  } catch (error) {
    throw asBadData(error, path, text);
  }
}

/** One record of a log: strict JSON in UTF-8. For any other line it returns a SyntaxError. */
export function parseLine(bytes: Buffer, prefersBigint?: boolean): unknown {
  try {
    return parse(decode(bytes, 'utf-8'), 'record', prefersBigint).value;
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    const place = error.index === undefined ? '' : `, at column ${error.index + 1}`;
    return new SyntaxError(printable(error.message) + place, { cause: error });
  }
}

/** Whether a line is the beginning of a record and no more, as a crash leaves it. */
export function isTorn(line: Buffer): boolean {
  let text = '';
  try {
    // The cut may have fallen inside a character, which then stands for any beyond ASCII.
    text = new TextDecoder('utf-8', { fatal: true }).decode(line, { stream: true });
    if (Buffer.byteLength(text) < line.length) text += 'é';
    new Scan(text, 'record');
    return false;
  } catch (error) {
    return error instanceof ParseError && error.index === text.length;
  }
}
