// Finds and loads the compiled addon, in an installed package or in an application's bundle.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Binding } from '../../types/addon';
import { hasCode } from '../base/errors';
import { mayRead } from './refusals';

/**
 * Whether a bundler has copied this code out of the package. Its stand-in for `module` lacks one of
 * these: webpack's has `paths`, and Bun writes in the `filename` that the code had.
 */
const BUNDLED = typeof module.filename !== 'string' || !Array.isArray(module.paths);

/** The package's folder, unless BUNDLED. This code runs from a file directly under dist/. */
export const ROOT = BUNDLED ? '' : join(module.filename, '../..');

/** What a build from source makes. It is preferred to any prebuild. */
export const OWN_BUILD = 'build/Release/fs_mutex.node';

const ALPINE = '/etc/alpine-release';
const TARGET = `${process.platform}-${process.arch}`;
const PREBUILDS = `prebuilds/${TARGET}/`;

/** The addons that there are, by their paths in the package, each with the way to load it. */
function candidates(): [file: string, load: () => unknown][] {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- lib/cli/build.ts writes it
  if (BUNDLED) return Object.entries(require('./addons.js') as Record<string, () => unknown>);
  const prebuilds = existsSync(join(ROOT, PREBUILDS)) ? readdirSync(join(ROOT, PREBUILDS)) : [];
  const own = existsSync(join(ROOT, OWN_BUILD)) ? [OWN_BUILD] : [];
  const files = [...own, ...prebuilds.map((name) => PREBUILDS + name)];
  // Bundlers warn of a direct call whose argument they cannot see.
  const load = (file: string) => () => module.require.call(module, join(ROOT, file)) as unknown;
  return files.map((file) => [file, load(file)]);
}

function usesMusl(): boolean {
  if (mayRead(ALPINE)) return existsSync(ALPINE);
  // The report takes milliseconds, so it is the second choice.
  return !('glibcVersionRuntime' in (process.report.getReport() as { header: object }).header);
}

function fitsThisSystem(file: string): boolean {
  if (!file.startsWith('prebuilds/')) return true;
  const otherLibc = usesMusl() ? '.glibc.' : '.musl.';
  return file.startsWith(PREBUILDS) && file.endsWith('.node') && !file.includes(otherLibc);
}

function missingAddonError(cause: unknown): Error {
  if (hasCode(cause, 'ERR_DLOPEN_DISABLED')) {
    const way = "pass --allow-addons under Node's permission model, and leave out --no-addons";
    return new Error(`fs-mutex cannot load its native addon: ${way}`, { cause });
  }
  // Not `npx fs-mutex`, which would build another copy if this one is a dependency's dependency.
  const command = `node "${join(ROOT, 'dist', 'cli.js')}" build`;
  const message = BUNDLED
    ? `this bundle lacks the native addon of fs-mutex for ${TARGET}. Have the bundler copy .node ` +
      'files (esbuild: --loader:.node=copy; webpack: node-loader) and ship them with the bundle, ' +
      'or mark fs-mutex as external. If the package has no prebuild for this system, run ' +
      '`npx fs-mutex build` there before bundling'
    : `fs-mutex has no native addon that loads on ${TARGET}. Install Python 3 and a C++17 ` +
      'compiler (g++ and make, the Xcode command line tools, or the Visual Studio Build Tools), ' +
      `then run \`${command}\``;
  return new Error(message, { cause });
}

let binding: Binding | undefined;
let failure: unknown;

// It is loaded at the import, because a service may give up its right to read the package later.
// A failure is reported at the first use, because the drop-in works without an addon.
for (const [file, load] of orNoteFailure(candidates) ?? []) {
  const loaded = orNoteFailure(() => fitsThisSystem(file) && load()) as Binding | undefined;
  // A bundler's loader for other kinds of file gives a string or an empty object.
  if (typeof loaded?.connect !== 'function') continue;
  binding = loaded;
  break;
}

function orNoteFailure<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    failure ??= error;
  }
}

export function loadBinding(): Binding {
  if (!binding) throw missingAddonError(failure);
  return binding;
}
