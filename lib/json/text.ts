// JSON files as people save them, and values as JSON can hold them.
import { isUtf8 } from 'node:buffer';
import { LockError, printable } from '../base/errors';
import { findFlaw, RISKY_NUMBER } from './json-scan';

export const MAX_JSON_BYTES = 256 * 1024 * 1024;

/** All about a file that is not its value. */
export interface Style {
  encoding: 'utf-8' | 'utf-16le' | 'utf-16be';
  /** The byte-order mark and blank lines. */
  before: string;
  after: string;
  indent: string;
  newline: string;
}

export function badData(path: string, cause: string): LockError {
  const message = `cannot read ${path} as JSON: ${printable(cause)}; it was left as it is`;
  return new LockError('EBADDATA', path, message);
}

function encodingOf([first, second]: Uint8Array): Style['encoding'] {
  // JSON begins with ASCII, so without a byte-order mark a zero byte gives UTF-16 away.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

function decode(bytes: Buffer, encoding: Style['encoding'], path: string): string {
  if (encoding === 'utf-8') {
    if (isUtf8(bytes)) return bytes.toString();
    const repaired = Buffer.from(bytes.toString());
    const at = repaired.findIndex((byte, index) => byte !== bytes[index]);
    throw badData(path, `it is not valid UTF-8, near byte ${at}`);
  }
  if (bytes.length % 2 !== 0) throw badData(path, 'it is not valid UTF-16, as if truncated');
  return (encoding === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
}

function positioned(text: string, index: number): string {
  let line = 1;
  let lineStart = text.startsWith('\ufeff') ? 1 : 0;
  for (let end; (end = text.indexOf('\n', lineStart)) >= 0 && end < index; lineStart = end + 1)
    line++;
  return `at line ${line}, column ${index - lineStart + 1} (position ${index})`;
}

/** Answers no `value` for a file that is empty or blank. */
export function parseFile(
  bytes: Buffer,
  path: string,
  rewriting: boolean,
): { value: unknown; text: string; style: Style } {
  const encoding = encodingOf(bytes);
  const whole = decode(bytes, encoding, path);
  const newline = /\r\n|\n|\r/.exec(whole)?.[0] ?? '\n';
  const start = /^\ufeff?[ \t\r\n]*/.exec(whole)?.[0].length ?? 0;
  let end = whole.length;
  while (end > start && ' \t\r\n'.includes(whole.charAt(end - 1))) end--;
  const text = whole.slice(start, end);
  if (text === '') {
    const before = whole.startsWith('\ufeff') ? '\ufeff' : '';
    return {
      value: undefined,
      text,
      style: { encoding, before, after: newline, indent: '  ', newline },
    };
  }

  const refuseFlaws = () => {
    const flaw = findFlaw(text, rewriting);
    if (flaw) throw badData(path, `${flaw.cause}, ${positioned(whole, start + flaw.index)}`);
  };
  if (rewriting || RISKY_NUMBER.test(text)) refuseFlaws();
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuseFlaws();
    throw badData(path, (error as Error).message);
  }
  // An empty object or array shows no indentation either way.
  const indent = /^[[{]\s*[\]}]$/.test(text) ? '  ' : (/[\r\n]([ \t]+)\S/.exec(text)?.[1] ?? '');
  const style = {
    encoding,
    before: whole.slice(0, start),
    after: whole.slice(end),
    indent,
    newline,
  };
  return { value, text, style };
}

export function toFileBytes(text: string, { encoding, before, after, newline }: Style): Buffer {
  const whole = before + (newline === '\n' ? text : text.replaceAll('\n', newline)) + after;
  const bytes = Buffer.from(whole, encoding === 'utf-8' ? 'utf8' : 'utf16le');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

const MINUS_ZERO = `-0 ${Math.random()}`;

/** As JSON.stringify, but what that would turn into something else is a TypeError. */
export function stringify(root: unknown, what: string, indent = ''): string {
  let minusZero = false;
  function vet(this: unknown, key: string, value: unknown): unknown {
    let kind: string = typeof value;
    if (kind === 'string' || kind === 'boolean') return value;
    if (kind === 'number') {
      minusZero ||= Object.is(value, -0);
      if (Number.isFinite(value)) return Object.is(value, -0) ? MINUS_ZERO : value;
      kind = String(value);
    } else if (kind === 'object') {
      if (value === null || Array.isArray(value)) return value;
      kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
      if (kind === 'Object') return value;
    } else if (value === undefined && root !== undefined && !Array.isArray(this)) {
      // Setting a property to undefined is a common way to delete it.
      return value;
    }
    throw new TypeError(`JSON cannot hold ${what}: it ${key ? `has at "${key}"` : 'is'} ${kind}`);
  }
  const text = JSON.stringify(root, vet, indent) as string | undefined;
  if (text === undefined) throw new TypeError(`JSON cannot hold ${what}: it is undefined`);
  return minusZero ? text.replaceAll(`"${MINUS_ZERO}"`, '-0') : text;
}
