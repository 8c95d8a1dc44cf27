// Which calls the running code is inside, by its async context: those that are `reentrant`, the
// tasks of a LockQueue, and the updaters of shared files.
import { AsyncLocalStorage } from 'node:async_hooks';
import { perform, type Steps } from '../base/steps';
import { TaskMutex } from '../base/wait-list';
import type { Wait, Wanted } from './wait';

/** Innermost first. Once it has been run it slows every promise of the thread, so there is one. */
const context = new AsyncLocalStorage<readonly Scope[]>();

/** One call that runs a callback. The calls that join it may take turns among themselves. */
export class Scope {
  /** True until the call's own callback has settled. */
  running = true;
  /** Called when the calls that have joined it have settled too. */
  onClosed: (() => void) | undefined;
  readonly turns = new TaskMutex();
  #unsettled = 1;
  #hasTurn = false;

  /** `subject` is what a call looks for to know that it may join. */
  constructor(
    readonly subject: unknown,
    private readonly outer?: Scope,
  ) {
    if (outer) outer.#unsettled++;
  }

  /** The scopes around the running code that have not closed, innermost first. */
  static around(): Scope[] {
    return context.getStore()?.filter((scope) => scope.#unsettled > 0) ?? [];
  }

  static within<T>(scopes: readonly Scope[], fn: () => T): T {
    return context.run(scopes, fn);
  }

  run<T>(fn: () => T): T {
    return context.run([this, ...Scope.around()], fn);
  }

  /** Waits until no other call that has joined the same scope has its turn. */
  *takeTurn(wait: Wait, wanted: Wanted, priority?: number): Steps<void> {
    if (wait.aborted) throw wait.reason;
    const turns = this.outer!.turns;
    this.#hasTurn =
      turns.tryAcquire() || (yield* perform(wait.limit(turns.wait(wait, priority), wanted)));
  }

  /** To be called once, when the call's own callback has settled or will never run. */
  settle(): void {
    this.running = false;
    this.#leave();
  }

  /** A call keeps its turn until those that have joined it have settled too. */
  #leave(): void {
    if (--this.#unsettled > 0) return;
    this.onClosed?.();
    if (!this.outer) return;
    if (this.#hasTurn) this.outer.turns.release();
    this.outer.#leave();
  }
}
