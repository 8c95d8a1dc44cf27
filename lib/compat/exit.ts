// Cleaning up when the process ends. As in proper-lockfile this takes signal-exit, because
// libraries that each listened for signals themselves would each leave the exit to the other.
import type * as SignalExit from 'signal-exit';

/** Returns the function that stops listening. */
export function listenForExit(cleanUp: () => void): () => void {
  // It notes process.emit as it loads, and would drop whatever had wrapped that since.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const { onExit, signals } = require('signal-exit') as typeof SignalExit;
  const counts = signals.map((signal) => process.listenerCount(signal));
  const stop = onExit(cleanUp);
  // Its listener ends the process if it finds no other. So it must come before the program's `once`
  // listeners, each of which is gone as soon as it has been called.
  for (const [index, signal] of signals.entries()) {
    const added = counts[index] && process.listeners(signal)[counts[index]];
    if (added) process.off(signal, added).prependListener(signal, added);
  }
  return stop;
}
