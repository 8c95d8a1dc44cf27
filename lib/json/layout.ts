// Chooses how a new value becomes the text of a file, by what the file looks like now.
import { edit } from './edit';
import { startOfContent } from './encoding';
import { MAX_DEPTH } from './limits';
import { parse } from './parse';
import { isBlank, parseNatively } from './read';
import type { Snapshot } from './snapshot';
import { standardText } from './stringify';
import { newlineOf, stepOf } from './style';
import type { Value } from './value';

export interface Layout {
  /** The file's value, or undefined if it has none. `render` may rely on it staying as it is… */
  value: Value | undefined;
  /** …unless this is set, in which case the caller may give it away. */
  isSpare: boolean;
  render: (updated: Snapshot) => string;
}

const NEW_FILE_STEP = '  ';

const withNewline = (text: string, newline: string): string =>
  newline === '\n' ? text : text.replaceAll('\n', newline);

function standardLayout(before: string, step: string, after: string, newline: string) {
  return (updated: Snapshot) => before + withNewline(standardText(updated, step), newline) + after;
}

/** A value goes below the comments of a file that has nothing else. */
function blankLayout(text: string): Layout {
  const newline = newlineOf(text);
  const before = isBlank(text)
    ? text.slice(0, startOfContent(text))
    : text + (/[\r\n]$/.test(text) ? '' : newline);
  const render = standardLayout(before, NEW_FILE_STEP, newline, newline);
  return { value: undefined, isSpare: true, render };
}

/** If the text is what JSON.stringify makes of its value, JSON.stringify makes the smallest edit. */
function asStandard(text: string): Layout | undefined {
  const value = parseNatively(text, MAX_DEPTH);
  if (value === undefined) return undefined;
  // Both methods take a byte-order mark for white space.
  const start = text.length - text.trimStart().length;
  const end = text.trimEnd().length;
  const body = text.slice(start, end);
  // An empty array or object shows no indentation either way.
  const step = body === '[]' || body === '{}' ? NEW_FILE_STEP : (stepOf(body) ?? '');
  const newline = newlineOf(text);
  if (withNewline(JSON.stringify(value, null, step), newline) !== body) return undefined;
  const render = standardLayout(text.slice(0, start), step, text.slice(end), newline);
  return { value, isSpare: true, render };
}

/** Throws a ParseError for a text that cannot be updated. */
export function layoutOf(text: string): Layout {
  if (isBlank(text)) return blankLayout(text);
  const standard = asStandard(text);
  if (standard) return standard;
  const parsed = parse(text, 'file to edit');
  if (parsed.value === undefined) return blankLayout(text);
  return { value: parsed.value, isSpare: false, render: ({ value }) => edit(text, parsed, value) };
}
