import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';

/**
 * Whether a bundler has copied this code out of the package. Its stand-in for `module` lacks one of
 * these: webpack's has `paths`, and Bun writes in the `filename` that the code had.
 */
export const BUNDLED = typeof module.filename !== 'string' || !Array.isArray(module.paths);

/** The package's folder, unless BUNDLED. This file is as deep in it as the entry points are. */
export const ROOT = BUNDLED ? '' : join(module.filename, '../..');

/** Whether every user may read the file, and pass through the folders above it. */
function isPublic(path: string, needed = 0o004): boolean {
  if (!(statSync(path).mode & needed)) return false;
  return dirname(path) === path || isPublic(dirname(path), 0o001);
}

let mayLoseAccess: boolean | undefined;

/**
 * Loads now what is otherwise loaded at its first use, if that could be too late: a service that
 * starts as root may give that up, and with it the right to read the package.
 */
export function preloadForRoot(load: () => unknown): void {
  try {
    mayLoseAccess ??= process.geteuid?.() === 0 && (BUNDLED || !isPublic(module.filename));
    if (mayLoseAccess) load();
  } catch {
    // The first use tries again, and reports the error.
  }
}
