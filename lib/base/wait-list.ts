// The tasks of this thread that wait for one thing: higher priority first, and otherwise in order.
import { INTERRUPTED, type Step } from './steps';

/** `index` is its place in the heap, or -1 once it has been removed. */
export type Entry<T> = { item: T; priority: number; arrival: number; index: number };

const precedes = <T>(a: Entry<T>, b: Entry<T>) =>
  a.priority === b.priority ? a.arrival < b.arrival : a.priority > b.priority;

/** A binary heap: higher priority first, then by arrival. Any entry can be removed. */
export class PriorityQueue<T> {
  readonly #heap: Entry<T>[] = [];
  #arrivals = 0;

  get size(): number {
    return this.#heap.length;
  }

  get first(): T | undefined {
    return this.#heap[0]?.item;
  }

  add(item: T, priority = 0): Entry<T> {
    const entry = { item, priority, arrival: this.#arrivals++, index: this.#heap.length };
    this.#heap.push(entry);
    this.#sift(entry);
    return entry;
  }

  shift(): T | undefined {
    const entry = this.#heap[0];
    if (entry) this.remove(entry);
    return entry?.item;
  }

  remove(entry: Entry<T>): void {
    if (entry.index < 0) return;
    const last = this.#heap.pop();
    if (last && last !== entry) {
      this.#heap[(last.index = entry.index)] = last;
      this.#sift(last);
    }
    entry.index = -1;
  }

  /** Moves the entry up or down to where it belongs. */
  #sift(entry: Entry<T>): void {
    const heap = this.#heap;
    while (heap.length > 1) {
      const { index } = entry;
      let other = index > 0 ? heap[(index - 1) >> 1] : undefined;
      if (!other || precedes(other, entry)) {
        const left = heap[2 * index + 1];
        const right = heap[2 * index + 2];
        other = left && right && precedes(right, left) ? right : left;
        if (!other || precedes(entry, other)) return;
      }
      heap[(entry.index = other.index)] = entry;
      heap[(other.index = index)] = other;
    }
  }
}

/** What to do about something that is busy. */
export interface WaitPolicy {
  /** False for a single try. */
  readonly canWait: boolean;
  /** Whether the caller has given up, although its wait has not been cancelled yet. */
  readonly aborted?: boolean;
  /** Called before each wait, which it can prevent by throwing. */
  onBlocked(): void;
}

export const TRY: WaitPolicy = { canWait: false, onBlocked() {} };
export const WAIT: WaitPolicy = { canWait: true, onBlocked() {} };

export class WaitList<Result, Item = void> {
  readonly #waiters = new PriorityQueue<{ item: Item; resolve(result: Result): void }>();

  get size(): number {
    return this.#waiters.size;
  }

  get first(): Item | undefined {
    return this.#waiters.first?.item;
  }

  /** Waits to be woken. The result is undefined if it cannot wait, as a blocking call never can. */
  wait(item: Item, policy = WAIT, priority = 0): Step<Result | undefined> {
    return {
      now: () => undefined,
      later: (resolve, reject) => {
        if (!policy.canWait) return resolve(undefined);
        policy.onBlocked();
        const entry = this.#waiters.add({ item, resolve }, priority);
        return () => {
          this.#waiters.remove(entry);
          reject(INTERRUPTED);
        };
      },
    };
  }

  /** Wakes the first waiter, if there is one, and returns its item. */
  wake(result: Result): Item | undefined {
    const waiter = this.#waiters.shift();
    waiter?.resolve(result);
    return waiter?.item;
  }

  /** Wakes those that are waiting now. */
  wakeAll(result: Result): void {
    for (let count = this.size; count > 0; count--) this.wake(result);
  }
}

/** Lets in one task of this thread at a time. */
export class TaskMutex {
  taken = false;
  #waiters: WaitList<true> | undefined;
  #releases = 0;

  tryAcquire(): boolean {
    return !this.taken && (this.taken = true);
  }

  /** For a task whose `tryAcquire` has just failed. */
  wait(policy?: WaitPolicy, priority?: number): Step<true | undefined> {
    return (this.#waiters ??= new WaitList()).wait(undefined, policy, priority);
  }

  release(): void {
    // A waiter may release within the call that wakes it. Recursion would overflow the stack.
    if (this.#releases++ > 0) return;
    do {
      this.taken = Boolean(this.#waiters?.size);
      this.#waiters?.wake(true);
    } while (--this.#releases > 0);
  }
}
