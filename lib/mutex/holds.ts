// The holds of one Mutex, newest last.
//
// A Mutex cannot tell which task calls it. Suppose task A's lease runs out, and the Mutex then
// grants the lock to task B: A's `mutex.write` and `mutex.unlock` would act on B's hold. So a lost
// hold stays the Mutex's current one, and keeps other callers waiting, until it is unlocked. The
// exception is a Mutex that only one task has used, once that task has heard of the loss.
import { warn } from '../base/errors';
import { perform, type Steps } from '../base/steps';
import { WaitList } from '../base/wait-list';
import { FileHold } from '../hold';
import type { Acquisition, Wait } from '../lock';

/** It counts as one of the Mutex's holds once it has been added. */
export class MutexHold extends FileHold {
  readonly #holds: Holds;

  constructor(holds: Holds, acquisition: Acquisition) {
    super(acquisition);
    acquisition.onLost = () => holds.onLost(acquisition);
    this.#holds = holds;
  }

  protected override leave(): boolean {
    this.#holds.onUnlock(this);
    return super.leave();
  }
}

export class Holds {
  /** How many have not ended. */
  size = 0;
  /** Whether a call has ever overlapped another hold or call, which takes a second task. */
  manyTasks = false;
  /** Whether `lock` or `rLock` has ever converted a hold. */
  converted = false;
  /** Whether `mutex.state` has been read since the latest loss. */
  lossShown = false;
  /** Those that have ended are taken out lazily, so that ending any of them is cheap. */
  #list: MutexHold[] = [];
  /** Those that were taken away, and have not been unlocked. */
  #lost: MutexHold[] | undefined;
  /** Whether a failed upgrade has ended a hold, whose task is going to unlock it all the same. */
  #unlockExpected = false;
  #awaitingUnlock: WaitList<true> | undefined;

  constructor(private readonly path: string) {}

  get newest(): MutexHold | undefined {
    const list = this.#list;
    while (list.at(-1)?.ended) list.pop();
    return list.at(-1);
  }

  /** The hold that the Mutex's own I/O and `unlock` act on. */
  get current(): MutexHold | undefined {
    return this.#lost?.at(-1) ?? this.newest;
  }

  /** Whether a new hold could be mistaken for a lost one. */
  get awaitsUnlock(): boolean {
    const lost = this.#lost?.at(-1);
    if (!lost) return false;
    return this.manyTasks || (!this.lossShown && lost.acquisition.unnoticedLoss !== undefined);
  }

  add(hold: MutexHold): MutexHold {
    if (this.#list.length > 2 * this.size + 8)
      this.#list = this.#list.filter(({ ended }) => !ended);
    this.#list.push(hold);
    this.size++;
    this.#lost = undefined;
    this.#unlockExpected = false;
    return hold;
  }

  onLost(acquisition: Acquisition): void {
    const affected = this.#list.filter((hold) => hold.acquisition === acquisition && !hold.left);
    this.size -= affected.length;
    this.lossShown = false;
    if (acquisition.takenAway) (this.#lost ??= []).push(...affected);
    else this.#unlockExpected = true;
  }

  toUnlock(): MutexHold | undefined {
    return this.current ?? void this.onUnlock(undefined);
  }

  /** Called by every unlock, with the hold that it acts on if there is one. */
  onUnlock(hold: MutexHold | undefined): void {
    if (hold && !hold.ended) {
      this.size--;
    } else if (hold && this.#lost?.includes(hold)) {
      this.#lost = this.#lost.filter((other) => other !== hold);
      if (this.#lost.length === 0) this.#awaitingUnlock?.wakeAll(true);
    } else if (this.converted && !this.#unlockExpected && !hold?.acquisition.takenAway) {
      const message =
        `unlock found nothing to release on ${this.path}, after lock or rLock had converted a hold ` +
        'of the same Mutex. If tasks share that Mutex, one of them has run without its lock: ' +
        'use RWMutex, which never converts';
      warn('shared Mutex', this.path, message);
    }
  }

  /** Waits until every lost hold has been unlocked. */
  *lostUnlocked(wait: Wait): Steps<true | undefined> {
    if (!this.#lost?.length) return true;
    this.manyTasks ||= wait.canWait;
    return yield* perform((this.#awaitingUnlock ??= new WaitList<true>()).wait(undefined, wait));
  }
}
