// The core's interface to the rest of lib/. Mutex, files/, patterns/ and cli/ import the core from
// here alone, and use an Acquisition only by passing it to these functions or calling its methods.
//
//   what to lock    toTarget, Target             how long to wait   Wait
//   get the lock    acquire, tryAcquire          for a callback     withHold
//   use it          io, replace                  give it to a user  FileHold
export type { Lock, Mode, Target } from '../backends/backend';
export { acquire, Acquisition, notHeldError, tryAcquire } from './acquisition';
export { CountedHold, FileHold } from './hold';
export { describeHolder, describeHolders, holders, lockedError } from './holders';
export * as io from './io';
export { current, LockedFileBase, type OpenHold } from './locked-file';
export * from './options';
export { deadlockError, isExiting } from './own-locks';
export { checkUnchanged, replace, type ReplaceableFile } from './replace';
export { syncFolderOf } from './replacement';
export { checkBlockingCallback, withHold } from './scoped';
export { type Content, Source, withContent } from './source';
export { removeLeftovers, UNDER_OWN_LOCK, UNDER_SIDECAR } from './temporary';
export type { FileContent, Hold } from './types';
export { Wait } from './wait';
