// Finds what JSON.parse does not tell: where the text is wrong, and what parsing would lose.

export interface Flaw {
  index: number;
  cause: string;
}

const SPACE = /[ \t\r\n]*/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const WORD = /true|false|null/y;
// eslint-disable-next-line no-control-regex
const PLAIN_TEXT = /[^"\\\x00-\x1f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;

/** No number without one of these is changed by parsing. */
export const RISKY_NUMBER = /[\d.]{16}|\d[eE][+-]?\d/;

/** A number as its significant digits and the place of its point. */
function canonical(number: string): { digits: string; point: number } {
  const [, whole = '', fraction = '', exponent = 0] =
    /(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?/i.exec(number) ?? [];
  const all = (whole + fraction).replace(/^0+/, '');
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const point = end === 0 ? 0 : all.length - fraction.length + Number(exponent);
  return { digits: all.slice(0, end), point };
}

function numberFlaw(token: string, rewriting: boolean): string | undefined {
  const value = Number(token);
  const shown = token.length > 40 ? `${token.slice(0, 40)}…` : token;
  if (!Number.isFinite(value)) return `the number ${shown} is too large for a double`;
  const [given, kept] = [canonical(token), canonical(String(value))];
  if (given.digits === kept.digits && given.point === kept.point) return undefined;
  if (/^-?\d+(\.0+)?$/.test(token)) return `the integer ${shown} does not fit in a double`;
  // Seventeen digits are how other languages spell a double.
  const lossy = given.digits.length > 17 || value === 0;
  return rewriting && lossy ? `the number ${shown} is too precise for a double` : undefined;
}

/** The first flaw. Those that matter only if the value is written back count when `rewriting`. */
export function findFlaw(text: string, rewriting: boolean): Flaw | undefined {
  let index = 0;
  const skip = (pattern: RegExp): boolean => {
    pattern.lastIndex = index;
    if (!pattern.test(text)) return false;
    index = pattern.lastIndex;
    return true;
  };
  const next = (): string | undefined => (text.charCodeAt(index) > 32 || skip(SPACE), text[index]);
  const unexpected = (expected: string): Flaw => {
    const found = JSON.stringify(text[index]);
    if (index >= text.length) return { index, cause: 'it ends early, as if truncated' };
    if (text[index] === '/') return { index, cause: 'JSON has no comments' };
    return { index, cause: `expected ${expected} but found ${found}` };
  };
  const skipString = (): boolean => {
    index++;
    do skip(PLAIN_TEXT);
    while (text[index] === '\\' && skip(ESCAPE));
    return text[index] === '"' && ++index > 0;
  };

  // For each open object its keys, and for each open array null.
  const open: (Set<string> | null)[] = [];
  for (;;) {
    const keys = open.at(-1);
    if (keys) {
      if (next() !== '"') return unexpected('a key in double quotes');
      const start = index;
      if (!skipString()) return unexpected('the end of the string');
      const spelt = text.slice(start + 1, index - 1);
      const key = spelt.includes('\\') ? (JSON.parse(`"${spelt}"`) as string) : spelt;
      if (keys.has(key)) return { index: start, cause: `the key "${spelt}" appears twice` };
      if (rewriting) keys.add(key);
      if (next() !== ':') return unexpected('a colon');
      index++;
    }

    const first = next();
    const start = index;
    if (first === '{' || first === '[') {
      index++;
      if (next() !== (first === '{' ? '}' : ']')) {
        open.push(first === '{' ? new Set() : null);
        continue;
      }
      index++;
    } else if (first === '"') {
      if (!skipString()) return unexpected('the end of the string');
    } else if (skip(NUMBER)) {
      const token = text.slice(start, index);
      const cause = RISKY_NUMBER.test(token) && numberFlaw(token, rewriting);
      if (cause) return { index: start, cause };
    } else if (!skip(WORD)) {
      return unexpected('a value');
    }

    while (open.length > 0 && next() === (open.at(-1) ? '}' : ']')) {
      index++;
      open.pop();
    }
    if (open.length === 0) return next() === undefined ? undefined : unexpected('the end');
    if (next() !== ',') return unexpected('a comma or a closing bracket');
    const comma = index++;
    if (next() === '}' || next() === ']') {
      return { index: comma, cause: 'JSON has no trailing commas' };
    }
  }
}
