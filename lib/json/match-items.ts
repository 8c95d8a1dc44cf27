// Finds which old item each item of one updated array or object is, in linear time.
//
// For arrays the method is Heckel's diff, which sees moves: pair what is unique on both sides, then
// spread to the neighbours. A wrong pair can misplace a comment, but never changes a value.
import type { Comparer, Hashes } from './compare';
import { HashTable, NONE, nones } from './tables';

type Fits = (old: number, now: number) => boolean;
type Traits = (hashes: Hashes, item: number, each: (trait: number) => void) => void;

const ownKey: Traits = (hashes, item, each) => each(hashes.key(item));
const wholeValue: Traits = (hashes, item, each) => each(hashes.value(item));
/** An element that was edited still has its id or its name. */
const ownItems: Traits = (hashes, item, each) => {
  for (const child of hashes.tree.children(item)) each(hashes.keyAndValue(child));
};
/** It stops early, because each level of nested arrays would go through all below it again. */
const innerItems: Traits = (hashes, item, each) => {
  const end = Math.min(hashes.tree.next[item]!, item + 64);
  for (let inner = item + 1; inner < end; inner++) each(hashes.keyAndValue(inner));
};

/** It counts the old items and the new ones from 0. */
export class ItemMatcher {
  /** For each new item, the index of the old one, or NONE. */
  readonly origins: Int32Array;
  readonly #isTaken: Uint8Array;
  readonly #isSettled: Uint8Array;

  constructor(
    private readonly comparer: Comparer,
    private readonly olds: Int32Array,
    private readonly news: Int32Array,
  ) {
    this.origins = nones(news.length);
    this.#isTaken = new Uint8Array(olds.length);
    this.#isSettled = new Uint8Array(news.length);
  }

  matchMembers(): void {
    const sameKey: Fits = (old, now) => this.comparer.sameKey(this.olds[old]!, this.news[now]!);
    this.#spread(sameKey);
    this.#pairInOrder(ownKey, sameKey);
  }

  /** Goes from the surest evidence to the weakest. It takes two lists of a `Matching`. */
  matchElements(identical: Int32Array, isReturned: Uint8Array): void {
    const { comparer, olds, news } = this;
    news.forEach((item, now) => this.#offer(indexIn(olds, identical[item]!), now));
    const same: Fits = (old, now) => comparer.sameValue(olds[old]!, news[now]!);
    if (olds.length === news.length) news.forEach((_, now) => this.#offer(now, now, same));
    this.#spread(same);
    this.#pairUnique(wholeValue);
    this.#spread(same);
    this.#pairInOrder(wholeValue);

    // What is known to have gone elsewhere, or come from there, is not guessed at.
    olds.forEach((item, old) => (this.#isTaken[old]! |= isReturned[item]!));
    news.forEach((item, now) => (this.#isSettled[now]! |= identical[item] === NONE ? 0 : 1));
    this.#pairUnique(ownItems);
    this.#pairUnique(innerItems);
    // What is left was edited where it stands, or else added or removed.
    this.#spread();
  }

  /** Pairs them if both are free and `fits` agrees. */
  #offer(old: number, now: number, fits?: Fits): void {
    if (this.#isSettled[now] !== 0 || this.#isTaken[old] !== 0 || fits?.(old, now) === false)
      return;
    this.origins[now] = old;
    this.#isTaken[old] = this.#isSettled[now] = 1;
  }

  /** Pairs what follows a pair or the start, and then what precedes a pair or the end. */
  #spread(fits?: Fits): void {
    const { origins, olds } = this;
    for (let now = 0; now < origins.length; now++) {
      if (origins[now - 1] !== NONE) this.#offer((origins[now - 1] ?? -1) + 1, now, fits);
    }
    for (let now = origins.length - 1; fits && now >= 0; now--) {
      this.#offer((origins[now + 1] ?? olds.length) - 1, now, fits);
    }
  }

  #isDone(): boolean {
    return !this.#isSettled.includes(0) || !this.#isTaken.includes(0);
  }

  #eachFreeTrait(traits: Traits, each: (trait: number, now: number) => void): void {
    this.news.forEach((item, now) => {
      if (!this.#isSettled[now]) traits(this.comparer.newHashes, item, (trait) => each(trait, now));
    });
  }

  /** Pairs free items that have the same trait, in their order. */
  #pairInOrder(traits: Traits, fits?: Fits): void {
    if (this.#isDone()) return;
    const table = tableOf(this.comparer.oldHashes, this.olds, this.#isTaken, traits);
    this.#eachFreeTrait(traits, (trait, now) => {
      const old = table.take(trait, fits && ((candidate) => fits(candidate, now)));
      this.#offer(old, now);
    });
  }

  /** Pairs free items by the traits that only one on each side has. Those with the most win. */
  #pairUnique(traits: Traits): void {
    if (this.#isDone()) return;
    const oldTable = tableOf(this.comparer.oldHashes, this.olds, this.#isTaken, traits);
    const newTable = tableOf(this.comparer.newHashes, this.news, this.#isSettled, traits);
    const list = () => nones(this.olds.length);
    const [shared, counting, most, claimants] = [list(), list(), list(), list()];
    this.#eachFreeTrait(traits, (trait, now) => {
      const old = oldTable.only(trait);
      if (old === NONE || newTable.only(trait) === NONE) return;
      shared[old] = counting[old] === now ? shared[old]! + 1 : 1;
      counting[old] = now;
      if (shared[old] > most[old]!) [most[old], claimants[old]] = [shared[old], now];
    });
    const best = nones(this.news.length);
    claimants.forEach((now, old) => {
      if (most[old]! > (most[best[now]!] ?? 0)) best[now] = old;
    });
    best.forEach((old, now) => this.#offer(old, now));
  }
}

function tableOf(hashes: Hashes, items: Int32Array, isPaired: Uint8Array, traits: Traits) {
  const table = new HashTable(items.length);
  items.forEach((item, index) => {
    if (!isPaired[index]) traits(hashes, item, (trait) => table.add(trait, index));
  });
  return table;
}

function indexIn(sorted: Int32Array, item: number): number {
  let low = 0;
  for (let high = sorted.length - 1; low < high;) {
    const middle = (low + high) >> 1;
    if (sorted[middle]! < item) low = middle + 1;
    else high = middle;
  }
  return sorted[low] === item ? low : NONE;
}
