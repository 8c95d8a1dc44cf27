// Writes what an update adds, in the style of what is near it.
import { type Comments, NO_COMMENTS, writeGap } from './gap';
import type { RemovedItems } from './removed';
import type { Container } from './source';
import { scalarText } from './stringify';
import {
  escapeNonAscii,
  escapesNonAscii,
  newlineOf,
  paddingOf,
  type Style,
  styleOf,
} from './style';
import { type Collection, isCollection, type Value } from './value';

/** Where a value goes. */
export interface Place {
  /** Of the container around it. */
  style: Style;
  /** Of the line that it starts on. */
  indent: string;
}

export interface Printed {
  text: string;
  comments: Comments;
}

export class Printer {
  readonly newline: string;
  readonly #escapes: boolean;
  readonly #removed: RemovedItems | undefined;

  constructor(fileText: string, removed?: RemovedItems) {
    this.newline = newlineOf(fileText);
    this.#escapes = escapesNonAscii(fileText);
    this.#removed = removed;
  }

  /** `model` is a neighbour to imitate, if it is of the same kind. */
  value(value: Value, place: Place, model?: Container): string {
    if (!isCollection(value)) return this.#scalar(value);
    const fits = model && model.length > 0 && model.isArray === Array.isArray(value);
    return this.#collection(value, place, fits ? model : undefined);
  }

  /** A member, or with no key an element. `isNested` tells that its parent is new too. */
  item(
    key: string | undefined,
    value: Value,
    place: Place,
    model: Container | undefined,
    isNested: boolean,
  ): Printed {
    const label = key === undefined ? '' : this.#scalar(key) + place.style.colon;
    const moved = this.#removed?.take(key, value, isNested);
    if (!moved) return { text: label + this.value(value, place, model), comments: NO_COMMENTS };

    const { container, index } = moved;
    const reindent = (text: string) => {
      return text.replace(/(\r\n?|\n)([ \t]*)(?![ \t\r\n])/g, (line, end: string, old: string) => {
        if (!old.startsWith(moved.indent)) return line;
        return end + place.indent + old.slice(moved.indent.length);
      });
    };
    const comments = container.comments(index);
    // With its own key it keeps the key's spelling, and any comment around the colon.
    const text =
      container.keys[index] === key
        ? reindent(container.source.text.slice(container.starts[index], container.ends[index]))
        : label + reindent(container.valueText(index));
    return { text, comments: { ...comments, leading: reindent(comments.leading) } };
  }

  #scalar(value: Exclude<Value, Collection>): string {
    const text = scalarText(value);
    return this.#escapes ? escapeNonAscii(text) : text;
  }

  #collection(collection: Collection, place: Place, model: Container | undefined): string {
    const isArray = Array.isArray(collection);
    const keys = isArray ? undefined : Object.keys(collection);
    const values = isArray ? collection : Object.values(collection);
    if (values.length === 0) return isArray ? '[]' : '{}';

    const style = model ? styleOf(model, place.style) : place.style;
    const { isMultiline } = style;
    const inner = { style, indent: isMultiline ? place.indent + style.step : place.indent };
    const lineBreak = this.newline + place.indent + style.step;
    const padding = paddingOf(style, isArray);
    let text = isArray ? '[' : '{';
    let previous = NO_COMMENTS;
    const gap = (hasComma: boolean, space: string, leading: string, fallback: string) => {
      const { beforeComma, afterComma } = previous;
      return writeGap(
        { beforeComma, hasComma, afterComma, detached: '', space, leading, commaFirst: '' },
        fallback,
      );
    };

    for (let index = 0; index < values.length; index++) {
      const key = keys?.[index];
      const itemModel = model?.child(key === undefined ? 0 : (model.indexOf(key) ?? 0));
      const item = this.item(key, values[index]!, inner, itemModel, true);
      const space = isMultiline ? lineBreak : index === 0 ? padding : style.commaSpace;
      text += gap(index > 0, space, item.comments.leading, lineBreak) + item.text;
      previous = item.comments;
    }
    const lastBreak = this.newline + place.indent;
    text += gap(
      isMultiline && style.hasTrailingComma,
      isMultiline ? lastBreak : padding,
      '',
      lastBreak,
    );
    return text + (isArray ? ']' : '}');
  }
}
