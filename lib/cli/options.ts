// Reads options as getopt_long(3) does: `-sn`, `-w5`, `--wait=5`, and any unambiguous start of a
// long name. util.parseArgs knows neither those, nor how to stop where a command begins.
import { misuse } from './status';

export interface Option {
  /** The spellings, with their dashes. */
  names: string[];
  takesValue?: boolean;
}

/** In the order of their last appearance. An option that takes no value has ''. */
export type Values<Key> = Map<Key, string>;

export class OptionReader<Key extends string> {
  readonly values: Values<Key> = new Map();
  /** The arguments that have not been read. */
  readonly rest: string[];
  #ended = false;

  constructor(
    private readonly verb: string,
    private readonly table: Record<Key, Option>,
    args: string[],
  ) {
    this.rest = [...args];
  }

  /** Reads up to the next operand, or an argument in `stops`. After `--` everything is an operand. */
  readOptions(stops: string[] = []): void {
    for (let next; (next = this.rest[0]) !== undefined && !stops.includes(next);) {
      if (this.#ended || !/^-./s.test(next)) return;
      this.rest.shift();
      if (next === '--') this.#ended = true;
      else if (next.startsWith('--')) this.#readLong(next);
      else this.#readShort(next);
    }
  }

  #readLong(argument: string): void {
    const [name = '', value] = argument.split(/=(.*)/s);
    const key = this.#find(name);
    if (value !== undefined && !this.table[key].takesValue) throw misuse(`${name} takes no value`);
    this.#set(key, name, value);
  }

  #readShort(argument: string): void {
    const [name, more] = [argument.slice(0, 2), argument.slice(2)];
    const key = this.#find(name);
    this.#set(key, name, more || undefined);
    if (more && !this.table[key].takesValue) this.#readShort(`-${more}`);
  }

  #set(key: Key, name: string, attached: string | undefined): void {
    const value = this.table[key].takesValue ? (attached ?? this.rest.shift()) : '';
    if (value === undefined) throw misuse(`${name} needs a value`);
    this.values.delete(key);
    this.values.set(key, value);
  }

  #find(name: string): Key {
    const matching = (fits: (known: string) => boolean) =>
      (Object.keys(this.table) as Key[]).filter((key) => this.table[key].names.some(fits));
    const [exact] = matching((known) => known === name);
    const found = exact ? [exact] : matching((known) => name.length > 2 && known.startsWith(name));
    if (found.length === 1) return found[0]!;
    if (found.length === 0) throw misuse(`${this.verb} has no option ${name}`);
    throw misuse(`${name} could be ${found.map((key) => `--${key}`).join(' or ')}`);
  }
}
