// The limits, and the errors for what is beyond them or is not JSON.
import { LockError, printable } from '../base/errors';

export const MAX_JSON_BYTES = 256 * 1024 * 1024;
/** Of arrays and objects inside one another. A little deeper, JSON.stringify overflows the stack. */
export const MAX_DEPTH = 4000;
/** Of a text that is only read, which takes no recursion. */
export const MAX_READ_DEPTH = 100_000;
/** Of an integer. Converting between digits and a bigint takes more than linear time. */
export const MAX_DIGITS = 10_000;

export const tooLarge = (what: string): RangeError =>
  new RangeError(`${what} is larger than ${MAX_JSON_BYTES >> 20} MiB`);

export function badData(path: string, cause: string): LockError {
  const message = `cannot read ${path} as JSON: ${printable(cause)}; it was left as it is`;
  return new LockError('EBADDATA', path, message);
}

/** What is wrong with a text, and at which index if that is known. */
export class ParseError extends Error {
  constructor(
    cause: string,
    readonly index?: number,
  ) {
    super(cause);
  }
}

export const excerpt = (token: string) => (token.length > 40 ? `${token.slice(0, 40)}…` : token);

/** The line and column as an editor shows them. */
function position(text: string, index: number): string {
  const lineBreak = /\r\n?|\n/g;
  let line = 1;
  let lineStart = text.startsWith('\ufeff') ? 1 : 0;
  while (lineBreak.test(text) && lineBreak.lastIndex <= index) {
    line++;
    lineStart = lineBreak.lastIndex;
  }
  return `line ${line}, column ${index - lineStart + 1} (position ${index})`;
}

/** Turns a ParseError in the file's `text` into EBADDATA, and names the file in a RangeError. */
export function asBadData(error: unknown, path: string, text: string): unknown {
  // A file that needs a larger heap is not bad data, which a caller might replace.
  if (error instanceof RangeError) return new RangeError(badData(path, error.message).message);
  if (!(error instanceof ParseError)) return error;
  const { message, index } = error;
  return badData(path, index === undefined ? message : `${message}, at ${position(text, index)}`);
}
