// Writes the gaps of a container whose items were added, removed or reordered.
import { type Comments, type Gap, hasLineBreak, lastLine, NO_COMMENTS, writeGap } from './gap';
import { NEW } from './match-elements';
import type { Place } from './print';
import type { Container } from './source';
import { paddingOf, type Style, styleOf } from './style';

const lineBreaks = (space: string): number => space.match(/\r\n?|\n/g)?.length ?? 0;

export class Seams {
  readonly style: Style;
  /** Of the line that an item starts on, unless its own gap shows another. */
  readonly indent: string;
  readonly #container: Container;
  readonly #origins: Int32Array;
  readonly #kept: Uint8Array;
  readonly #isOnlyReordered: boolean;
  readonly #newline: string;
  readonly #outerIndent: string;

  /** `origins` has the old index of each new item, or NEW. */
  constructor(container: Container, origins: Int32Array, place: Place, newline: string) {
    this.#container = container;
    this.#origins = origins;
    this.#newline = newline;
    this.#outerIndent = place.indent;
    this.#kept = new Uint8Array(container.length);
    for (const origin of origins) if (origin !== NEW) this.#kept[origin] = 1;
    this.#isOnlyReordered = origins.length === container.length && !origins.includes(NEW);

    this.style = styleOf(container, place.style);
    const shown = container.length > 0 ? container.indent(0) : undefined;
    this.indent = shown ?? place.indent + (this.style.isMultiline ? this.style.step : '');
  }

  isKept(old: number): boolean {
    return this.#kept[old] === 1;
  }

  /** Whether the gap before new item `now`, or the closing bracket, still parts the same two. */
  isIntact(now: number): boolean {
    const next = this.#origins[now] ?? this.#container.length;
    const previous = this.#origins[now - 1];
    if (previous === undefined) return next === 0;
    return previous !== NEW && next === previous + 1;
  }

  /** The gap before new item `now`, or the closing bracket, given the comments on either side. */
  write(now: number, previous: Comments | undefined, next: Comments = NO_COMMENTS): string {
    const container = this.#container;
    const isLast = now === this.#origins.length;
    // A comment on the line of the opening bracket stays there.
    const { beforeComma, afterComma } = previous ?? container.gap(0);
    const loose = this.#detachedBefore(now);
    const detached = loose.map((gap) => gap.detached).join('');
    const model = this.#modelFor(now);

    const hasComma = now > 0 && (!isLast || this.style.hasTrailingComma);
    const space = isLast ? this.#lastSpace() : (loose.at(-1)?.space ?? this.#space(now, model));
    const commaFirst = isLast ? '' : (model?.commaFirst ?? '');
    const { leading } = next;
    const indent = this.#outerIndent + (isLast ? '' : this.style.step);
    return writeGap(
      { beforeComma, hasComma, afterComma, detached, space, leading, commaFirst },
      this.#newline + indent,
    );
  }

  /** Detached comments stay at the top, or else before the next old item that is kept. */
  #detachedBefore(now: number): Gap[] {
    const container = this.#container;
    const isLast = now === this.#origins.length;
    const old = isLast ? container.length : this.#origins[now]!;
    const gaps = [];
    for (let index = old; index > 0 || (index === 0 && container.length === 0); index--) {
      gaps.push(container.gap(index));
      if (this.isKept(index - 1)) break;
    }
    if (now === 0 && container.length > 0) gaps.push(container.gap(0));
    return gaps.filter((gap) => gap.detached).reverse();
  }

  /** An old gap between two items, near new item `now`. */
  #modelFor(now: number): Gap | undefined {
    const { length } = this.#container;
    if (length < 2) return undefined;
    const own = this.#origins[now] ?? NEW;
    const previous = this.#origins[now - 1] ?? NEW;
    const near = own > 0 ? own : previous === NEW ? now : previous + 1;
    return this.#container.gap(Math.min(Math.max(near, 1), length - 1));
  }

  #space(now: number, model: Gap | undefined): string {
    const container = this.#container;
    const { isMultiline, commaSpace } = this.style;
    const lineBreak = this.#newline + this.indent;
    if (now === 0 && container.length > 0) return container.gap(0).space;
    if (now === 0) return isMultiline ? lineBreak : paddingOf(this.style, container.isArray);
    if (!model) return isMultiline ? lineBreak : commaSpace;
    // Sorting leaves the lines and the groups of lines as they were.
    if (this.#isOnlyReordered && !container.gap(now).detached) return container.gap(now).space;

    if (this.#origins[now]! > 0) {
      // An item that is removed from the start of a line or a group hands that place on.
      const follower = this.#origins[now - 1]! + 1;
      if (follower === 0 || follower === container.length || this.isKept(follower)) {
        return model.space;
      }
      const { space } = container.gap(follower);
      return lineBreaks(space) > lineBreaks(model.space) ? space : model.space;
    }
    if (!hasLineBreak(model.space)) return commaSpace;
    // A blank line is followed only where there is one between all items, as far as two gaps tell.
    const isSpacedOut =
      container.length > 2 &&
      [1, container.length - 1].every((index) => {
        return container.gap(index).space === model.space;
      });
    return isSpacedOut ? model.space : this.#newline + lastLine(model.space);
  }

  #lastSpace(): string {
    const container = this.#container;
    const { space, detached } = container.gap(container.length);
    if (this.#origins.length === 0) return detached ? space : '';
    if (container.length > 0 || hasLineBreak(space)) return space;
    const { isMultiline } = this.style;
    return isMultiline
      ? this.#newline + this.#outerIndent
      : paddingOf(this.style, container.isArray);
  }
}
