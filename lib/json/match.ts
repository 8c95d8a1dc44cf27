// Finds, for each item of the new text, what the old text has to give it.
//
// The first pass pairs the items of each array or object with those that it had. Only then is all
// known that was removed, and the second pass looks there for what seems to have been added.
import { type Comparer, type Hashes, mix } from './compare';
import { ItemMatcher } from './match-items';
import { HashTable, NONE, nones } from './tables';

/** What has become of an old item: it went with its parent, it went alone, or it has a successor. */
const [ORPHANED, REMOVED, TAKEN] = [0, 1, 2];
/** With the first two above, the clues by which an item that has lost its place is sought. */
const [RENAMED, LONG_NUMBER] = [3, 4];

/** An array or object is known by its content. A mere `true` or `[]` needs its key as well. */
const signature = (hashes: Hashes, item: number) =>
  hashes.tree.next[item]! > item + 1 ? hashes.value(item) : hashes.keyAndValue(item);

/** Each list is indexed by new item, and has NONE where there is nothing. */
export class Matching {
  /** The old item whose comments it has. */
  readonly predecessors: Int32Array;
  /** The index of that item, if it has stayed in its array or object. */
  readonly origins: Int32Array;
  /** The old item from whose text its value is made. It differs where values were swapped. */
  readonly sources: Int32Array;
  /** Whether that text has the value already. */
  readonly isSame: Uint8Array;

  // These are indexed by old item.
  readonly #fates: Uint8Array;
  /** Whether the result has this very array or object. */
  readonly #isReturned: Uint8Array;
  readonly #isCopied: Uint8Array;
  #lost: HashTable | undefined;

  /** `identical` has the old item that each new one is by identity. */
  constructor(
    readonly comparer: Comparer,
    private readonly identical: Int32Array,
  ) {
    const { before, after } = comparer;
    this.predecessors = nones(after.count);
    this.origins = nones(after.count);
    this.sources = nones(after.count);
    this.isSame = new Uint8Array(after.count);
    this.#fates = new Uint8Array(before.count);
    this.#isReturned = new Uint8Array(before.count);
    this.#isCopied = new Uint8Array(before.count);
    for (const old of identical) if (old !== NONE) this.#isReturned[old] = 1;

    this.#succeed(0, 0);
    const next = (now: number) => (this.isSame[now] ? after.next[now]! : now + 1);
    for (let now = 0; now < after.count; now = next(now)) this.#findSource(now);
    for (let now = 0; now < after.count; now = next(now)) {
      if (this.predecessors[now] === NONE) this.#findMoved(now);
      if (this.sources[now] === NONE) this.#findSource(now);
      if (this.sources[now] !== NONE || !after.isNumber(now)) continue;
      // Digits that a double lacks follow their number, even where no comment can.
      this.#copyIfSame(this.#seek(LONG_NUMBER, comparer.newHashes.value(now)), now);
    }
  }

  #succeed(old: number, now: number): void {
    this.predecessors[now] = old;
    this.#fates[old] = TAKEN;
  }

  #copyIfSame(old: number, now: number): boolean {
    if (old === NONE || !this.comparer.sameValue(old, now)) return false;
    this.sources[now] = old;
    this.isSame[now] = this.#isCopied[old] = 1;
    return true;
  }

  #findSource(now: number): void {
    const { before, after } = this.comparer;
    const isIdentical = this.identical[now] !== NONE;
    const old = (isIdentical ? this.identical : this.predecessors)[now]!;
    if (old === NONE || this.#copyIfSame(old, now)) return;
    if (!after.isCollection(now) || before.kind(old) !== after.kind(now)) return;

    const [olds, news] = [before.children(old), after.children(now)];
    const matcher = new ItemMatcher(this.comparer, olds, news);
    if (after.kind(now) === '{') matcher.matchMembers();
    else matcher.matchElements(this.identical, this.#isReturned);
    const { origins } = matcher;
    // The old one has moved away with all its text, and this is a stranger in its place.
    if (!isIdentical && this.#isReturned[old] && origins.every((origin) => origin === NONE)) return;
    this.sources[now] = old;
    for (const item of olds) this.#fates[item] ||= REMOVED;
    news.forEach((item, index) => {
      this.origins[item] = origins[index]!;
      if (origins[index] !== NONE) this.#succeed(olds[origins[index]!]!, item);
    });
  }

  #findMoved(now: number): void {
    const { after, newHashes } = this.comparer;
    const parent = this.sources[after.parent[now]!]!;
    let old = this.identical[now]!;
    if (old === NONE) old = this.#seek(REMOVED, signature(newHashes, now));
    if (old === NONE) old = this.#seek(RENAMED, mix(parent, newHashes.value(now)));
    if (old === NONE && (parent !== NONE || (after.hasKey(now) && after.isNumber(now)))) {
      old = this.#seek(ORPHANED, signature(newHashes, now));
      // If both parents differ, it may be chance, and no comment follows: two have `"port": 80`.
      if (parent === NONE) return void this.#copyIfSame(old, now);
    }
    if (old !== NONE && this.#fates[old] !== TAKEN) this.#succeed(old, now);
  }

  #seek(clue: number, hash: number): number {
    for (this.#lost ??= this.#listLost(); ;) {
      const old = this.#lost.take(mix(clue, hash));
      const isUsed = clue === LONG_NUMBER ? this.#isCopied[old] : this.#fates[old] === TAKEN;
      if (old === NONE || !isUsed) return old;
    }
  }

  #listLost(): HashTable {
    const { before, oldHashes } = this.comparer;
    const lost = new HashTable(before.count);
    for (let old = 0; old < before.count; old = this.#isCopied[old] ? before.next[old]! : old + 1) {
      if (this.#isReturned[old] || this.#isCopied[old]) continue;
      const fate = this.#fates[old]!;
      if (fate !== TAKEN) lost.add(mix(fate, signature(oldHashes, old)), old);
      if (fate === REMOVED && (before.isNumber(old) || before.kind(old) === '"')) {
        lost.add(mix(RENAMED, mix(before.parent[old]!, oldHashes.value(old))), old);
      }
      const isLong = before.isNumber(old) && before.valueText(old).length > 16;
      if (isLong) lost.add(mix(LONG_NUMBER, oldHashes.value(old)), old);
    }
    return lost;
  }
}
