import { excerpt, MAX_DIGITS, ParseError } from './errors';

/** The digits that JavaScript prints for a huge double, with its exponent written out. */
function printedDigits(value: number): string {
  const [mantissa = '', exponent] = Math.abs(value).toExponential().split('e');
  return mantissa.replace('.', '').padEnd(Number(exponent) + 1, '0');
}

/** A huge integer is a bigint if that is preferred, or if a double would be printed otherwise. */
export function parseNumber(token: string, prefersBigint = false, index?: number): number | bigint {
  const value = Number(token);
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  const digits = /^-?(\d+)(?:\.0+)?$/.exec(token)?.[1];
  if (digits === undefined) {
    if (Number.isFinite(value)) return value;
    throw new ParseError(`the number ${excerpt(token)} is too large for a double`, index);
  }
  if (digits.length > MAX_DIGITS) {
    throw new ParseError(`the integer ${excerpt(token)} has more than ${MAX_DIGITS} digits`, index);
  }
  if (!prefersBigint && Number.isFinite(value) && digits === printedDigits(value)) return value;
  return value < 0 ? -BigInt(digits) : BigInt(digits);
}
