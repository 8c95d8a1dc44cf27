// `fs-mutex build`: compiles the addon of an installed package, where no prebuild fits.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { OWN_BUILD, ROOT } from '../backends/load';
import { findPrebuilds, replaceFile, writeAddonList } from './addon-list';

/** Returns the addon's bytes, or undefined if the tools have failed and said why. */
function compileIn(folder: string): Buffer | undefined {
  const kit = join(ROOT, 'dist/source-build');
  const headers = join(folder, 'node_modules/node-addon-api');
  cpSync(join(ROOT, 'native'), join(folder, 'native'), { recursive: true });
  cpSync(join(kit, 'addon.gyp'), join(folder, 'binding.gyp'));
  cpSync(join(kit, 'node-addon-api'), headers, { recursive: true });
  // binding.gyp asks that package where its headers are.
  writeFileSync(join(headers, 'index.js'), "exports.include_dir = 'node_modules/node-addon-api';");

  // npm brings node-gyp, and gives it the user's settings, such as where Node's headers are.
  const { status } = spawnSync('npm exec --call "node-gyp rebuild"', {
    cwd: folder,
    shell: true,
    stdio: 'inherit',
    env: { JOBS: 'max', ...process.env },
  });
  return status === 0 ? readFileSync(join(folder, OWN_BUILD)) : undefined;
}

/** Returns the exit status. A build that fails leaves the package as it was. */
export function build(): number {
  const folder = mkdtempSync(join(tmpdir(), 'fs-mutex-build-'));
  try {
    const addon = compileIn(folder);
    if (!addon) {
      console.error('fs-mutex: the build failed; it needs npm, Python 3 and a C++17 compiler');
      return 1;
    }
    mkdirSync(dirname(join(ROOT, OWN_BUILD)), { recursive: true });
    replaceFile(join(ROOT, OWN_BUILD), addon);
    writeAddonList(ROOT, [OWN_BUILD, ...findPrebuilds(ROOT)]);
    console.log(`built ${join(ROOT, OWN_BUILD)}`);
    return 0;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
