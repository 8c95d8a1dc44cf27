import type { Backend, Lock, Mode, Target } from './backend';
import * as fair from './fair';
import * as kernel from './kernel';
import * as soft from './soft/lease';

export function backendOf(target: Target): Backend {
  if (target.backend === 'soft') return soft;
  return target.fair ? fair : kernel;
}

/** Whether the target is a kernel lock with nothing around it. */
export function isPlainKernelLock(target: Target): boolean {
  return target.backend !== 'soft' && !target.fair;
}

/** Takes the lock if it is free and that needs just one native call. Otherwise, use `backendOf`. */
export function acquireInline(target: Target, mode: Mode, canWait: boolean): Lock | undefined {
  return isPlainKernelLock(target) ? kernel.acquireInline(target, mode, canWait) : undefined;
}
