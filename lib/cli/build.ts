// `fs-mutex build`: compiles the addon of an installed package, where no prebuild fits.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { OWN_BUILD, ROOT } from '../backends/load';

/** pnpm and Bun share a package's files between projects by hard links, so none is overwritten. */
function replaceFile(file: string, content: string | Uint8Array): void {
  const draft = `${file}.${process.pid}`;
  fs.writeFileSync(draft, content);
  fs.renameSync(draft, file);
}

/** The prebuilds in a package, as paths within it. */
export function findPrebuilds(root: string): string[] {
  const folder = join(root, 'prebuilds');
  return (fs.existsSync(folder) ? fs.readdirSync(folder, { recursive: true }) : [])
    .map((file) => `prebuilds/${String(file).replaceAll('\\', '/')}`)
    .filter((file) => file.endsWith('.node'))
    .sort();
}

/**
 * Writes dist/addons.js, through which bundlers find the addons. They follow only a `require` of a
 * fixed name, and fail or warn if its file is missing. `files` are in the order in which to try them.
 */
export function writeAddonList(root: string, files: string[]): void {
  const entries = files.map((file) => `  '${file}': () => require('../${file}'),\n`);
  replaceFile(join(root, 'dist', 'addons.js'), `module.exports = {\n${entries.join('')}};\n`);
}

/** Returns the addon's bytes, or undefined if the tools have failed and said why. */
function compileIn(folder: string): Buffer | undefined {
  const kit = join(ROOT, 'dist/source-build');
  const headers = join(folder, 'node_modules/node-addon-api');
  fs.cpSync(join(ROOT, 'native'), join(folder, 'native'), { recursive: true });
  fs.cpSync(join(kit, 'addon.gyp'), join(folder, 'binding.gyp'));
  fs.cpSync(join(kit, 'node-addon-api'), headers, { recursive: true });
  // binding.gyp asks that package where its headers are.
  fs.writeFileSync(
    join(headers, 'index.js'),
    "exports.include_dir = 'node_modules/node-addon-api';",
  );

  // npm brings node-gyp, and gives it the user's settings, such as where Node's headers are.
  const { status } = spawnSync('npm exec --call "node-gyp rebuild"', {
    cwd: folder,
    shell: true,
    stdio: 'inherit',
    env: { JOBS: 'max', ...process.env },
  });
  return status === 0 ? fs.readFileSync(join(folder, OWN_BUILD)) : undefined;
}

/** Returns the exit status. A build that fails leaves the package as it was. */
export function build(): number {
  const folder = fs.mkdtempSync(join(tmpdir(), 'fs-mutex-build-'));
  try {
    const addon = compileIn(folder);
    if (!addon) {
      console.error('fs-mutex: the build failed; it needs npm, Python 3 and a C++17 compiler');
      return 1;
    }
    fs.mkdirSync(dirname(join(ROOT, OWN_BUILD)), { recursive: true });
    replaceFile(join(ROOT, OWN_BUILD), addon);
    writeAddonList(ROOT, [OWN_BUILD, ...findPrebuilds(ROOT)]);
    console.log(`built ${join(ROOT, OWN_BUILD)}`);
    return 0;
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}
