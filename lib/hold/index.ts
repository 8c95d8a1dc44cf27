// A lock in a user's hands: holds, their I/O, and the calls that run a callback with one.
export { CountedHold, FileHold } from './hold';
export { setInfo } from './info';
export { checked, type FileIo, type Operation } from './io';
export { current, LockedFileBase, type OpenHold } from './locked-file';
export { type Callback, checkBlockingCallback, withHold, withTaken } from './scoped';
export type { FileContent, Hold } from './types';
