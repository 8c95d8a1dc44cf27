import { PriorityQueue } from './priority-queue';
import { perform, type Steps } from './steps';

/** One at a time, within this thread. */
export class Semaphore<Cargo = undefined> {
  #taken = false;
  #passes = 0;
  readonly #line = new PriorityQueue<{ cargo: Cargo | undefined; resolve(own: boolean): void }>();

  get taken(): boolean {
    return this.#taken;
  }

  get waiting(): number {
    return this.#line.size;
  }

  /** Takes the turn if it is free. */
  tryTake(): boolean {
    return !this.#taken && (this.#taken = true);
  }

  /** Like `take`, but first calls `onBlocked` if it has to wait. Without one, it only tries. */
  *queue(
    onBlocked: (() => void) | undefined,
    priority = 0,
    cargo?: Cargo,
  ): Steps<boolean | undefined> {
    if (this.tryTake()) return true;
    if (!onBlocked) return undefined;
    onBlocked();
    return yield* this.take(priority, cargo);
  }

  /** Returns true with the turn, or false if its holder has taken the cargo along instead. */
  take(priority = 0, cargo?: Cargo): Steps<boolean> {
    return perform({
      now: () => {
        if (this.tryTake()) return true;
        throw new Error('a blocking call must not wait for its own thread');
      },
      later: (resolve) => {
        if (this.tryTake()) return resolve(true);
        const place = this.#line.add({ cargo, resolve }, priority);
        return () => this.#line.remove(place);
      },
    });
  }

  /** Takes the next waiter's cargo into the current turn, if it is suitable. */
  takeAlong(suitable: (cargo: Cargo) => boolean): Cargo | undefined {
    const next = this.#line.first;
    if (!next?.item.cargo || !suitable(next.item.cargo)) return undefined;
    this.#line.remove(next);
    next.item.resolve(false);
    return next.item.cargo;
  }

  pass(): void {
    // A turn can end within the call that grants it, and a long line would overflow the stack.
    if (this.#passes++ > 0) return;
    do {
      const next = this.#line.first;
      this.#taken = next !== undefined;
      if (next) this.#line.remove(next);
      next?.item.resolve(true);
    } while (--this.#passes > 0);
  }
}
