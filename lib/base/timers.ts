// The real timers and clock, taken when the package loads. A test's fake timers replace the global
// ones and those of node:timers, and must not stop a heartbeat or a queue.
import type * as Hooks from 'node:perf_hooks';
import * as timers from 'node:timers';

export const { clearImmediate, clearInterval, clearTimeout } = timers;
export const { setImmediate, setInterval, setTimeout } = timers;

const uptime = process.uptime.bind(process);

/** Milliseconds on a monotonic clock. */
export const clock = (): number => uptime() * 1000;

/** The milliseconds for which this thread's event loop has been idle. Always 0 on Bun and Deno. */
export const idleTime = (): number =>
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  (require('node:perf_hooks') as typeof Hooks).performance.eventLoopUtilization().idle;

export const RESOLVED = Promise.resolve();

/** Like queueMicrotask, which fake timers replace too. */
export function defer(callback: () => void): void {
  void RESOLVED.then(callback);
}
