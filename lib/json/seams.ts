// Writes the gaps of an array or object whose items were added, removed or reordered.
import { type Gap, type Gaps, hasLineBreak, lastLine, lineBreaksIn, NO_GAP, writeGap } from './gap';
import type { Place } from './style';
import { NONE } from './tables';

/** It counts the old items and the new ones from 0. The count of either is the closing bracket. */
export class Seams {
  /** Of the line that an item starts on, unless its own gap shows another. */
  readonly indent: string;
  readonly #items: Int32Array;
  readonly #kept: Uint8Array;
  readonly #isOnlyReordered: boolean;

  /** `origins` has the old index of each new item, or NONE. So is `source` for a new collection. */
  constructor(
    private readonly gaps: Gaps,
    private readonly source: number,
    private readonly origins: Int32Array,
    /** With the collection's own style. */
    private readonly place: Place,
    private readonly bracket: string,
  ) {
    const { length } = (this.#items = gaps.tree.children(source));
    this.#kept = new Uint8Array(length);
    for (const origin of origins) if (origin !== NONE) this.#kept[origin] = 1;
    this.#isOnlyReordered = origins.length === length && !origins.includes(NONE);
    const shown = length > 0 ? gaps.indent(source + 1) : undefined;
    this.indent = shown ?? place.indent + (place.style.isMultiline ? place.style.step : '');
  }

  /** Whether the gap before new item `now`, or the closing bracket, still parts the same two. */
  isIntact(now: number): boolean {
    const next = this.origins[now] ?? this.#items.length;
    const previous = this.origins[now - 1];
    return this.source !== NONE && previous !== NONE && next === (previous ?? -1) + 1;
  }

  /** The gap before new item `now`. `previous` is the one that the item before had after it. */
  write(now: number, previous: Gap | undefined, leading: string): string {
    const { style, indent } = this.place;
    const isLast = now === this.origins.length;
    // A comment on the line of the opening bracket stays there.
    const gap = { ...(previous ?? this.#gap(0)), leading };
    const loose = this.#detachedBefore(now);
    const model = this.#modelFor(now);
    gap.detached = loose.map(({ detached }) => detached).join('');
    gap.hasComma = now > 0 && (!isLast || style.hasTrailingComma);
    gap.space = isLast ? this.#lastSpace() : (loose.at(-1)?.space ?? this.#space(now, model));
    gap.commaFirst = isLast ? '' : (model?.commaFirst ?? '');
    return writeGap(gap, style.newline + indent + (isLast ? '' : style.step));
  }

  #gap(old: number): Gap {
    const { gaps, source } = this;
    return source === NONE
      ? NO_GAP
      : gaps.before(this.#items[old] ?? gaps.tree.next[source]!, source);
  }

  /** Detached comments stay at the top, or else before the next old item that is kept. */
  #detachedBefore(now: number): Gap[] {
    const { length } = this.#items;
    const gaps = [];
    for (let old = this.origins[now] ?? length; old > 0 || (old === 0 && length === 0); old--) {
      if (this.#gap(old).detached) gaps.push(this.#gap(old));
      if (this.#kept[old - 1]) break;
    }
    if (now === 0 && length > 0 && this.#gap(0).detached) gaps.push(this.#gap(0));
    return gaps.reverse();
  }

  /** An old gap between two items, near new item `now`. */
  #modelFor(now: number): Gap | undefined {
    const { length } = this.#items;
    const [own, previous] = [this.origins[now] ?? NONE, this.origins[now - 1] ?? NONE];
    const near = own > 0 ? own : previous === NONE ? now : previous + 1;
    return length < 2 ? undefined : this.#gap(Math.min(Math.max(near, 1), length - 1));
  }

  #space(now: number, model: Gap | undefined): string {
    const { isMultiline, commaSpace, padding, newline } = this.place.style;
    const { length } = this.#items;
    if (now === 0 && length > 0) return this.#gap(0).space;
    if (!model && isMultiline) return newline + this.indent;
    if (!model) return now === 0 ? padding[this.bracket]! : commaSpace;
    // Sorting leaves the lines and the groups of lines as they were.
    if (this.#isOnlyReordered && !this.#gap(now).detached) return this.#gap(now).space;

    if (this.origins[now]! > 0) {
      // An item that is removed from the start of a line or a group hands that place on.
      const follower = this.origins[now - 1]! + 1;
      const { space } = follower > 0 && this.#kept[follower] === 0 ? this.#gap(follower) : model;
      return lineBreaksIn(space) > lineBreaksIn(model.space) ? space : model.space;
    }
    if (!hasLineBreak(model.space)) return commaSpace;
    // A blank line is followed only where there is one between all items, as far as two gaps tell.
    const isSpacedOut = [1, length - 1].every((old) => this.#gap(old).space === model.space);
    return length > 2 && isSpacedOut ? model.space : newline + lastLine(model.space);
  }

  #lastSpace(): string {
    const { isMultiline, padding, newline } = this.place.style;
    const { space, detached } = this.#gap(this.#items.length);
    if (this.origins.length === 0) return detached ? space : '';
    if (this.#items.length > 0 || hasLineBreak(space)) return space;
    return isMultiline ? newline + this.place.indent : padding[this.bracket]!;
  }
}
