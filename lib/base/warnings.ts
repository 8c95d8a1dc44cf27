import { writeSync } from 'node:fs';

const MAX_REMEMBERED = 1000;

const emitted = new Set<string>();

function isNew(kind: string, path: string): boolean {
  const key = `${kind} ${path}`;
  if (emitted.has(key)) return false;
  if (emitted.size >= MAX_REMEMBERED) emitted.clear();
  emitted.add(key);
  return true;
}

/** Emits a LockWarning, once for each kind and path. */
export function warn(kind: string, path: string, message: string): void {
  if (isNew(kind, path)) process.emitWarning(message, 'LockWarning');
}

/** The same for a thread that is blocked, and so emits no event. */
export function warnOnStderr(kind: string, path: string, message: string): void {
  try {
    if (isNew(kind, path)) writeSync(2, `(node:${process.pid}) LockWarning: ${message}\n`);
  } catch {
    // Nobody is reading, which must not fail the call.
  }
}
