const MAX_REMEMBERED = 1000;

/** The oldest is first. */
const emitted = new Set<string>();

/** Emits a LockWarning, once for each kind and path. */
export function warn(kind: string, path: string, message: string): void {
  const key = `${kind} ${path}`;
  if (emitted.has(key)) return;
  emitted.add(key);
  for (const oldest of emitted) {
    if (emitted.size <= MAX_REMEMBERED) break;
    emitted.delete(oldest);
  }
  process.emitWarning(message, 'LockWarning');
}
