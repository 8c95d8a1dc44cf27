import { join } from 'node:path';

/**
 * Whether a bundler has copied this code out of the package. Its stand-in for `module` lacks one of
 * these: webpack's has `paths`, and Bun writes in the `filename` that the code had.
 */
export const BUNDLED = typeof module.filename !== 'string' || !Array.isArray(module.paths);

/** The package's folder, unless BUNDLED. This file is as deep in it as the entry points are. */
export const ROOT = BUNDLED ? '' : join(module.filename, '../..');
