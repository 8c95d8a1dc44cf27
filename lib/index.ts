import './compat/shared';

export { type Holder, LockError, type LockErrorCode } from './base/errors';
export { holders } from './core/holders';
export type { Lockable, MutexOptions, WaitOptions } from './core/options';
export { RWMutex } from './core/rw-mutex';
export { withLock, withLockSync, withRLock, withRLockSync } from './core/scoped';
export type { Hold, LockedFile } from './core/types';
export {
  appendJson,
  appendJsonSync,
  appendLocked,
  appendLockedSync,
  type FileOptions,
  readJson,
  readJsonLines,
  readJsonSync,
  readLocked,
  readLockedSync,
  updateJson,
  updateJsonSync,
  writeLocked,
  writeLockedSync,
  type WriteOptions,
} from './files';
export { Mutex } from './mutex/mutex';
export { FileCache } from './patterns/file-cache';
export { KeyedMutex } from './patterns/keyed-mutex';
export { LockQueue } from './patterns/lock-queue';
export { singleton } from './patterns/singleton';
