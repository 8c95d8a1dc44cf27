// Finds and loads the compiled addon, in an installed package or in an application's bundle.
/* eslint-disable @typescript-eslint/no-require-imports -- a failure must not reach the importer */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Binding } from '../../types/addon';
import { BUNDLED, preloadForRoot, ROOT } from '../root';

const TARGET = `${process.platform}-${process.arch}`;

const COMPILER =
  'Python 3 and a C++17 compiler (g++ and make, the Xcode command line tools, or the Visual ' +
  'Studio Build Tools)';

/** A bundler's loader for other kinds of file gives a string or an empty object. */
function checked(loaded: unknown): Binding {
  if (typeof (loaded as Partial<Binding> | null)?.connect === 'function') return loaded as Binding;
  throw new Error('what was loaded is not the addon');
}

function fromPackage(): Binding {
  try {
    return checked((require('node-gyp-build') as (root: string) => unknown)(ROOT));
  } catch (cause) {
    // Not `npx fs-mutex`, which would build another copy if this one is a dependency's dependency.
    const command = `node "${join(ROOT, 'dist', 'cli.js')}" build`;
    throw new Error(
      `fs-mutex has no native addon that loads on ${TARGET}. ` +
        `Install ${COMPILER}, then run \`${command}\``,
      { cause },
    );
  }
}

/** Whether an addon, named by its path in the package, may be for this system. */
function fits(file: string): boolean {
  // The same test for musl as node-gyp-build's.
  const otherLibc = existsSync('/etc/alpine-release') ? '.glibc.' : '.musl.';
  const isPrebuild = file.startsWith('prebuilds/');
  return !isPrebuild || (file.startsWith(`prebuilds/${TARGET}/`) && !file.includes(otherLibc));
}

// node-gyp-build would search the application's folders here, and could find some other addon.
function fromBundle(): Binding {
  const failures = [];
  // Written by lib/cli/addon-list.ts.
  const addons = require('./addons.js') as Record<string, () => unknown>;
  for (const [file, load] of Object.entries(addons)) {
    try {
      if (fits(file)) return checked(load());
    } catch (error) {
      failures.push(error);
    }
  }
  throw new Error(
    `this bundle lacks the native addon of fs-mutex for ${TARGET}. Have the bundler copy .node ` +
      'files (esbuild: --loader:.node=copy; webpack: node-loader) and ship them with the bundle, ' +
      'or mark fs-mutex as external. If the package has no prebuild for this system, run ' +
      '`npx fs-mutex build` there before bundling',
    { cause: failures[0] },
  );
}

let binding: Binding | undefined;

export function loadBinding(): Binding {
  return (binding ??= BUNDLED ? fromBundle() : fromPackage());
}

preloadForRoot(loadBinding);
