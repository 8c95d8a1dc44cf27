// Finds and loads the compiled addon.
import type { Binding } from '../../types/addon';
import { ROOT } from '../root';

export function loadBinding(): Binding {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    const find = require('node-gyp-build') as (root: string) => Binding;
    return find(ROOT);
  } catch (cause) {
    throw new Error(
      `fs-mutex cannot load its native addon for ${process.platform}-${process.arch}. ` +
        'Install Python 3 and a C++17 compiler (g++ and make, the Xcode command line tools, or ' +
        'the Visual Studio Build Tools), then run `npm rebuild fs-mutex` with install scripts ' +
        'allowed. If you use a bundler, mark fs-mutex as external.',
      { cause },
    );
  }
}
