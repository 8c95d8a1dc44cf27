// The options of proper-lockfile 4.1.2, with its defaults and bounds.
import type lockfile from '.';
import { FileSystem } from './file-system';

export type Settings = ReturnType<typeof toSettings>;

export const LEAST_STALE_MS = 2000;

function rethrow(error: Error): never {
  throw error;
}

export function toSettings(options: object | undefined, blocking: boolean) {
  const given: lockfile.LockOptions = { ...options };
  const retries = given.retries || 0;
  const count = typeof retries === 'number' ? retries : (retries as lockfile.RetryOptions).retries;
  if (blocking && typeof count === 'number' && count > 0) {
    throw Object.assign(new Error('Cannot use retries with the sync api'), { code: 'ESYNC' });
  }
  // As in proper-lockfile, a `stale` or `realpath` that is present and undefined is not the default.
  const stale = 'stale' in given ? Math.max(given.stale || 0, LEAST_STALE_MS) : 10_000;
  return {
    blocking,
    fs: new FileSystem(given.fs),
    lockfilePath: given.lockfilePath,
    onCompromised: given.onCompromised ?? rethrow,
    realpath: !('realpath' in given) || Boolean(given.realpath),
    retries: blocking ? 0 : retries,
    stale,
    update: Math.max(Math.min((given.update ?? Infinity) || 0, stale / 2), 1000),
  };
}
