// Between a file's bytes and its text. A byte-order mark stays in the text.
import { isAscii, isUtf8 } from 'node:buffer';
import { badData, ParseError } from './errors';

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

export function encodingOf(bytes: Buffer): Encoding {
  const { 0: first, 1: second } = bytes;
  // JSON begins with ASCII, so without a byte-order mark a zero byte gives UTF-16 away.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

/** Takes a log's first bytes. It asks for more than the above, since a crash can leave zeros. */
export function logEncodingError(head: Buffer, path: string): Error | undefined {
  const utf16 = /^(?:\xff\xfe|\xfe\xff|(?:[^\0]\0){2}|(?:\0[^\0]){2})/;
  if (!utf16.test(head.toString('latin1', 0, 4))) return undefined;
  return badData(path, 'a log must be UTF-8, not UTF-16');
}

export function decode(bytes: Buffer, encoding: Encoding): string {
  if (encoding === 'utf-8') {
    // Latin-1 is decoded by copying.
    if (isAscii(bytes)) return bytes.toString('latin1');
    if (isUtf8(bytes)) return bytes.toString();
    const repaired = Buffer.from(bytes.toString());
    const at = repaired.findIndex((byte, index) => byte !== bytes[index]);
    throw new ParseError(`it is not valid UTF-8, near byte ${at}`);
  }
  if (bytes.length % 2 !== 0) throw new ParseError('it is not valid UTF-16, as if truncated');
  return (encoding === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
}

/** Takes a text in parts, because to join them would copy them all. */
export function encode(parts: string[], encoding: Encoding): Buffer {
  const name = encoding === 'utf-8' ? 'utf8' : 'utf16le';
  const size = parts.reduce((sum, part) => sum + Buffer.byteLength(part, name), 0);
  const bytes = Buffer.allocUnsafe(size);
  // Latin-1 is encoded by copying.
  const isAscii = size === parts.reduce((sum, part) => sum + part.length, 0);
  parts.reduce((at, part) => at + bytes.write(part, at, isAscii ? 'latin1' : name), 0);
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

export const startOfContent = (text: string): number => (text.startsWith('\ufeff') ? 1 : 0);
