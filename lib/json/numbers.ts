import { excerpt, ParseError } from './errors';
import { MAX_DIGITS } from './limits';

/** Whether a double may be the rounded form of another integer, or of too large a number. */
export const isHuge = (value: number): boolean => Math.abs(value) > Number.MAX_SAFE_INTEGER;

/** The digits that JavaScript prints for a huge double, with its exponent written out. */
function printedDigits(value: number): string {
  const [mantissa = '', exponent] = Math.abs(value).toExponential().split('e');
  return mantissa.replace('.', '').padEnd(Number(exponent) + 1, '0');
}

/** An integer is a bigint if a double would be printed with other digits. */
export function parseNumber(token: string, index: number): number | bigint {
  const value = Number(token);
  if (!isHuge(value)) return value;
  const digits = /^-?(\d+)(?:\.0+)?$/.exec(token)?.[1];
  if (digits === undefined) {
    if (Number.isFinite(value)) return value;
    throw new ParseError(`the number ${excerpt(token)} is too large for a double`, index);
  }
  if (digits.length > MAX_DIGITS) {
    throw new ParseError(`the integer ${excerpt(token)} has more than ${MAX_DIGITS} digits`, index);
  }
  if (Number.isFinite(value) && digits === printedDigits(value)) return value;
  return value < 0 ? -BigInt(digits) : BigInt(digits);
}
