// A lock in a user's hands: holds, their I/O, and the calls that run a callback with one.
export { FileHold, type Hold } from './hold';
export { setInfo } from './info';
export { checked, flush, type Operation, type SizeCheck } from './io';
export { current, type LockedFile, LockedFileBase } from './locked-file';
export { type Callback, checkCallback, type Kind, withHold, withTaken } from './scoped';
