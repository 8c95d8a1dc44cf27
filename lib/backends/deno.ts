// Deno's node:fs refuses a descriptor that it did not open, so there I/O needs a second one.
import { constants, openSync } from 'node:fs';
import { hasCode } from '../base/errors';

export const DENO = 'Deno' in globalThis;

export function reopen(fd: number, appends: boolean): number {
  const append = appends ? constants.O_APPEND : 0;
  try {
    return openSync(`/dev/fd/${fd}`, constants.O_RDWR | append);
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM', 'EROFS', 'EISDIR', 'ETXTBSY')) throw error;
    return openSync(`/dev/fd/${fd}`, constants.O_RDONLY);
  }
}
