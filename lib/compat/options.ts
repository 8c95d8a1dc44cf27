// The options of proper-lockfile 4.1.2, with its defaults and bounds.
import nodeFs from 'node:fs';

/** A schedule of pauses, as the `retry` package takes it. All times are in ms. */
export interface RetryOptions {
  /** How many pauses. Default 10. */
  retries?: number | undefined;
  /** Each pause is so many times the one before. Default 2. */
  factor?: number | undefined;
  /** The first pause. Default 1,000. */
  minTimeout?: number | undefined;
  /** The longest pause. */
  maxTimeout?: number | undefined;
  /** Multiply each pause by a number between 1 and 2. */
  randomize?: boolean | undefined;
  /** Start the schedule again when it ends. */
  forever?: boolean | undefined;
  /** Begin no pause after so long. */
  maxRetryTime?: number | undefined;
  /** Let the process exit during the wait. */
  unref?: boolean | undefined;
}

export interface UnlockOptions {
  /** Resolve symlinks, for which the file must exist. Default true. */
  realpath?: boolean | undefined;
  /**
   * Stands in for `node:fs`: `mkdir`, `realpath`, `rmdir`, `stat` and `utimes`, or their `Sync`
   * forms. No kernel lock is taken then.
   */
  fs?: unknown;
  /** The folder that is the lock. Default: the file's path with `.lock` added. */
  lockfilePath?: string | undefined;
}

export interface CheckOptions extends UnlockOptions {
  /** ms without a heartbeat after which a lock is abandoned. Default 10,000; at least 2,000. */
  stale?: number | undefined;
}

export interface LockOptions extends CheckOptions {
  /** ms between heartbeats, from 1,000 to the default of `stale / 2`. */
  update?: number | null | undefined;
  /** How long to wait: a number of pauses, a schedule, or the pauses themselves. Default 0. */
  retries?: number | RetryOptions | number[] | undefined;
  /** Called if the lock is lost. The default throws the error, which nothing can catch. */
  onCompromised?: ((error: Error) => unknown) | undefined;
}

/** @internal */
export type Settings = ReturnType<typeof toSettings>;

/** @internal */
export const LEAST_STALE_MS = 2000;

function rethrow(error: Error): never {
  throw error;
}

/** @internal */
export function toSettings(options: LockOptions | undefined, blocking: boolean) {
  const given: LockOptions = { ...options };
  const retries = given.retries || 0;
  const count = typeof retries === 'number' ? retries : (retries as RetryOptions).retries;
  if (blocking && typeof count === 'number' && count > 0) {
    throw Object.assign(new Error('Cannot use retries with the sync api'), { code: 'ESYNC' });
  }
  // As in proper-lockfile, a `stale` or `realpath` that is present and undefined is not the default.
  const stale = 'stale' in given ? Math.max(given.stale || 0, LEAST_STALE_MS) : 10_000;
  return {
    blocking,
    fs: (given.fs || nodeFs) as typeof nodeFs,
    lockfilePath: given.lockfilePath,
    onCompromised: given.onCompromised ?? rethrow,
    realpath: !('realpath' in given) || Boolean(given.realpath),
    retries: blocking ? 0 : retries,
    stale,
    update: Math.max(Math.min((given.update ?? Infinity) || 0, stale / 2), 1000),
  };
}
