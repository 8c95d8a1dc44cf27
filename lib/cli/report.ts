// What the program tells its caller: messages, and its exit status.
import { writeSync } from 'node:fs';
import { WINDOWS } from '../base/arguments';
import { attempt, hasCode, printable } from '../base/errors';

/** The exit statuses of flock(1), which come from sysexits.h. */
export const enum Status {
  Usage = 64,
  BadDescriptor = 65,
  CannotOpen = 66,
  CannotRun = 69,
  NoResources = 71,
  CannotCreate = 73,
  BySignal = 128,
}

/** An error that ends the program with a status of its own. */
export class Exit extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const misuse = (text: string) => new Exit(Status.Usage, `${text}; see fs-mutex --help`);

export function exitStatusOf(error: unknown): number {
  if (error instanceof Exit) return error.status;
  if (hasCode(error, 'EBADF')) return Status.BadDescriptor;
  if (hasCode(error, 'EROFS', 'ENOSPC')) return Status.CannotCreate;
  const scarce = hasCode(error, 'ENOMEM', 'EMFILE', 'ENFILE', 'EAGAIN', 'ENOTSUP');
  return scarce ? Status.NoResources : Status.CannotOpen;
}

/**
 * Writes a line to stdout or stderr, if anybody reads it. The console would make a pipe
 * non-blocking, for the command and its children too, and only an ordinary exit undoes that.
 */
export function say(fd: 1 | 2, text: string): void {
  const line = `fs-mutex: ${printable(text)}\n`;
  // A Windows console needs its text converted.
  if (WINDOWS) (fd === 1 ? process.stdout : process.stderr).write(line);
  else attempt(() => writeSync(fd, line));
}
