// Compares and hashes the values of items, however they are spelt.
import { parseNumber } from './numbers';
import { stringAt, type Tree } from './tree';

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

export function mix(hash: number, next: number): number {
  const product = Math.imul(hash ^ next, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Of the string whose opening quote is at `start`. */
export function hashString(text: string, start: number): number {
  let [hash, at, end] = [1, start + 1, text.indexOf('"', start + 1)];
  if (text.slice(at, end).includes('\\')) [at, end] = [0, (text = stringAt(text, start)).length];
  while (at < end) hash = mix(hash + 1, text.charCodeAt(at++));
  return hash;
}

function sameString(a: string, aStart: number, b: string, bStart: number): boolean {
  for (let offset = 1; ; offset++) {
    const char = a[aStart + offset];
    const other = b[bStart + offset];
    if (char === '\\' || other === '\\') return stringAt(a, aStart) === stringAt(b, bStart);
    if (char !== other || char === '"') return char === other;
  }
}

/** The order of an object's members does not count, since a validator may change it. */
export class Hashes {
  readonly #known: Int32Array;

  constructor(readonly tree: Tree) {
    this.#known = new Int32Array(tree.count);
  }

  value(item: number): number {
    const known = this.#known;
    // Going backwards hashes what is inside a collection before the collection.
    for (let inner = this.tree.next[item]! - 1; known[item] === 0; inner--) {
      known[inner] ||= this.#compute(inner) || 1;
    }
    return known[item]!;
  }

  key(item: number): number {
    return this.tree.hasKey(item) ? hashString(this.tree.text, this.tree.start[item]!) : 0;
  }

  keyAndValue(item: number): number {
    return mix(this.key(item) + 2, this.value(item));
  }

  #compute(item: number): number {
    const { tree } = this;
    if (tree.kind(item) === '"') return hashString(tree.text, tree.valueStart[item]!);
    if (tree.isNumber(item)) {
      double[0] = Number(tree.valueText(item));
      return mix(mix(3, halves[1]!), halves[0]!);
    }
    let hash = tree.kind(item).charCodeAt(0);
    for (let child = item + 1; child < tree.next[item]!; child = tree.next[child]!) {
      hash = tree.hasKey(child) ? hash + this.keyAndValue(child) : mix(hash + 1, this.value(child));
    }
    return mix(4, hash);
  }
}

/** Compares items of the old text, which are called `old`, with those of the new, called `now`. */
export class Comparer {
  readonly oldHashes: Hashes;
  readonly newHashes: Hashes;
  /** The last that took long to reach. An edit asks again at each level above it. */
  #difference = { old: -1, now: -1 };

  constructor(
    readonly before: Tree,
    readonly after: Tree,
  ) {
    this.oldHashes = new Hashes(before);
    this.newHashes = new Hashes(after);
  }

  sameKey(old: number, now: number): boolean {
    const { before, after } = this;
    return sameString(before.text, before.start[old]!, after.text, after.start[now]!);
  }

  /** The order of keys counts. */
  sameValue(old: number, now: number): boolean {
    const size = this.before.next[old]! - old;
    if (size !== this.after.next[now]! - now) return false;
    const known = this.#difference.old - old;
    if (known > 0 && known < size && known === this.#difference.now - now) return false;
    for (let at = 0; at < size; at++) {
      if (this.#sameToken(old + at, now + at, at > 0)) continue;
      if (at > 64) this.#difference = { old: old + at, now: now + at };
      return false;
    }
    return true;
  }

  #sameToken(old: number, now: number, isInside: boolean): boolean {
    const { before, after } = this;
    if (isInside && before.hasKey(old) && !this.sameKey(old, now)) return false;
    if (before.isNumber(old) && after.isNumber(now)) {
      const token = before.valueText(old);
      const other = after.valueText(now);
      return token === other || Object.is(parseNumber(token), parseNumber(other));
    }
    const kind = before.kind(old);
    if (kind !== after.kind(now)) return false;
    if (kind !== '"') return before.next[old]! - old === after.next[now]! - now;
    return sameString(before.text, before.valueStart[old]!, after.text, after.valueStart[now]!);
  }
}
