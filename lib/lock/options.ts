// The options of a lock and of a wait: their types, their checks, and the Target that they make.
import type { FileHandle } from 'node:fs/promises';
import { DESCRIPTORS, type Opening, type Target } from '../backends';
import * as check from '../base/arguments';

/** A path, a `file:` URL, or a descriptor or FileHandle that the caller has opened. */
export type Lockable = check.Path | number | FileHandle;

/** How long to wait for a lock, and how to hear of it. */
export interface WaitOptions {
  /** Ends the wait, which rejects with `signal.reason`. After the grant it changes nothing. */
  signal?: AbortSignal | undefined;
  /** In ms, then `ELOCKED`. 0 is one try. Default: no limit. */
  timeout?: number | undefined;
  /** Called once, if the lock is not free at once. If it throws before the grant, so does the call. */
  onWait?: (() => void) | undefined;
}

/** Which lock to take. Every user of a file must agree on `backend` and `fair`. */
export interface MutexOptions {
  /** Default `'flock'`. On Windows the first two are LockFileEx. `'soft'` is a lease. */
  backend?: 'flock' | 'fcntl' | 'soft' | undefined;
  /** Lock only these bytes. Needs `'fcntl'`. I/O outside them is `ENOTHELD`. */
  range?: { start: number; length: number } | undefined;
  /** Keep readers from starving a writer, and make upgrades atomic. Not with `'soft'`. */
  fair?: boolean | undefined;
  /** The default time limit for waits, in ms. */
  timeout?: number | undefined;
  /**
   * On `withLock` and its kin: a call from inside another such call's callback joins it. On a
   * Mutex, which one task must then own: a call counts instead of waiting.
   */
  reentrant?: boolean | undefined;
  /** The last holder deletes the file, if it is empty. Not with `range`. */
  remove?: boolean | undefined;
  /** Create missing parent folders. */
  mkdir?: boolean | undefined;
  /** Of a file that is created, less the umask. Default 0o666. */
  mode?: number | undefined;
  /** With `'soft'`: ms without a heartbeat before a holder is replaced. Default 10,000. */
  stale?: number | undefined;
}

export const WAIT_CHECKS = {
  signal: check.is('an AbortSignal', isSignal),
  timeout: check.isNumber('0 or more milliseconds', (ms) => ms >= 0),
  onWait: check.isFunction,
};

export const FILE_CHECKS = {
  backend: check.isOneOf('flock', 'fcntl', 'soft'),
  mkdir: check.isBoolean,
  mode: check.isNumber('a mode from 0 to 0o7777', (mode) => mode === (mode & 0o7777)),
};

function isRange(range: unknown): void {
  check.is('{ start, length }', (value) => Object(value) === value)(range, 'range');
  check.checkOptions(range, { start: check.isAnything, length: check.isAnything });
  const { start, length } = range as { start: number; length: number };
  check.isOffset(start, 'range.start');
  check.isCount(length, 'range.length');
  check.isOffset(start + length, 'the end of the range');
}

export const LOCK_CHECKS = {
  ...FILE_CHECKS,
  range: isRange,
  fair: check.isBoolean,
  timeout: WAIT_CHECKS.timeout,
  remove: check.isBoolean,
  stale: check.isNumber('1 or more milliseconds', (ms) => ms >= 1 && ms <= Number.MAX_SAFE_INTEGER),
};

export const MUTEX_CHECKS = { ...LOCK_CHECKS, reentrant: check.isBoolean };
export const MUTEX_AND_WAIT_CHECKS = { ...MUTEX_CHECKS, ...WAIT_CHECKS };

// By shape, so that a signal from another realm passes.
function isSignal(value: unknown): value is AbortSignal {
  const signal = value as AbortSignal | undefined;
  return (
    typeof signal?.aborted === 'boolean' &&
    typeof signal.addEventListener === 'function' &&
    typeof signal.removeEventListener === 'function'
  );
}

const NONE = {};

/** A wait argument, which may be a bare signal, as checked options. */
export function toWaitOptions<Options extends WaitOptions>(
  wait: AbortSignal | Options | undefined,
  checks: Record<string, check.Check> = WAIT_CHECKS,
): Partial<Options> {
  if (wait === undefined) return NONE;
  if (isSignal(wait)) return { signal: wait } as Partial<Options>;
  check.checkOptions(wait, checks);
  return wait;
}

/** What a call takes to limit its wait. */
export type WaitArgument = AbortSignal | WaitOptions;

/** The limit of a blocking call. Nothing can abort it or be called back while it blocks. */
export type SyncWaitOptions = Pick<WaitOptions, 'timeout'>;

export const SYNC_WAIT_CHECKS = { timeout: WAIT_CHECKS.timeout };

const isDescriptor = check.isNumber('a file descriptor', (fd) => fd === (fd | 0) && fd >= 0);

/** `options` must have passed their checks. This refuses those that do not go together. */
export function toTarget(file: Lockable, options: MutexOptions = NONE): Target {
  if (typeof file === 'number') isDescriptor(file, 'the descriptor');
  // A FileHandle is kept, so that its closing shows and garbage collection does not close it.
  const descriptor = typeof file === 'number' ? { fd: file } : (file as FileHandle);
  if (typeof descriptor?.fd !== 'number') return toPathTarget(file as check.Path, options);
  const named = (['fair', 'remove', 'mkdir'] as const).find((name) => options[name]);
  const option = options.backend === 'soft' ? "backend: 'soft'" : named;
  if (option) throw new TypeError(`${option} needs the file's path, and not a descriptor`);
  return { ...createTarget(`${DESCRIPTORS}${descriptor.fd}`, 'existing', options), descriptor };
}

export function toPathTarget(path: check.Path, options: MutexOptions = NONE, open?: Opening) {
  const resolved = check.toPath(path);
  return createTarget(resolved, open ?? (check.namesFolder(path) ? 'folder' : 'create'), options);
}

function createTarget(path: string, open: Opening, options: MutexOptions): Target {
  const { backend = 'flock', range, fair = false, remove = false, mkdir = false, stale } = options;
  if (range && backend !== 'fcntl') throw new TypeError("range needs backend: 'fcntl'");
  if (range && remove) throw new TypeError('remove cannot be used with range');
  if (fair && backend === 'soft') throw new TypeError("fair cannot be used with backend: 'soft'");
  if (stale && backend !== 'soft') throw new TypeError("stale needs backend: 'soft'");
  return {
    path,
    subject: path,
    descriptor: undefined,
    fileId: undefined,
    backend,
    open,
    start: range?.start ?? 0,
    length: range?.length ?? 0,
    fair,
    mkdir,
    remove,
    permissions: options.mode ?? 0o666,
    stale: stale ?? 10_000,
    timeout: options.timeout,
  };
}
