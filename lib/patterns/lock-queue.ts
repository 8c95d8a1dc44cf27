import type { Target } from '../backends';
import * as check from '../base/arguments';
import { yieldIfStarved } from '../base/pace';
import { runAsync } from '../base/steps';
import { type Hold, withHold } from '../hold';
import { MUTEX_CHECKS, Scope, SYNC_WAIT_CHECKS, toPathTarget, Wait, WAIT_CHECKS } from '../lock';
import type { MutexOptions, WaitOptions } from '../lock';

type RunOptions = { priority?: number | undefined } & WaitOptions;

const RUN_CHECKS = {
  ...WAIT_CHECKS,
  priority: check.isNumber('a number', (priority) => !Number.isNaN(priority)),
};

/**
 * Runs one task at a time: higher priority first, and otherwise in order. With a path, it also
 * excludes other processes, though priority counts only within this thread.
 */
export class LockQueue {
  readonly #target: Target | undefined;
  readonly #timeout: number | undefined;
  /** What a task joins unless it is inside another. It never settles. */
  readonly #root = new Scope(this);

  constructor(path?: string | URL, options?: MutexOptions) {
    check.checkOptions(options, path === undefined ? SYNC_WAIT_CHECKS : MUTEX_CHECKS);
    this.#target = path === undefined ? undefined : toPathTarget(path, options);
    this.#timeout = options?.timeout;
  }

  /**
   * Runs `fn` in its turn. From inside a turn, it joins that turn, which then lasts until `fn` has
   * settled. `priority` defaults to 0.
   */
  async run<T>(fn: () => T | Promise<T>, options: RunOptions = {}): Promise<T> {
    check.isFunction(fn, 'fn');
    check.checkOptions(options, RUN_CHECKS);
    const { priority = 0 } = options;
    const wait = new Wait(options, this.#timeout);
    const [parent] = this.#scopes(true);

    const inTurn = async (hold?: Hold) => {
      const outer = parent ?? this.#root;
      const waits = outer.turns.taken;
      const scope = new Scope(this, outer);
      const closed = new Promise<void>((resolve) => (scope.onClosed = resolve));
      try {
        await runAsync(scope.takeTurn(wait, { target: this.#target, mode: 'exclusive' }, priority));
        // A lease can run out during the wait for the turn.
        if (waits) await hold?.verify();
        return await scope.run(fn);
      } finally {
        await yieldIfStarved();
        scope.settle();
        await closed;
      }
    };
    if (!this.#target || parent) return inTurn();
    // The turn is still needed, for a task that runs on after its lease was lost.
    return runAsync(withHold(this.#target, 'exclusive', wait, inTurn, { priority }));
  }

  /** Calls `fn` outside the current turn, so that a `run` in it queues like any other. */
  detach<T>(fn: () => T): T {
    check.isFunction(fn, 'fn');
    return Scope.within(this.#scopes(false), fn);
  }

  /** Ties `fn` to the current turn, wherever it is called from: an event listener, for one. */
  // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
  bind<F extends Function>(fn: F): F {
    check.isFunction(fn, 'fn');
    const own = this.#scopes(true);
    const within = (call: () => unknown) => Scope.within([...own, ...this.#scopes(false)], call);
    return function (this: unknown, ...args: unknown[]) {
      return within(() => fn.apply(this, args) as unknown);
    } as unknown as F;
  }

  /** The scopes around the running code that are this queue's tasks, or that are not. */
  #scopes(own: boolean): Scope[] {
    return Scope.around().filter(({ subject }) => (subject === this) === own);
  }
}
