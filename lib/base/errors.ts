import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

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
export function systemError(
  which: string | number,
  syscall: string,
  path: string,
  text?: string,
): NodeJS.ErrnoException {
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

/** The codes for a file that is not there. An NFS client that had it cached says the second. */
export const GONE = ['ENOENT', 'ESTALE'];

export function hasCode(error: unknown, ...codes: string[]): boolean {
  const { code = '', errno } = (error ?? {}) as NodeJS.ErrnoException;
  // node:fs has no name for ESTALE.
  return codes.includes(errno === -constants.errno.ESTALE ? 'ESTALE' : code);
}

/** Makes another process's text safe for a terminal, with escapes that JSON knows too. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}
