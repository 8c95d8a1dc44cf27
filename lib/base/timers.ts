// The real timers and clock, taken when the package loads. A test's fake timers replace the global
// ones and those of node:timers, and must not stop a heartbeat or a queue.
import * as timers from 'node:timers';

export const { clearImmediate, clearInterval, clearTimeout } = timers;
export const { setImmediate, setInterval, setTimeout } = timers;

const uptime = process.uptime.bind(process);

/** Milliseconds on a monotonic clock. */
export const clock = (): number => uptime() * 1000;

/** How long the event loop has been idle, in ms. It stays 0 on Bun and Deno, and under fake timers. */
export const idleTime = (): number => globalThis.performance?.eventLoopUtilization?.()?.idle ?? 0;

export const RESOLVED = Promise.resolve();

/** Like queueMicrotask, which fake timers replace too. */
export function defer(callback: () => void): void {
  void RESOLVED.then(callback);
}
