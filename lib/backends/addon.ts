// Connects to the addon at its first use, and turns its jobs into steps.
import { type Addon, LockVerb, PathVerb, type Reply, type Request } from '../../types/addon';
import { beforeBlocking, INTERRUPTED, perform, type Steps } from '../base/steps';
import { clock, RESOLVED, setTimeout } from '../base/timers';
import { loadBinding } from './load';

const awaited = new Map<number, (reply: Reply) => void>();

function onFinished(job: number, reply: Reply): void {
  awaited.get(job)?.(reply);
  // The caller has been waiting for this, so its next line runs before the bookkeeping does.
  void RESOLVED.then(() => forget(job));
}

let connected: Addon | undefined;

export function addon(): Addon {
  return (connected ??= loadBinding().connect(onFinished));
}

let keepers = 0;

/** The event loop stays alive until each `true` has been matched by a `false`. */
export function keepAlive(alive: boolean): void {
  // First, so that a missing addon leaves the count as it was.
  const native = addon();
  if (alive ? keepers++ === 0 : --keepers === 0) native.keepAlive(alive);
}

function forget(job: number): void {
  if (awaited.delete(job)) keepAlive(false);
}

// The signal that ends a wait can land before the wait begins, and a slow file system can ignore it.
function abandon(job: number, delay = 1): void {
  if (!addon().cancel(job)) setTimeout(abandon, delay, job, Math.min(2 * delay, 500)).unref();
}

/** How often a blocked thread returns to JavaScript, where a Worker can be terminated. */
const SLICE_MS = 20;

/** Performs a request off the event loop. A blocking caller's thread does what it can itself. */
export function offLoop(request: Request, waits = false): Steps<Reply> {
  return perform({
    now(deadline) {
      if (!waits) return addon().call(...request);
      const job = addon().start(...request);
      if (typeof job !== 'number' || job < 0) return job;
      for (const listener of beforeBlocking) listener();
      for (let left; (left = deadline - clock()) > 0;) {
        const reply = addon().collect(job, Math.min(left, SLICE_MS));
        if (reply !== undefined) return reply;
      }
      abandon(job);
      throw INTERRUPTED;
    },
    later(resolve, reject) {
      const job = addon().start(...request);
      if (typeof job !== 'number' || job < 0) {
        // With no thread to be had, blocking is better than keeping the lock.
        const blocks = request[0] === LockVerb.Release || request[0] === PathVerb.Rename;
        return resolve(blocks ? addon().call(...request) : job);
      }
      keepAlive(true);
      awaited.set(job, resolve);
      if (request[0] !== PathVerb.Acquire) return;
      return () => {
        forget(job);
        abandon(job);
        reject(INTERRUPTED);
      };
    },
  });
}
