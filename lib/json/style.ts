// How a file is written, so that what is added to it looks the same.
import { type Gaps, hasLineBreak, lastLine } from './gap';
import { NONE } from './tables';
import { stringEnd, type Tree } from './tree';

/** Of one array or object. What it does not show itself, it has from the one around it. */
export interface Style {
  /** Whether the first item starts a new line. */
  isMultiline: boolean;
  /** One level of indentation. */
  step: string;
  newline: string;
  /** Inside each kind of bracket, and after a comma, of what is on one line. */
  padding: Record<string, string>;
  commaSpace: string;
  colon: string;
  hasTrailingComma: boolean;
}

/** Where a value goes. */
export interface Place {
  /** Of the array or object around it. */
  style: Style;
  /** Of the line that it starts on. */
  indent: string;
}

export const newlineOf = (text: string): string => /\r\n?|\n/.exec(text)?.[0] ?? '\n';

/** The indentation of the first line that has any. */
export const stepOf = (text: string): string | undefined => /[\r\n]([ \t]+)\S/.exec(text)?.[1];

/** What stands around the root. */
export function outerStyle(tree: Tree): Style {
  const text = tree.valueText(0);
  const isEmpty = /^[[{]\s*[\]}]$/.test(text);
  const isMultiline = isEmpty || hasLineBreak(text);
  const space = isMultiline || /":\s|,\s/.test(text) ? ' ' : '';
  return {
    isMultiline,
    step: stepOf(text) ?? '  ',
    newline: newlineOf(tree.text),
    padding: { '[': '', '{': '' },
    commaSpace: space,
    colon: `:${space}`,
    hasTrailingComma: false,
  };
}

/** Several spaces line things up in columns, which is no style to follow. */
const oneSpace = (text: string): string => (text.length < 2 ? text : text.replace(/ {2,}/g, ' '));

/** With `isModel` it is for a new collection, which imitates that one if there is one. */
export function styleOf(gaps: Gaps, collection: number, outer: Style, isModel: boolean): Style {
  const { tree } = gaps;
  const [head, end] = [collection + 1, tree.next[collection]!];
  if (collection === NONE || head === end) {
    const isMultiline = outer.isMultiline || (!isModel && hasLineBreak(tree.valueText(collection)));
    return { ...outer, isMultiline, hasTrailingComma: isMultiline && outer.hasTrailingComma };
  }
  const first = gaps.before(head).space;
  const last = gaps.before(end, collection);
  const style = { ...outer, isMultiline: hasLineBreak(first), hasTrailingComma: last.hasComma };
  if (isModel) style.hasTrailingComma &&= style.isMultiline;

  if (!style.isMultiline) {
    style.padding = { ...outer.padding, [tree.kind(collection)]: oneSpace(first) };
  } else if (hasLineBreak(last.space) && lastLine(first).startsWith(lastLine(last.space))) {
    style.step = lastLine(first).slice(lastLine(last.space).length);
  }
  if (tree.hasKey(head)) {
    const colon = tree.text.slice(stringEnd(tree.text, tree.start[head]!), tree.valueStart[head]);
    if (/^[ \t]*:[ \t]*$/.test(colon)) style.colon = oneSpace(colon);
  }
  const between = tree.next[head]! < end ? gaps.before(tree.next[head]!).space : '\n';
  if (!hasLineBreak(between)) style.commaSpace = oneSpace(between);
  return style;
}
