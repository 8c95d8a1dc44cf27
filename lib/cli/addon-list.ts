// Writes dist/addons.js, through which bundlers find the addons. They follow only a `require` of a
// fixed name, and fail or warn if its file is missing, so the list names just those that are there.
import { existsSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** pnpm and Bun share a package's files between projects by hard links, so none is overwritten. */
export function replaceFile(file: string, content: string | Uint8Array): void {
  const draft = `${file}.${process.pid}`;
  writeFileSync(draft, content);
  renameSync(draft, file);
}

/** The prebuilds in a package, as paths within it. */
export function findPrebuilds(root: string): string[] {
  const folder = join(root, 'prebuilds');
  return (existsSync(folder) ? readdirSync(folder, { recursive: true }) : [])
    .map((file) => `prebuilds/${String(file).replaceAll('\\', '/')}`)
    .filter((file) => file.endsWith('.node'))
    .sort();
}

/** `files` are paths within the package, in the order in which to try them. */
export function writeAddonList(root: string, files: string[]): void {
  const entries = files.map((file) => `  '${file}': () => require('../${file}'),\n`);
  replaceFile(join(root, 'dist', 'addons.js'), `module.exports = {\n${entries.join('')}};\n`);
}
