// Reads a value with JSON.parse where that is exact, and otherwise with the slower parser.
import { printable } from '../base/errors';
import { decode, encodingOf, startOfContent } from './encoding';
import { asBadData, ParseError } from './errors';
import { MAX_DEPTH } from './limits';
import { isHuge } from './numbers';
import { parse } from './parse';
import { type Collection, isCollection, type Value } from './value';

const SAMPLE = 8192;

export const isBlank = (text: string): boolean => /^\ufeff?[ \t\r\n]*$/.test(text);

/**
 * JSON.parse has no limit of depth, and spends seconds and gigabytes on a long run of brackets.
 * This is only a guess, since it counts those in strings too: the parser decides.
 */
function beginsTooDeep(text: string): boolean {
  if (text.length < 16 * SAMPLE) return false;
  let depth = 0;
  for (let index = 0; index < SAMPLE && depth <= MAX_DEPTH; index++) {
    const character = text[index];
    if (character === '[' || character === '{') depth++;
    else if (character === ']' || character === '}') depth--;
  }
  return depth > MAX_DEPTH;
}

/** Whether JSON.parse has rounded no integer, and kept within the limit of depth. */
function isExact(value: Value | undefined, depth: number): boolean {
  if (typeof value === 'number') return !isHuge(value);
  return !isCollection(value) || (depth <= MAX_DEPTH && areItemsExact(value, depth + 1));
}

function areItemsExact(collection: Collection, depth: number): boolean {
  if (Array.isArray(collection)) {
    for (let index = 0; index < collection.length; index++) {
      if (!isExact(collection[index], depth)) return false;
    }
  } else {
    for (const key in collection) if (!isExact(collection[key], depth)) return false;
  }
  return true;
}

/** Returns undefined if the text needs the parser. */
export function parseNatively(text: string): Value | undefined {
  if (beginsTooDeep(text)) return undefined;
  let value;
  try {
    value = JSON.parse(text.slice(startOfContent(text))) as Value;
  } catch {
    return undefined;
  }
  return isExact(value, 1) ? value : undefined;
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
