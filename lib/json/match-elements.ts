// Finds which old element each element of an updated array is, in linear time.
//
// The method is Heckel's diff, which sees moves: pair what is unique on both sides, then spread to
// the neighbours. A wrong pair can misplace a comment, but never changes the value that is written.
import type { Comparer } from './compare';
import { isCollection, type Value } from './value';

/** In place of an old index, for an item that has none. */
export const NEW = -1;
const SEVERAL = -2;

/** For each trait of the free elements, the index of the one that has it, or SEVERAL. */
function ownersOf(
  elements: Value[],
  isFree: (index: number) => boolean,
  traitsOf: (element: Value) => number[],
): Map<number, number> {
  const owners = new Map<number, number>();
  elements.forEach((element, index) => {
    if (!isFree(index)) return;
    for (const trait of traitsOf(element)) {
      owners.set(trait, (owners.get(trait) ?? index) === index ? index : SEVERAL);
    }
  });
  return owners;
}

class Matcher {
  /** For each new element, the index of the old one. */
  readonly origins: Int32Array;
  readonly #taken: Uint8Array;
  readonly #before: Value[];
  readonly #after: Value[];
  readonly #comparer: Comparer;

  constructor(before: Value[], after: Value[], comparer: Comparer) {
    this.origins = new Int32Array(after.length).fill(NEW);
    this.#taken = new Uint8Array(before.length);
    this.#before = before;
    this.#after = after;
    this.#comparer = comparer;
  }

  /** From the surest evidence to the weakest. */
  match(): void {
    const comparer = this.#comparer;
    const same = (old: number, now: number) => comparer.same(this.#before[old]!, this.#after[now]!);
    if (this.#before.length === this.#after.length) this.#pairInPlace(same);
    this.#spreadForwards(same);
    this.#spreadBackwards(same);
    // A sample finds the long runs that have shifted, and so keeps the table of the rest small.
    for (const oneIn of [64, 1]) {
      this.#pairUnique((element) => {
        const hash = comparer.hash(element);
        return hash % oneIn === 0 ? [hash] : [];
      });
      this.#spreadForwards(same);
      this.#spreadBackwards(same);
    }
    this.#pairEqual();
    // An element that was edited still has its id or its name.
    this.#pairUnique((element) => {
      if (!isCollection(element)) return [];
      if (Array.isArray(element)) return element.map((item) => comparer.hash(item));
      return Object.entries(element).map(([key, member]) => comparer.hashMember(key, member));
    });
    // What is left was edited where it stands, or else added or removed.
    this.#spreadForwards(() => true);
  }

  #pair(old: number, now: number): void {
    this.origins[now] = old;
    this.#taken[old] = 1;
  }

  /** If both are free and `fits` agrees. */
  #offer(old: number, now: number, fits: (old: number, now: number) => boolean): void {
    if (this.origins[now] === NEW && this.#taken[old] === 0 && fits(old, now)) this.#pair(old, now);
  }

  #pairInPlace(fits: (old: number, now: number) => boolean): void {
    for (let index = 0; index < this.origins.length; index++) this.#offer(index, index, fits);
  }

  #spreadForwards(fits: (old: number, now: number) => boolean): void {
    this.#offer(0, 0, fits);
    for (let now = 1; now < this.origins.length; now++) {
      const neighbour = this.origins[now - 1]!;
      if (neighbour !== NEW) this.#offer(neighbour + 1, now, fits);
    }
  }

  #spreadBackwards(fits: (old: number, now: number) => boolean): void {
    this.#offer(this.#before.length - 1, this.origins.length - 1, fits);
    for (let now = this.origins.length - 2; now >= 0; now--) {
      const neighbour = this.origins[now + 1]!;
      if (neighbour !== NEW) this.#offer(neighbour - 1, now, fits);
    }
  }

  #isDone(): boolean {
    return !this.origins.includes(NEW) || !this.#taken.includes(0);
  }

  /** Pairs free elements by the traits that only one on each side has. */
  #pairUnique(traitsOf: (element: Value) => number[]): void {
    if (this.#isDone()) return;
    const olds = ownersOf(this.#before, (old) => this.#taken[old] === 0, traitsOf);
    const news = ownersOf(this.#after, (now) => this.origins[now] === NEW, traitsOf);

    // An old element goes to the new one that shares the most such traits with it.
    const shared = new Int32Array(this.#before.length);
    const mostShared = new Int32Array(this.#before.length);
    const counting = new Int32Array(this.#before.length).fill(NEW);
    const claimants = new Int32Array(this.#before.length);
    // A Map keeps its order, so the traits of one new element come together.
    news.forEach((now, trait) => {
      const old = olds.get(trait) ?? SEVERAL;
      if (old === SEVERAL || now === SEVERAL) return;
      shared[old] = counting[old] === now ? shared[old]! + 1 : 1;
      counting[old] = now;
      if (shared[old] <= mostShared[old]!) return;
      mostShared[old] = shared[old];
      claimants[old] = now;
    });
    mostShared.forEach((count, old) => {
      if (count === 0) return;
      // One that has claims on several keeps the strongest.
      const now = claimants[old]!;
      const rival = this.origins[now]!;
      if (rival !== NEW && mostShared[rival]! >= count) return;
      if (rival !== NEW) this.#taken[rival] = 0;
      this.#pair(old, now);
    });
  }

  /** Pairs free elements that occur several times, in their order. */
  #pairEqual(): void {
    if (this.#isDone()) return;
    const stacks = new Map<number, number[]>();
    for (let old = this.#before.length - 1; old >= 0; old--) {
      if (this.#taken[old]) continue;
      const hash = this.#comparer.hash(this.#before[old]!);
      const stack = stacks.get(hash);
      if (stack) stack.push(old);
      else stacks.set(hash, [old]);
    }
    this.#after.forEach((element, now) => {
      if (this.origins[now] !== NEW) return;
      const old = stacks.get(this.#comparer.hash(element))?.pop();
      if (old !== undefined) this.#pair(old, now);
    });
  }
}

/** Returns, for each element of `after`, its index in `before` or NEW. */
export function matchElements(before: Value[], after: Value[], comparer: Comparer): Int32Array {
  const matcher = new Matcher(before, after, comparer);
  matcher.match();
  return matcher.origins;
}
