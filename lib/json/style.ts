// How a file is written, so that what is added to it looks the same.
import { hasLineBreak, lastLine } from './gap';
import type { Container } from './source';

/** Of one array or object. What it does not show itself, it has from the one around it. */
export interface Style {
  /** Whether the first item starts a new line. */
  isMultiline: boolean;
  /** One level of indentation. */
  step: string;
  /** Inside the brackets, and after a comma, of what is on one line. */
  arrayPadding: string;
  objectPadding: string;
  commaSpace: string;
  colon: string;
  hasTrailingComma: boolean;
}

export const newlineOf = (text: string): string => /\r\n?|\n/.exec(text)?.[0] ?? '\n';

/** The indentation of the first line that has any. */
export const stepOf = (text: string): string | undefined => /[\r\n]([ \t]+)\S/.exec(text)?.[1];

/** As Python writes by default. A program that reads such a file may not expect UTF-8. */
export function escapesNonAscii(text: string): boolean {
  return /\\u(?!00[0-7])/.test(text) && !/[\u0080-\ufefe]/.test(text);
}

export function escapeNonAscii(text: string): string {
  return text.replace(/[\u0080-\uffff]/g, (unit) => {
    return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/** What stands around the root, whose text is given. */
export function outerStyle(text: string): Style {
  const isEmpty = /^[[{]\s*[\]}]$/.test(text);
  const isMultiline = isEmpty || hasLineBreak(text);
  const space = isMultiline || /":\s|,\s/.test(text) ? ' ' : '';
  return {
    isMultiline,
    step: stepOf(text) ?? '  ',
    arrayPadding: '',
    objectPadding: '',
    commaSpace: space,
    colon: `:${space}`,
    hasTrailingComma: false,
  };
}

/** Several spaces line things up in columns, which is no style to follow. */
const oneSpace = (text: string): string => text.replace(/ {2,}/g, ' ');

export function styleOf(container: Container, outer: Style): Style {
  const { length, source } = container;
  if (length === 0) {
    const isMultiline = outer.isMultiline || hasLineBreak(container.gapText(0));
    return { ...outer, isMultiline, hasTrailingComma: isMultiline && outer.hasTrailingComma };
  }
  const first = container.gap(0).space;
  const last = container.gap(length);
  const style = { ...outer, isMultiline: hasLineBreak(first), hasTrailingComma: last.hasComma };

  if (!style.isMultiline) {
    style[container.isArray ? 'arrayPadding' : 'objectPadding'] = oneSpace(first);
  } else if (hasLineBreak(last.space) && lastLine(first).startsWith(lastLine(last.space))) {
    style.step = lastLine(first).slice(lastLine(last.space).length);
  }
  if (!container.isArray) {
    const colon = source.text.slice(container.keyEnds[0], container.valueStarts[0]);
    if (/^[ \t]*:[ \t]*$/.test(colon)) style.colon = oneSpace(colon);
  }
  const between = length > 1 ? container.gap(1).space : '\n';
  if (!hasLineBreak(between)) style.commaSpace = oneSpace(between);
  return style;
}

export const paddingOf = (style: Style, isArray: boolean): string =>
  isArray ? style.arrayPadding : style.objectPadding;
