import { PriorityQueue } from './priority-queue';
import { INTERRUPTED, type Step } from './steps';

/** Lets in one task of this thread at a time: higher priority first, and otherwise in order. */
export class Semaphore {
  #taken = false;
  #waiters: PriorityQueue<(taken: true) => void> | undefined;
  #releases = 0;

  get taken(): boolean {
    return this.#taken;
  }

  get waiting(): number {
    return this.#waiters?.size ?? 0;
  }

  tryAcquire(): boolean {
    if (this.#taken) return false;
    return (this.#taken = true);
  }

  /** The result is undefined if it would have to wait and cannot, as a blocking call never can. */
  acquire(priority = 0, policy?: { canWait: boolean; onBlocked(): void }): Step<true | undefined> {
    return {
      now: () => this.tryAcquire() || undefined,
      later: (resolve, reject) => {
        if (this.tryAcquire()) return resolve(true);
        if (policy?.canWait === false) return resolve(undefined);
        policy?.onBlocked();
        const waiters = (this.#waiters ??= new PriorityQueue());
        const entry = waiters.add(resolve, priority);
        return () => {
          waiters.remove(entry);
          reject(INTERRUPTED);
        };
      },
    };
  }

  release(): void {
    // A waiter may release within the call that admits it. Recursion would overflow the stack.
    if (this.#releases++ > 0) return;
    do {
      const admit = this.#waiters?.shift();
      this.#taken = admit !== undefined;
      admit?.(true);
    } while (--this.#releases > 0);
  }
}
