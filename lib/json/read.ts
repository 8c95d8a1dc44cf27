// Reads a value with JSON.parse where that is exact, and otherwise with the slower parser.
import { printable } from '../base/errors';
import { decode, encodingOf, startOfContent } from './encoding';
import { asBadData, ParseError } from './errors';
import { MAX_READ_DEPTH } from './limits';
import { isHuge } from './numbers';
import { parse } from './parse';
import { type Collection, isCollection, type Value } from './value';

export const isBlank = (text: string): boolean => /^\ufeff?[ \t\r\n]*$/.test(text);

/**
 * JSON.parse has no limit of depth, and spends seconds and gigabytes on a long run of brackets.
 * This is only a guess, since it counts those in strings too: the parser decides.
 */
function beginsTooDeep(text: string): boolean {
  const opening = /[[{\]}]/g;
  for (let depth = 0, found; (found = opening.exec(text));) {
    if (found[0] === ']' || found[0] === '}') return false;
    if (++depth > MAX_READ_DEPTH) return true;
  }
  return false;
}

/** Whether JSON.parse has rounded no integer, and kept within the limit of depth. */
function isExact(root: Value, maxDepth: number): boolean {
  // Level by level, because recursion could overflow the stack.
  let level: Collection[] = [[root]];
  for (let depth = 0; level.length > 0; depth++) {
    if (depth > maxDepth) return false;
    const next: Collection[] = [];
    for (const collection of level) if (!collectExact(collection, next)) return false;
    level = next;
  }
  return true;
}

/** Checks a collection's numbers, and adds the collections in it to `next`. */
function collectExact(collection: Collection, next: Collection[]): boolean {
  if (Array.isArray(collection)) return collection.every((item) => visit(item, next));
  for (const key in collection) if (!visit(collection[key], next)) return false;
  return true;
}

function visit(item: Value | undefined, next: Collection[]): boolean {
  if (isCollection(item)) next.push(item);
  return typeof item !== 'number' || !isHuge(item);
}

/** Returns undefined if the text needs the parser. */
export function parseNatively(text: string, maxDepth = MAX_READ_DEPTH): Value | undefined {
  if (beginsTooDeep(text)) return undefined;
  let value;
  try {
    value = JSON.parse(text.slice(startOfContent(text))) as Value;
  } catch {
    return undefined;
  }
  return isExact(value, maxDepth) ? value : undefined;
}

/** Returns undefined for a file that has nothing but white space and comments. */
export function parseJson(bytes: Buffer, path: string): unknown {
  let text = '';
  try {
    text = decode(bytes, encodingOf(bytes));
    if (isBlank(text)) return undefined;
    const value = parseNatively(text);
    return value === undefined ? parse(text, 'file').value : value;
  } catch (error) {
    throw asBadData(error, path, text);
  }
}

export function parseRecord(text: string): Value {
  const value = parseNatively(text);
  return value === undefined ? (parse(text, 'record').value as Value) : value;
}

/** One record of a log: strict JSON in UTF-8. Throws a SyntaxError whose message is the cause. */
export function parseLine(bytes: Buffer): unknown {
  try {
    return parseRecord(decode(bytes, 'utf-8'));
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    const place = error.index === undefined ? '' : `, at column ${error.index + 1}`;
    throw new SyntaxError(printable(error.message) + place, { cause: error });
  }
}
