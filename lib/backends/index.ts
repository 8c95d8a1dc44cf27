// The interface of the backends to the folders above, and the choice of one for a target.
import type { Holder } from '../base/errors';
import type { Steps } from '../base/steps';
import type { WaitPolicy } from '../base/wait-list';
import type { Lock, Mode, Target } from './backend';
import * as fair from './fair';
import * as kernel from './kernel';
import { kernelHolders } from './kernel-holders';
import * as soft from './soft/lease';

export { addon, keepAlive } from './addon';
export * from './backend';
export * from './folders';
export { acquire as openFile, acquireInline, identify, identifyAnywhere, OpenFile } from './kernel';
export * from './owner-file';
export { INLINE_BYTES } from './profiles';
export * from './sidecars';

export function acquire(target: Target, mode: Mode, policy: WaitPolicy): Steps<Lock | undefined> {
  const backend = target.backend === 'soft' ? soft : target.fair ? fair : kernel;
  return backend.acquire(target, mode, policy);
}

export function holdersOf(target: Target): Steps<Holder[]> {
  return target.backend === 'soft' ? soft.holders(target) : kernelHolders(target);
}

/** Whether the target is a kernel lock with nothing around it. */
export const isPlainKernelLock = ({ backend, fair }: Target) => backend !== 'soft' && !fair;
