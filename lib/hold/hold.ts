// The Hold that a user is given: an acquisition with a cursor, behind the public methods.
/// <reference lib="esnext.disposable" preserve="true" />
import { yieldIfStarved } from '../base/pace';
import { runAsync, runSync, type Steps, toPromise } from '../base/steps';
import { deadlockError, Wait } from '../lock';
import type { Acquisition, WaitArgument, WaitOptions } from '../lock';
import { current, type LockedFile, LockedFileBase } from './locked-file';

/** One acquisition. Releasing it twice, or after it has ended, touches nobody else's lock. */
export interface Hold extends LockedFile, AsyncDisposable, Disposable {
  /** Aborts, with an `ELOST` error, once the lock is known to be gone without an unlock. */
  readonly lost: AbortSignal;
  /** Rejects with `ELOST`, and ends the hold, if the file was replaced or a lease ran out. */
  verify(): Promise<void>;
  /**
   * Makes the hold exclusive. Without `fair`, a writer may come in between, so read again; and if
   * the wait fails, the hold is over.
   */
  upgrade(wait?: AbortSignal | WaitOptions): Promise<void>;
  /** Tries to upgrade. After `false` the hold is still shared; `ELOST` if it could not be kept. */
  tryUpgrade(): boolean;
  /** Makes the hold shared, and lets no writer in. */
  downgrade(): Promise<void>;
}

// Node 20 had no such symbols at first; these are the ones that it then took.
const dispose: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('nodejs.dispose');
const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose');

export class FileHold extends LockedFileBase implements Hold {
  cursor = 0;
  readonly #acquisition: Acquisition;
  #left = false;

  /** With re-entry there are several on one acquisition, which the last to leave releases. */
  constructor(acquisition: Acquisition) {
    super();
    (this.#acquisition = acquisition).holds++;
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
    return this.#left || this.#acquisition.ended;
  }

  /** Whether it has been unlocked. */
  get left(): boolean {
    return this.#left;
  }

  protected get alone(): boolean {
    return this.#acquisition.holds === 1;
  }

  /** Called by each unlock. Returns whether the acquisition is to be released. */
  protected leave(): boolean {
    if (!this.#left) this.#acquisition.holds--;
    this.#left = true;
    return this.#acquisition.holds === 0;
  }

  [current](action: string): FileHold {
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
    const wait = Wait.of(options, this.#acquisition.target.timeout);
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
