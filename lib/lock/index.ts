// The lock layer's interface to the folders above it.
//
//   what to lock   toTarget, Target      how long to wait   Wait      the lock   Acquisition
export { Acquisition, notHeldError } from './acquisition';
export { describeHolder, describeHolders, holders, lockedError } from './holders';
export * from './options';
export { deadlockError, isExiting } from './own-locks';
export { Scope } from './scope';
export { Wait, type Wanted } from './wait';
