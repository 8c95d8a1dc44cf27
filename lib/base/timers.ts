// The real timers and clock, taken when the package loads. A test's fake timers replace the global
// ones and those of node:timers, and must not stop a heartbeat or a queue.
import timers from 'node:timers';

export const {
  clearImmediate,
  clearInterval,
  clearTimeout,
  setImmediate,
  setInterval,
  setTimeout,
} = timers;

/** Milliseconds on a monotonic clock. */
export const clock = (): number => process.uptime() * 1000;

export const RESOLVED = Promise.resolve();

/** Like queueMicrotask, which fake timers replace too. */
export function defer(callback: () => void): void {
  void RESOLVED.then(callback);
}
