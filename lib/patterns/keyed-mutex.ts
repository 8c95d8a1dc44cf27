import type { Mode } from '../backends';
import * as check from '../base/arguments';
import { sha256 } from '../base/hash';
import { runAsync } from '../base/steps';
import { type Hold, withHold } from '../hold';
import { MUTEX_AND_WAIT_CHECKS, toTarget, toWaitOptions, Wait } from '../lock';
import type { MutexOptions, WaitArgument, WaitOptions } from '../lock';
import { Mutex } from '../mutex/mutex';

type Keys = string | readonly string[];

const NEEDS_FILE =
  "a key's lock is a file in `dir`, which a shared lock has to create too, so pass a `dir` that " +
  'this user may write, or have every user pass `remove: false` and lock each key once beforehand';

/**
 * One lock for each string, as files in `dir`. A key's file is removed with its last holder unless
 * `remove` is false, and nothing is kept in memory. The wait options are the calls' defaults.
 */
export class KeyedMutex {
  readonly #dir: string;
  readonly #options: MutexOptions;
  readonly #wait: WaitOptions;

  constructor(dir: string | URL, options: MutexOptions & WaitOptions = {}) {
    check.checkOptions(options, MUTEX_AND_WAIT_CHECKS);
    const { signal, onWait, ...rest } = options;
    this.#dir = check.toPath(dir, 'dir');
    this.#options = { ...rest, remove: rest.remove ?? !rest.range };
    this.#wait = { signal, onWait };
    toTarget(this.#dir, this.#options);
  }

  #pathOf(key: string): string {
    check.isString(key, 'key');
    return check.under(this.#dir, sha256(key));
  }

  /** A new Mutex for the key. */
  mutex(key: string): Mutex {
    return new Mutex(this.#pathOf(key), this.#options);
  }

  /**
   * Runs `fn` with all the keys locked. They are taken in a fixed order, under one time limit.
   * Rejects with `ELOST`, without running `fn`, if one is lost before the last is taken.
   */
  withLock<T>(keys: Keys, fn: () => T | Promise<T>, wait?: WaitArgument): Promise<T> {
    return this.#with('exclusive', keys, fn, wait);
  }

  /** Like `withLock`, with shared locks. */
  withRLock<T>(keys: Keys, fn: () => T | Promise<T>, wait?: WaitArgument): Promise<T> {
    return this.#with('shared', keys, fn, wait);
  }

  async #with<T>(mode: Mode, keys: Keys, fn: () => T | Promise<T>, given?: WaitArgument) {
    check.isFunction(fn, 'fn');
    const paths = [...new Set([keys].flat().map((key) => this.#pathOf(key)))].sort();
    const own = toWaitOptions(given);
    const { signal = this.#wait.signal, onWait = this.#wait.onWait, timeout } = own;
    const wait = new Wait({ signal, onWait, timeout }, this.#options.timeout);
    const holds: Hold[] = [];
    const lockNext = async (): Promise<T> => {
      const path = paths[holds.length];
      if (path === undefined) {
        // One may have been lost while a later one was awaited, and `fn` has no hold to ask.
        for (const earlier of holds.slice(0, -1)) await earlier.verify();
        return fn();
      }
      const target = { ...toTarget(path, this.#options), needs: NEEDS_FILE };
      const inside = (hold: Hold) => (holds.push(hold), lockNext());
      return runAsync(withHold(target, mode, wait, inside, this.#options));
    };
    return lockNext();
  }
}
