export const MAX_JSON_BYTES = 256 * 1024 * 1024;

/** Of arrays and objects inside one another. Within it, recursion cannot overflow the stack. */
export const MAX_DEPTH = 1000;

/** Of plain JSON that is only read, which takes no recursion. */
export const MAX_READ_DEPTH = 100_000;

/** Of an integer. Converting between digits and a bigint takes more than linear time. */
export const MAX_DIGITS = 10_000;

export function tooLarge(what: string): RangeError {
  return new RangeError(`${what} is larger than ${MAX_JSON_BYTES >> 20} MiB`);
}
