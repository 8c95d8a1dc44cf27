/** Joins stretches of the old text with new text. A long unchanged run becomes one slice. */
export class Output {
  #done = '';
  readonly #text: string;
  #from: number;
  #to: number;

  constructor(text: string, start: number) {
    this.#text = text;
    this.#from = this.#to = start;
  }

  copyTo(index: number): void {
    this.#to = index;
  }

  skipTo(index: number): void {
    this.#done = this.finish();
    this.#from = this.#to = index;
  }

  insert(text: string): void {
    this.skipTo(this.#to);
    this.#done += text;
  }

  finish(): string {
    return this.#done + this.#text.slice(this.#from, this.#to);
  }
}
