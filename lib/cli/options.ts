// Reads options as getopt_long(3) does: `-sn`, `-w5`, `--wait=5`, and any unambiguous start of a
// long name. util.parseArgs knows neither those, nor how to stop where a command begins.
import { misuse } from './report';

/** The spellings of each option, with their dashes. A last one of '=' says that it takes a value. */
type Table<Key extends string> = Record<Key, string[]>;

export class OptionReader<Key extends string> {
  /** In the order of their last appearance. An option that takes no value has ''. */
  readonly values = new Map<Key, string>();
  #ended = false;

  constructor(
    private readonly verb: string,
    private readonly table: Table<Key>,
    /** The arguments that have not been read. */
    readonly rest: string[],
  ) {}

  /** Reads up to the next operand, or an argument in `stops`. After `--` everything is an operand. */
  readOptions(stops: string[] = []): void {
    for (let next; (next = this.rest[0]) !== undefined && !stops.includes(next);) {
      if (this.#ended || !/^-./s.test(next)) return;
      this.rest.shift();
      if (next === '--') this.#ended = true;
      else this.#read(next, next.startsWith('--'));
    }
  }

  #read(argument: string, isLong: boolean): void {
    const [name = '', attached] = argument.split(isLong ? /=(.*)/s : /(?<=^..)(.+)/s);
    const key = this.#find(name);
    const takesValue = this.table[key].includes('=');
    if (isLong && attached !== undefined && !takesValue) throw misuse(`${name} takes no value`);
    const value = takesValue ? (attached ?? this.rest.shift()) : '';
    if (value === undefined) throw misuse(`${name} needs a value`);
    this.values.delete(key);
    this.values.set(key, value);
    if (attached && !takesValue) this.#read(`-${attached}`, false);
  }

  #find(name: string): Key {
    const matching = (fits: (known: string) => boolean) =>
      (Object.keys(this.table) as Key[]).filter((key) => this.table[key].some(fits));
    const [exact] = matching((known) => known === name);
    const found = exact ? [exact] : matching((known) => name.length > 2 && known.startsWith(name));
    if (found.length === 1) return found[0]!;
    if (found.length === 0) throw misuse(`${this.verb} has no option ${name}`);
    throw misuse(`${name} could be ${found.map((key) => `--${key}`).join(' or ')}`);
  }
}
