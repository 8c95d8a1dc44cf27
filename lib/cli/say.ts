import { writeSync } from 'node:fs';
import { printable } from '../base/errors';

/**
 * Writes a line to stdout or stderr. The console would make a pipe non-blocking, for the command
 * and its children too, and only an ordinary exit undoes that.
 */
export function say(fd: 1 | 2, text: string): void {
  const line = `fs-mutex: ${printable(text)}\n`;
  // A Windows console needs its text converted.
  if (process.platform === 'win32')
    return void (fd === 1 ? process.stdout : process.stderr).write(line);
  try {
    writeSync(fd, line);
  } catch {
    // Nobody is reading, which must not keep the command from running.
  }
}
