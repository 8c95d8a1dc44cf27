import { AsyncLocalStorage } from 'node:async_hooks';
import * as check from '../base/arguments';
import { yieldIfStarved } from '../base/pace';
import { Semaphore } from '../base/semaphore';
import { runAsync, toPromise } from '../base/steps';
import {
  type Hold,
  MUTEX_CHECKS,
  type MutexOptions,
  type Target,
  toPathTarget,
  Wait,
  WAIT_CHECKS,
  type WaitOptions,
  withHold,
} from '../core';

const RUN_CHECKS = {
  ...WAIT_CHECKS,
  priority: check.isNumber('a number', (priority) => !Number.isNaN(priority)),
};

/** One running task. The tasks that it starts take turns among themselves. */
interface Turn {
  readonly parent: Turn | undefined;
  readonly nested: Semaphore;
  over: boolean;
}

/** The turn itself or, once that is over, the nearest around it that is not. */
const running = (turn?: Turn): Turn | undefined => (turn?.over ? running(turn.parent) : turn);

/** Ends the turn once every task that it has started has settled. */
async function finish(turn: Turn): Promise<void> {
  while (!turn.over) {
    await toPromise(turn.nested.acquire(-Infinity));
    turn.over = turn.nested.waiting === 0;
    turn.nested.release();
  }
}

// One for all queues, because each that has been used slows every promise of the process.
const context = new AsyncLocalStorage<ReadonlyMap<LockQueue, Turn | undefined>>();

/**
 * Runs one task at a time: higher priority first, and otherwise in order. With a path, it also
 * excludes other processes, though priority counts only within this thread.
 */
export class LockQueue {
  readonly #target: Target | undefined;
  readonly #timeout: number | undefined;
  readonly #turns = new Semaphore();

  constructor(path?: string | URL, options?: MutexOptions) {
    check.checkOptions(
      options,
      path === undefined ? { timeout: WAIT_CHECKS.timeout } : MUTEX_CHECKS,
    );
    this.#target = path === undefined ? undefined : toPathTarget(path, options);
    this.#timeout = options?.timeout;
  }

  /**
   * Runs `fn` in its turn. From inside a turn, it joins that turn, which then lasts until `fn` has
   * settled. `priority` defaults to 0.
   */
  async run<T>(
    fn: () => T | Promise<T>,
    options: { priority?: number | undefined } & WaitOptions = {},
  ): Promise<T> {
    check.isFunction(fn, 'fn');
    check.checkOptions(options, RUN_CHECKS);
    const { priority = 0 } = options;
    const wait = new Wait(options, this.#timeout);
    const parent = running(context.getStore()?.get(this));

    const turns = parent?.nested ?? this.#turns;
    const inTurn = async (hold?: Hold) => {
      const waits = turns.taken;
      await this.#takeTurn(turns, wait, priority);
      const turn: Turn = { parent, nested: new Semaphore(), over: false };
      try {
        // A lease can run out during the wait for the turn.
        if (waits) await hold?.verify();
        return await this.#within(turn, fn);
      } finally {
        await finish(turn);
        await yieldIfStarved();
        turns.release();
      }
    };
    if (!this.#target || parent) return inTurn();
    // The turn is still needed, for a task that runs on after its lease was lost.
    return runAsync(withHold(this.#target, 'exclusive', wait, inTurn, { priority }));
  }

  /** Calls `fn` outside the current turn, so that a `run` in it queues like any other. */
  detach<T>(fn: () => T): T {
    check.isFunction(fn, 'fn');
    return this.#within(undefined, fn);
  }

  /** Ties `fn` to the current turn, wherever it is called from: an event listener, for one. */
  // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
  bind<F extends Function>(fn: F): F {
    check.isFunction(fn, 'fn');
    const within = this.#within.bind(this, context.getStore()?.get(this));
    return function (this: unknown, ...args: unknown[]) {
      return within(() => fn.apply(this, args) as unknown);
    } as unknown as F;
  }

  #within<T>(turn: Turn | undefined, fn: () => T): T {
    const live = [...(context.getStore() ?? [])].filter(([, other]) => running(other));
    return context.run(new Map(live).set(this, turn), fn);
  }

  #takeTurn(turns: Semaphore, wait: Wait, priority: number): Promise<unknown> {
    const wanted = { target: this.#target, mode: 'exclusive' } as const;
    return new Promise((resolve, reject) =>
      wait.start(turns.acquire(priority, wait), resolve, reject, wanted),
    );
  }
}
