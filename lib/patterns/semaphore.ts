// A semaphore is a folder with a lock file for each slot, and a gate for each limit.
//
// A caller tries the slots in order. If all are taken it locks the gate, and then waits for all of
// them at once. So one caller at a time does that, and a newcomer that finds the gate shut queues
// behind it without looking for a slot.
import { holdersOf, type Target } from '../backends';
import * as check from '../base/arguments';
import { type Holder, ignoreErrors, inBackground } from '../base/errors';
import { detached, firstOf, interruptible, runAsync, runSync, shielded } from '../base/steps';
import { sleep, type Steps } from '../base/steps';
import { TaskMutex, TRY, type WaitPolicy } from '../base/wait-list';
import { type Callback, FileHold, type Hold, withTaken } from '../hold';
import { Acquisition, FILE_CHECKS, toPathTarget, Wait, WAIT_CHECKS } from '../lock';
import type { MutexOptions, WaitArgument } from '../lock';

const MAX_LIMIT = 1024;
const POLL_MS = 500;
const CHECKS = { ...FILE_CHECKS, timeout: WAIT_CHECKS.timeout };
const isLimit = check.isWhole(`a whole number from 1 to ${MAX_LIMIT}`, 1, MAX_LIMIT);

type Options = Pick<MutexOptions, 'backend' | 'mkdir' | 'mode' | 'timeout'>;
type Slot = Hold & { slot: number };
type SlotHold = FileHold & { slot: number };

const toHold = (target: Target, slot: number): SlotHold =>
  Object.assign(new FileHold(new Acquisition(target)), { slot });

const giveBack = (late: SlotHold | undefined) => late && inBackground(late.release());

/**
 * Lets at most `limit` holders in, among all tasks, threads and processes that use the folder `dir`.
 * Each has a `slot` of its own, from 0 to `limit - 1`, which a crash frees at once.
 */
export class Semaphore {
  readonly #folder: Target;
  readonly #slots: Target[];
  readonly #gate: Target;
  /** One of this object's tasks at a time goes to the gate. */
  readonly #waiting = new TaskMutex();

  /** Does no I/O. A relative path is resolved now. */
  constructor(dir: string | URL, limit: number, options?: Options) {
    isLimit(limit, 'limit');
    check.checkOptions(options, CHECKS);
    const folder = (this.#folder = toPathTarget(check.toPath(dir, 'dir'), options));
    const file = (name: string) => toPathTarget(check.under(folder.path, name), options, 'sidecar');
    this.#slots = Array.from({ length: limit }, (_, slot) => file(`slot-${slot}`));
    // A caller with a small limit must not keep out those who may use the slots above it.
    this.#gate = file(`gate-${limit}`);
  }

  /** Runs `fn` in a slot, frees that, and passes on the result or the error. */
  async withLock<T>(fn: Callback<T, Slot>, wait?: WaitArgument): Promise<T> {
    check.isFunction(fn, 'fn');
    return runAsync(withTaken(this.#acquire(wait), fn));
  }

  /** Waits for whichever slot is free first. */
  lock(wait?: WaitArgument): Promise<Slot> {
    return runAsync(this.#acquire(wait));
  }

  /** Takes a slot if one is free, and nobody is waiting for it. */
  tryLock(): Slot | undefined {
    return runSync(this.#take(TRY));
  }

  /** Who holds the slots below this limit, in their order. */
  holders(): Promise<Holder[]> {
    return runAsync(this.#holders());
  }

  *#holders(): Steps<Holder[]> {
    const found = [];
    for (const slot of this.#slots) found.push(...(yield* holdersOf(slot)));
    return found;
  }

  *#acquire(options: WaitArgument | undefined): Steps<SlotHold> {
    const wait = Wait.of(options, this.#folder.timeout);
    const taking = detached(this.#take(wait), giveBack);
    const holders = () => this.#holders();
    const wanted = { target: this.#folder, mode: 'exclusive', holders } as const;
    return (yield wait.limit(taking, wanted)) as SlotHold;
  }

  *#take(policy: WaitPolicy): Steps<SlotHold | undefined> {
    const open = !this.#waiting.taken && (yield* this.#isGateOpen(policy));
    const free = open ? yield* this.#trySlots(policy) : undefined;
    if (free || !policy.canWait) return free;
    if (!this.#waiting.tryAcquire()) yield this.#waiting.wait(policy);
    const gate = new Acquisition(this.#gate);
    try {
      const atGate = interruptible(gate.request('exclusive', policy));
      const polling = detached(this.#poll(policy), giveBack);
      const first = yield firstOf<unknown>([atGate, polling]);
      if (first !== true) return first as SlotHold | undefined;
      return (yield* this.#trySlots(policy)) ?? (yield* this.#awaitSlots(policy));
    } finally {
      yield* shielded(ignoreErrors(gate.release()));
      this.#waiting.release();
    }
  }

  /** Whoever has the gate may have been stopped, as by Ctrl-Z, and then takes no slot. */
  *#poll(policy: WaitPolicy): Steps<SlotHold | undefined> {
    let hold;
    do yield* sleep(POLL_MS);
    while (!(hold = yield* this.#trySlots(policy)));
    return hold;
  }

  *#isGateOpen(policy: WaitPolicy): Steps<boolean> {
    const gate = new Acquisition(this.#gate);
    // A soft lock has no shared mode, so two callers who only looked would refuse each other.
    if (gate.target.backend === 'soft' && !(yield* holdersOf(gate.target)).length) return true;
    const open = yield* gate.tryBefore(policy, 'shared');
    if (open) yield* shielded(gate.release());
    return open === true;
  }

  *#trySlots(policy: WaitPolicy): Steps<SlotHold | undefined> {
    for (const [slot, target] of this.#slots.entries()) {
      const hold = toHold(target, slot);
      if (yield* hold.acquisition.tryBefore(policy, 'exclusive')) return hold;
    }
    return undefined;
  }

  /** The queue of a slot that is granted after the first gives it back. */
  *#awaitSlots(policy: WaitPolicy): Steps<SlotHold | undefined> {
    const holds = this.#slots.map(toHold);
    const requests = holds.map(({ acquisition }) => acquisition.request('exclusive', policy));
    yield firstOf(requests.map(interruptible));
    return holds.find(({ state }) => state === 'exclusive');
  }
}
