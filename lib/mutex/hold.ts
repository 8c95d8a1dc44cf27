import { yieldIfStarved } from '../base/pace';
import { runAsync, runSync } from '../base/steps';
import { deadlockError } from './deadlock';
import { type Access, access, FileIo } from './file-io';
import type { Hold } from './locked-file';
import { toWaitOptions, type WaitOptions } from './options';
import { insisting } from './refusal';
import type { State, Tenure } from './tenure';
import { Wait } from './wait';

// Node 20 had no such symbol at first; this is the one that it then took.
const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose');

/** Whoever keeps a list of holds. */
export interface Keeper {
  /** The hold is over, for whatever reason. */
  remove(hold: Holding): void;
  /** It has been unlocked after it was over. */
  forget(hold: Holding): void;
}

/** The one implementation of Hold: a cursor on a Tenure, until it is unlocked. */
export class Holding extends FileIo implements Hold, Access {
  cursor = 0;
  keeper: Keeper | undefined;
  /** Its neighbours in the keeper's list. */
  older: Holding | undefined;
  newer: Holding | undefined;
  readonly #tenure: Tenure;
  readonly #timeout: number | undefined;
  #ended = false;
  #unlocking: Promise<void> | undefined;
  #lost: AbortController | undefined;

  constructor(tenure: Tenure, timeout?: number) {
    super();
    this.#tenure = tenure;
    this.#timeout = timeout;
    tenure.holds.push(this);
  }

  get tenure(): Tenure {
    return this.#tenure;
  }

  get path(): string {
    return this.#tenure.target.path;
  }

  get state(): State {
    return this.#ended ? 'unlocked' : this.#tenure.state;
  }

  get lost(): AbortSignal {
    this.#tenure.lostUnnoticed = false;
    return (this.#lost ??= new AbortController()).signal;
  }

  [access](action: string): Access {
    if (this.#ended) throw this.#tenure.refusal(action);
    return this;
  }

  /** For the tenure to call, when it has ended without an unlock. */
  end(reason: unknown): void {
    this.#ended = true;
    this.keeper?.remove(this);
    if (this.#lost) this.#tenure.lostUnnoticed = false;
    (this.#lost ??= new AbortController()).abort(reason);
  }

  /** Returns whether this was the tenure's last hold, and the lock has to be released. */
  #leave(): boolean {
    if (this.#ended) {
      this.keeper?.forget(this);
      return false;
    }
    this.#ended = true;
    this.keeper?.remove(this);
    const { holds } = this.#tenure;
    if (holds.at(-1) === this) holds.pop();
    else holds.splice(holds.indexOf(this), 1);
    return holds.length === 0;
  }

  unlock(): Promise<void> {
    if (this.#leave() && !this.#tenure.releaseInline()) {
      this.#unlocking = runAsync(this.#tenure.release()).then(yieldIfStarved);
    }
    return this.#unlocking ?? yieldIfStarved();
  }

  unlockSync(): void {
    const tenure = this.#tenure;
    if (!this.#ended && tenure.busy && tenure.holds.length === 1) {
      throw deadlockError(this.path, 'the I/O');
    }
    if (this.#leave() && !tenure.releaseInline()) runSync(tenure.release());
  }

  [asyncDispose](): Promise<void> {
    return this.unlock();
  }

  async verify(): Promise<void> {
    return runAsync(this[access]('verify').tenure.use('verify', (lock) => lock.verify()));
  }

  async upgrade(options?: AbortSignal | WaitOptions): Promise<void> {
    const wait = new Wait(toWaitOptions(options), this.#timeout);
    const { tenure } = this[access]('upgrade');
    await wait.run(insisting(tenure.upgrade(wait), tenure.target, wait));
  }

  tryUpgrade(): boolean {
    const { tenure } = this[access]('upgrade');
    if (tenure.busy) return tenure.state === 'exclusive' && !tenure.converting;
    return runSync(tenure.upgrade(new Wait({ timeout: 0 }))) === true;
  }

  async downgrade(): Promise<void> {
    return runAsync(this[access]('downgrade').tenure.downgrade());
  }
}
