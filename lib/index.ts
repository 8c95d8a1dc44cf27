import './compat/shared';

export { type Holder, LockError, type LockErrorCode } from './base/errors';
export * from './files/bytes';
export * from './files/json';
export { readJsonLines } from './files/json-lines';
export type { FileOptions, WriteOptions } from './files/options';
export type { Hold, LockedFile } from './hold';
export { withLock, withLockSync, withRLock, withRLockSync } from './hold/scoped';
export { holders } from './lock/holders';
export type { Lockable, MutexOptions, WaitOptions } from './lock/options';
export { Mutex } from './mutex/mutex';
export { RWMutex } from './mutex/rw-mutex';
export { FileCache } from './patterns/file-cache';
export { KeyedMutex } from './patterns/keyed-mutex';
export { LockQueue } from './patterns/lock-queue';
export { Semaphore } from './patterns/semaphore';
export { singleton } from './patterns/singleton';
