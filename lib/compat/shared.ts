// The drop-in is a bundle of its own, so that importing fs-mutex does not pay for it. It must not
// have a second copy of whatever keeps state, so the main bundle leaves that where it will look.
import { isLocal } from '../backends/folders';
import { loadBinding } from '../backends/load';
import { beforeBlocking } from '../base/steps';
import { RWMutex } from '../mutex/rw-mutex';

const shared = { beforeBlocking, isLocal, loadBinding };
export type Shared = typeof shared;

Object.defineProperty(RWMutex, Symbol.for('fs-mutex.shared'), { value: shared });
