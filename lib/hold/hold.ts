// The Hold that a user is given: an acquisition with a cursor, behind the public methods.
import { yieldIfStarved } from '../base/pace';
import { runAsync, runSync, type Steps, toPromise } from '../base/steps';
import { type Acquisition, deadlockError, Wait, type WaitArgument } from '../lock';
import { current, LockedFileBase, type OpenHold } from './locked-file';
import type { Hold } from './types';

// Node 20 had no such symbols at first; these are the ones that it then took.
const dispose: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('nodejs.dispose');
const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose');

export class FileHold extends LockedFileBase implements Hold, OpenHold {
  cursor = 0;
  readonly #acquisition: Acquisition;
  readonly #defaultTimeout: number | undefined;

  constructor(acquisition: Acquisition, defaultTimeout?: number) {
    super();
    this.#acquisition = acquisition;
    this.#defaultTimeout = defaultTimeout;
  }

  get acquisition(): Acquisition {
    return this.#acquisition;
  }

  get path(): string {
    return this.#acquisition.target.subject;
  }

  get state(): 'unlocked' | 'shared' | 'exclusive' {
    return (!this.ended && this.#acquisition.mode) || 'unlocked';
  }

  get lost(): AbortSignal {
    return this.#acquisition.lostSignal;
  }

  get ended(): boolean {
    return this.#acquisition.ended;
  }

  /** Whether no other hold counts on the same acquisition. */
  protected get alone(): boolean {
    return true;
  }

  /** Called by each unlock. Returns whether the acquisition is to be released. */
  protected leave(): boolean {
    return true;
  }

  [current](action: string): OpenHold {
    return this.ended ? this.#acquisition.refuse(action) : this;
  }

  unlock(): Promise<void> {
    if (!this.leave() || this.#acquisition.releaseInline()) return yieldIfStarved();
    return runAsync(this.#acquisition.release()).then(yieldIfStarved);
  }

  unlockSync(): void {
    const inFlight = !this.ended && this.alone && this.#acquisition.busy;
    if (inFlight) throw deadlockError(this.path, 'the I/O');
    runSync(this.release());
  }

  *release(): Steps<void> {
    if (this.leave()) yield* this.#acquisition.release();
  }

  [asyncDispose](): Promise<void> {
    return this.unlock();
  }

  /** Nobody can call it again, so after EDEADLK the release still follows the I/O in flight. */
  [dispose](): void {
    runSync(this.release());
  }

  async verify(): Promise<void> {
    return runAsync(this[current]('verify').acquisition.use('verify', (lock) => lock.verify()));
  }

  async upgrade(options?: WaitArgument): Promise<void> {
    const wait = Wait.of(options, this.#defaultTimeout);
    await toPromise(this[current]('upgrade').acquisition.upgrade(wait));
  }

  tryUpgrade(): boolean {
    return this[current]('upgrade').acquisition.tryUpgrade();
  }

  async downgrade(): Promise<void> {
    const { acquisition } = this[current]('downgrade');
    // The others count on the exclusive lock.
    if (this.alone) await runAsync(acquisition.downgrade());
  }
}

/** For re-entry: one of several holds on one acquisition, which the last to leave releases. */
export class CountedHold extends FileHold {
  /** Shared by all of them. */
  readonly #count: { holds: number };
  #left = false;

  constructor(acquisition: Acquisition, defaultTimeout?: number, outer?: CountedHold) {
    super(acquisition, defaultTimeout);
    this.#count = outer ? outer.#count : { holds: 0 };
    this.#count.holds++;
  }

  /** How many holds there are on the acquisition. */
  get count(): number {
    return this.#count.holds;
  }

  /** Whether it has been unlocked. */
  get left(): boolean {
    return this.#left;
  }

  override get ended(): boolean {
    return this.#left || super.ended;
  }

  protected override get alone(): boolean {
    return this.count === 1;
  }

  protected override leave(): boolean {
    if (!this.#left) this.#count.holds--;
    this.#left = true;
    return this.count === 0;
  }
}
