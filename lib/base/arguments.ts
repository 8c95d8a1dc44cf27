// Every argument is checked here, so that nothing malformed reaches the addon or the disk.
import { isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect, types } from 'node:util';

/** A path, or a `file:` URL. */
export type Path = string | URL;

/** Throws if `value` will not do for the argument or option `name`. */
export type Check = (value: unknown, name: string) => void;

function complaint(name: string, expected: string, value: unknown): string {
  return `${name} must be ${expected}, not ${inspect(value, { depth: 0, maxStringLength: 80 })}`;
}

export function is(expected: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!test(value)) throw new TypeError(complaint(name, expected, value));
  };
}

export function isNumber(expected: string, test: (value: number) => boolean): Check {
  return (value, name) => {
    if (typeof value !== 'number') throw new TypeError(complaint(name, expected, value));
    if (!test(value)) throw new RangeError(complaint(name, expected, value));
  };
}

export function isOneOf(...choices: string[]): Check {
  return is(`one of '${choices.join("', '")}'`, (value) => choices.includes(value as string));
}

export const isAnything: Check = () => {};
export const isBoolean = is('true or false', (value) => typeof value === 'boolean');
export const isString = is('a string', (value) => typeof value === 'string');
export const isFunction = is('a function', (value) => typeof value === 'function');
export const isBytes = is('a Uint8Array', types.isUint8Array);
export const isEncoding = is('the name of an encoding', (value) => {
  return typeof value === 'string' && Buffer.isEncoding(value);
});
export const isWhole = (expected: string, least: number, most = Number.MAX_SAFE_INTEGER) =>
  isNumber(expected, (value) => Number.isInteger(value) && value >= least && value <= most);
export const isOffset = isWhole('a whole number, 0 or more', 0);
export const isCount = isWhole('a whole number, 1 or more', 1);
const isData = is('a string or a Uint8Array', types.isUint8Array);

export function toBytes(data: unknown, name = 'data', encoding?: BufferEncoding): Uint8Array {
  if (typeof data === 'string') return Buffer.from(data, encoding);
  isData(data, name);
  return data as Uint8Array;
}

/** As in node:fs, the name of an encoding can stand for the options. */
export const withEncoding = <Options>(given: Options | BufferEncoding) =>
  (typeof given === 'string' ? { encoding: given } : given) as Options;

/** For arguments that a function of node:fs takes, and ours does not. */
export function refuseExtra(extra: unknown[], name: string): void {
  if (extra.every((value) => value === undefined)) return;
  throw new TypeError(`${name} takes no further argument, and would ignore ${inspect(extra[0])}`);
}

const isObject = is('an object', (value) => {
  return Object.prototype.toString.call(value) === '[object Object]';
});

/** An option that is `undefined` counts as not given. A misspelt one is refused. */
export function checkOptions(options: unknown, checks: Record<string, Check>): void {
  if (options === undefined) return;
  if (typeof options === 'string' && 'encoding' in checks) {
    throw new TypeError(complaint('options', `an object, as in { encoding: 'utf8' }`, options));
  }
  isObject(options, 'options');
  const given = options as Record<string, unknown>;
  for (const name in given) {
    if (Object.hasOwn(checks, name)) continue;
    throw new TypeError(`unknown option '${name}'; choose from ${Object.keys(checks).join(', ')}`);
  }
  for (const name in checks) if (given[name] !== undefined) checks[name]?.(given[name], name);
}

export const WINDOWS = process.platform === 'win32';

// What needs no resolving, which is slow enough to show beside a system call.
const RESOLVED = /^(?:\/[^/.\0][^/\0]*)+$/;

export function toPath(path: unknown, name = 'path'): string {
  if (typeof path === 'string' && !WINDOWS && RESOLVED.test(path)) return path;
  const isUrl = typeof (path as URL | undefined)?.href === 'string';
  const text = isUrl ? fileURLToPath((path as URL).href) : path;
  if (typeof text !== 'string' || text === '' || text.includes('\0')) {
    throw new TypeError(complaint(name, 'a file URL or a non-empty string without NUL', path));
  }
  return under(isAbsolute(text) || WINDOWS ? '' : process.cwd(), text);
}

const FOLDER_ENDING = WINDOWS ? /[\\/]\.?$/ : /\/\.?$/;

/** Whether a path that has passed `toPath` ends in a slash, and so cannot name a regular file. */
export function namesFolder(path: Path): boolean {
  return FOLDER_ENDING.test(typeof path === 'string' ? path : path.pathname);
}

/**
 * Resolves `path` against a folder. On Unix a `..` that follows a name stays, because that name
 * may be a symlink; leading ones do not, so for those the folder must be a real path.
 */
export function under(folder: string, path: string): string {
  if (WINDOWS) return resolve(folder, path);
  const parts = isAbsolute(path) ? [] : folder.split('/').filter(Boolean);
  let named = false;
  for (const part of path.split('/')) {
    if (part === '' || part === '.') continue;
    if (part === '..' && !named) parts.pop();
    else named = parts.push(part) > 0;
  }
  return `/${parts.join('/')}`;
}
