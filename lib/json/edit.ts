// Writes the new value with the old text wherever the matching found any, and the rest in the
// style of what is near it.
import { Gaps, hasLineBreak, lastLine, NO_GAP } from './gap';
import type { Matching } from './match';
import { type Output, reindent, shifted } from './output';
import { Seams } from './seams';
import { outerStyle, type Place, styleOf } from './style';
import { NONE } from './tables';
import { NO_INDEX, stringEnd, type Tree } from './tree';

/** Writes one collection, and yields the work on those inside it: recursion could overflow. */
type Work = Generator<Work | undefined, void>;

const escapeNonAscii = (text: string) =>
  text.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/**
 * JavaScript lists keys such as "443" first and in ascending order, whatever the file says. So these
 * stay where the file has them, and the updater decides the order of the others.
 */
function inWritingOrder(tree: Tree, parent: number, origins: Int32Array): Int32Array {
  const items = tree.children(parent);
  if (items.length === 0 || tree.rank(items[0]!) === NO_INDEX) return items;
  const places = new Int32Array(tree.next[parent]! - parent);
  for (const isIndex of [true, false]) {
    const group = items.filter((item) => tree.rank(item) < NO_INDEX === isIndex);
    const own = group.map((item) => origins[item]!).filter((origin) => origin !== NONE);
    const sorted = own.toSorted();
    const isUnsorted = isIndex && own.some((origin, at) => origin !== sorted[at]);
    // A new key goes before the next old one of its group, or last among numbers that are unsorted.
    let at = 0;
    for (const item of group) {
      const place = isUnsorted ? origins[item]! : (sorted[at] ?? NONE);
      places[item - parent] = place === NONE ? 2 ** 30 : place;
      if (origins[item] !== NONE) at++;
    }
  }
  return items.sort((a, b) => places[a - parent]! - places[b - parent]!);
}

export class Editor {
  readonly #before: Tree;
  readonly #after: Tree;
  readonly #gaps: Gaps;

  /** `escapes` tells that the file has only ASCII, as Python writes it, and is to stay so. */
  constructor(
    private readonly matching: Matching,
    private readonly output: Output,
    private readonly escapes: boolean,
  ) {
    ({ before: this.#before, after: this.#after } = matching.comparer);
    this.#gaps = new Gaps(this.#before);
  }

  write(): Buffer {
    const { text, start, end } = this.#before;
    const indent = /[ \t]*$/.exec(text.slice(Math.max(start[0]! - 200, 0), start[0]))![0];
    this.output.copy(0, start[0]!);
    const root = this.#value(0, { style: outerStyle(this.#before), indent }, 0, 0);
    for (const stack = root ? [root] : []; stack.length > 0;) {
      const { done, value } = stack.at(-1)!.next();
      if (done) stack.pop();
      else if (value) stack.push(value);
    }
    this.output.copy(end[0]!, text.length);
    return this.output.finish();
  }

  /** `resident` is the old item that stood in this place, and `model` is one to imitate. */
  #value(now: number, place: Place, resident: number, model: number): Work | undefined {
    const source = this.matching.sources[now]!;
    const isCollection = this.#after.isCollection(now);
    const hasMoved = source !== NONE && source !== resident;
    if (isCollection && hasMoved) return this.#move(now, source, place);
    if (isCollection && !this.matching.isSame[now]) return this.#items(now, source, place, model);
    if (source === NONE) this.#token(this.#after.valueText(now));
    else this.output.copy(this.#before.valueStart[source]!, this.#before.end[source]!);
  }

  #token(text: string): void {
    if (!this.escapes) return this.output.write(text);
    for (const [part] of text.matchAll(/.{1,9999}/gs)) this.output.write(escapeNonAscii(part));
  }

  /** An old key keeps its spelling, and any comment around the colon stays. */
  #key(now: number, old: number, colon: string): void {
    const [{ text, start, valueStart }, after] = [this.#before, this.#after];
    const hadKey = old !== NONE && this.#before.hasKey(old);
    const isSame = hadKey && this.matching.comparer.sameKey(old, now);
    if (isSame) return this.output.copy(start[old]!, valueStart[old]!);
    this.#token(after.text.slice(after.start[now], stringEnd(after.text, after.start[now]!)));
    if (hadKey) this.output.copy(stringEnd(text, start[old]!), valueStart[old]!);
    else this.output.write(colon);
  }

  #leading(old: number, to: string): string {
    if (old === NONE) return '';
    return reindent(this.#gaps.before(old).leading, { from: this.#gaps.indent(old) ?? to, to });
  }

  /** Writes a collection as if it were still in its old place, and has the output indent it anew. */
  *#move(now: number, source: number, { style, indent }: Place): Work {
    const outer = this.output.shift;
    const closing = this.#gaps.before(this.#before.next[source]!, source).space;
    const from = this.#gaps.indent(source) ?? (hasLineBreak(closing) ? lastLine(closing) : indent);
    this.output.write('');
    this.output.shift = { from, to: shifted(indent, outer) };
    yield this.#value(now, { style, indent: from }, source, NONE);
    this.output.write('');
    this.output.shift = outer;
  }

  *#items(now: number, source: number, place: Place, model: number): Work {
    const { matching, output } = this;
    const [before, after, gaps] = [this.#before, this.#after, this.#gaps];
    const bracket = after.kind(now);
    const isNew = source === NONE;
    if (!isNew) model = source;
    else if (before.kind(model) !== bracket || before.next[model] === model + 1) model = NONE;
    const style = styleOf(gaps, model, place.style, isNew);
    const items = inWritingOrder(after, now, matching.origins);
    const origins = items.map((item) => matching.origins[item]!);
    const seams = new Seams(gaps, source, origins, { style, indent: place.indent }, bracket);
    const gapAfter = (index: number) => {
      if (index < 0) return undefined;
      const old = matching.predecessors[items[index]!]!;
      return old === NONE ? NO_GAP : gaps.before(before.next[old]!, before.parent[old]);
    };

    let end = before.valueStart[source]! + 1;
    if (isNew) output.write(bracket);
    else output.copy(end - 1, end);
    let neighbour = before.next[model]! > model + 1 ? model + 1 : NONE;
    for (let index = 0; index < items.length; index++) {
      const item = items[index]!;
      const old = matching.predecessors[item]!;
      const resident = origins[index] === NONE ? NONE : old;
      const indent = gaps.indent(resident) ?? seams.indent;
      if (seams.isIntact(index)) output.copy(end, before.start[old]!);
      else output.write(seams.write(index, gapAfter(index - 1), this.#leading(old, indent)));
      if (bracket === '{') this.#key(item, old, style.colon);
      if (resident !== NONE) end = before.end[(neighbour = old)]!;
      const like = isNew && bracket === '{' ? this.#namesake(item, model) : NONE;
      const work = this.#value(item, { style, indent }, resident, like === NONE ? neighbour : like);
      if (work) yield work;
    }
    if (seams.isIntact(items.length)) return output.copy(end, before.end[source]!);
    output.write(seams.write(items.length, gapAfter(items.length - 1), ''));
    output.write(bracket === '[' ? ']' : '}');
  }

  /** The member with the same key, if it is among the first few of `parent`. */
  #namesake(now: number, parent: number): number {
    const { next } = this.#before;
    for (let old = parent + 1, left = 64; left-- > 0 && old < next[parent]!; old = next[old]!) {
      if (this.matching.comparer.sameKey(old, now)) return old;
    }
    return NONE;
  }
}
