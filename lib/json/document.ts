// One update of a file: from its bytes to a value, and from the updater's result to bytes.
import { Comparer } from './compare';
import { Editor } from './edit';
import { decode, encode, type Encoding, encodingOf, startOfContent } from './encoding';
import { asBadData, MAX_JSON_BYTES, tooLarge } from './errors';
import { identicalItems } from './identity';
import { Matching } from './match';
import { Output } from './output';
import { parse, type Parsed } from './read';
import { Scan } from './scan';
import { hasSameLayout } from './standard';
import { newlineOf, stepOf } from './style';
import { Survey, type Visitor } from './survey';

const RESULT = "the updater's result";
const NEW_FILE_STEP = '  ';

export class Document {
  /** The caller may change it. It is undefined if the file has only white space and comments. */
  readonly value: unknown;
  readonly #encoding: Encoding;
  readonly #text: string = '';
  readonly #parsed: Parsed;

  /** Throws EBADDATA for what cannot be updated. A missing file is given as an empty one. */
  constructor(bytes: Buffer, path: string, prefersBigint?: boolean) {
    this.#encoding = encodingOf(bytes);
    try {
      this.#text = decode(bytes, this.#encoding);
      this.#parsed = parse(this.#text, 'file to edit', prefersBigint);
      this.value = this.#parsed.value;
    } catch (error) {
      throw asBadData(error, path, this.#text);
    }
  }

  /** The file's bytes with `result` for its value. */
  write(result: unknown): Buffer {
    const keepsBigints = !!this.#parsed.scan?.bigints;
    const survey = new Survey(result, RESULT, keepsBigints);
    const bytes = this.#render(survey, (visit) => new Survey(result, RESULT, keepsBigints, visit));
    if (bytes.length > MAX_JSON_BYTES) throw tooLarge(RESULT);
    return bytes;
  }

  /** Whether the updater has changed its argument, and returns a scalar or a part of it. */
  isPartOfChanged(result: unknown): boolean {
    const { value, collections } = this.#parsed;
    if (result === value || typeof value !== 'object' || value === null) return false;
    let isPart = typeof result !== 'object' || result === null || result instanceof Date;
    try {
      if (!isPart) new Survey(value, RESULT, true, (inner) => (isPart ||= inner === result));
      // One that was put there counts as a change even if it is like the one before.
      const isNew = Object(result) === result && collections[0] && !collections.includes(result!);
      // To take the only member out of its wrapper loses nothing.
      if (!isNew && collections[1] === result && Object.keys(value).length === 1) return false;
      return isPart && (isNew || !this.write(value).equals(encode([this.#text], this.#encoding)));
    } catch {
      // The argument now has what JSON cannot hold, so it has changed.
      return isPart;
    }
  }

  #render(survey: Survey, surveyAgain: (visit: Visitor) => unknown): Buffer {
    const [text, encoding, { collections, scan }] = [this.#text, this.#encoding, this.#parsed];
    const newline = newlineOf(text);
    const stringify = (step: string) =>
      newline === '\n' ? survey.stringify(step) : survey.stringify(step).replace(/\n/g, newline);
    // Both methods take a byte-order mark for white space.
    const [start, end] = [text.length - text.trimStart().length, text.trimEnd().length];
    if (this.value === undefined) {
      // A value goes below the comments of a file that has nothing else.
      const below = /[\r\n]$/.test(text) ? text : text + newline;
      const head = end === 0 ? text.slice(0, startOfContent(text)) : below;
      return encode([head, stringify(NEW_FILE_STEP), newline], encoding);
    }

    const body = text.slice(start, end);
    // An empty array or object shows no indentation either way.
    const step = body === '[]' || body === '{}' ? NEW_FILE_STEP : (stepOf(body) ?? '');
    // Indentation could make the text many times as long as a file that has another layout.
    const isPlausible = step.length <= 10 && survey.steps * step.length < body.length + 4096;
    const mayBeStandard = isPlausible && collections.length > 0 && !scan?.strict;
    const updated = stringify(mayBeStandard ? step : '');
    if (mayBeStandard && hasSameLayout(body, updated, step, newline)) {
      return encode([text.slice(0, start), updated, text.slice(end)], encoding);
    }

    const { tree, hasEscapes } = scan ?? new Scan(text, 'file');
    const after = new Scan(updated, 'record').tree;
    const identical = identicalItems(collections, tree, after, surveyAgain);
    const matching = new Matching(new Comparer(tree, after), identical);
    const escapes = hasEscapes && !/[\u0080-\ufefe]/.test(text);
    return new Editor(matching, new Output(text, encoding), escapes).write();
  }
}
