// What goes wrong: errors, the ways to pass over one, and warnings.
import { writeSync } from 'node:fs';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { runAsync, type Steps } from './steps';

/** Somebody who holds a lock. One who cannot be identified has only a `mode`. */
export interface Holder {
  mode: 'shared' | 'exclusive';
  pid?: number;
  hostname?: string;
  /** The command line, as the process itself gives it: escape it before you print it. */
  command?: string;
  /** Known for soft locks and singletons, and with `info`. */
  since?: Date;
  /** What the holder has given to `setInfo`. It comes from another process, so check it. */
  info?: unknown;
}

/** What a {@link LockError} is about. */
export type LockErrorCode =
  'ELOCKED' | 'ENOTHELD' | 'EDEADLK' | 'EAMBIGUOUS' | 'ELOST' | 'ENOTSUP' | 'EBADDATA';

/**
 * A failure of locking, or of a shared file's content. Other system errors have the shape of
 * those from `node:fs`, and an abort rejects with the signal's reason.
 */
export class LockError extends Error {
  readonly code: LockErrorCode;
  /** The absolute path of the file. */
  readonly path: string;
  /** Whether the same call may succeed later: true for `ELOCKED` alone. */
  readonly temporary: boolean;
  /** With `ELOCKED`: the time limit, in ms. */
  declare readonly timeout?: number;
  /** With `ELOCKED`: who held the lock, if that could be found out quickly. */
  declare readonly holders?: Holder[];

  constructor(
    code: LockErrorCode,
    path: string,
    message: string,
    details?: { timeout?: number; holders?: Holder[]; cause?: unknown },
  ) {
    super(message, details?.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.path = path;
    this.temporary = code === 'ELOCKED';
    if (details?.timeout !== undefined) this.timeout = details.timeout;
    if (details?.holders) this.holders = details.holders;
  }
}
Object.defineProperty(LockError.prototype, 'name', {
  value: 'LockError',
  writable: true,
  configurable: true,
});

export function lostError(path: string, why: string, cause?: unknown): LockError {
  const message = `lost the lock on ${path}: ${why}; lock it again and read it afresh`;
  return new LockError('ELOST', path, message, { cause });
}

/** An error in the shape of those from `node:fs`, given its code or libuv's number for it. */
export function systemError(which: string | number, syscall: string, path: string, text?: string) {
  const known = [...getSystemErrorMap()].map(([errno, [code, text]]) => ({ errno, code, text }));
  // libuv has no name for some, such as ENOLCK and ESTALE.
  for (const [code, number] of Object.entries(constants.errno)) {
    known.push({ errno: -number, code, text: 'system error' });
  }
  const found = known.find(({ errno, code }) => which === errno || which === code);
  const code = found?.code ?? 'UNKNOWN';
  const message = `${code}: ${text ?? found?.text ?? 'unknown error'}, ${syscall} '${path}'`;
  return Object.assign(new Error(message), { errno: found?.errno, code, syscall, path });
}

/** A system error with the code of `cause`, in other words. */
export function reworded(cause: unknown, path: string, text?: string): Error {
  const { code = '', syscall = 'open' } = cause as NodeJS.ErrnoException;
  return Object.assign(systemError(code, syscall, path, text), { cause });
}

/** Returns undefined if the action throws. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The codes for a file that is not there. An NFS client that had it cached says the second. */
export const GONE = ['ENOENT', 'ESTALE'];

export function hasCode(error: unknown, ...codes: string[]): boolean {
  const { code = '', errno } = (error ?? {}) as NodeJS.ErrnoException;
  // node:fs has no name for ESTALE.
  return codes.includes(errno === -constants.errno.ESTALE ? 'ESTALE' : code);
}

/** Returns undefined in place of an error with one of these codes; with no codes, of any error. */
export function* ignoreErrors<T>(steps: Steps<T>, ...codes: string[]): Steps<T | undefined> {
  try {
    return yield* steps;
  } catch (error) {
    const expected = codes.length > 0 ? hasCode(error, ...codes) : Object(error) === error;
    if (expected) return undefined;
    throw error;
  }
}

/** Returns the error, if there is one. It and `succeeds` are for steps that nothing interrupts. */
export function* failureOf(steps: Steps<unknown>): Steps<NodeJS.ErrnoException | undefined> {
  try {
    yield* steps;
  } catch (error) {
    return error as Error;
  }
}

export function* succeeds(steps: Steps<unknown>): Steps<boolean> {
  return (yield* failureOf(steps)) === undefined;
}

/** Starts cleaning up for which nobody waits, and whose failure nobody could act on. */
export function inBackground(steps: Steps<void>): void {
  void runAsync(ignoreErrors(steps));
}

/** Makes another process's text safe for a terminal, with escapes that JSON knows too. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

const MAX_REMEMBERED = 1000;
const emitted = new Set<string>();

/** Emits a LockWarning, once for each kind and path. A thread that is blocked can only print it. */
export function warn(kind: string, path: string, message: string, blocked = false): void {
  const key = `${kind} ${path}`;
  if (emitted.has(key)) return;
  if (emitted.size >= MAX_REMEMBERED) emitted.clear();
  emitted.add(key);
  if (blocked) attempt(() => writeSync(2, `(node:${process.pid}) LockWarning: ${message}\n`));
  else process.emitWarning(message, 'LockWarning');
}
