// Fills prebuilds/ with every binary that this machine can build.
//
// With --host, as `npm pack` runs it, builds only this machine's own, and only if that is missing
// or older than the sources. It writes nothing to stdout, which belongs to `npm pack --json`.
const fs = require('node:fs');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { architectures, GIT_INSTALL_BUILD, prebuild, prebuildPath } = require('./lib/prebuild');
const { dependencies, step } = require('./lib/project');
const { root } = require('./lib/tools');

const list = (folder) =>
  fs.readdirSync(path.join(root, folder), { recursive: true }).map((at) => path.join(folder, at));
const modified = (file) => fs.statSync(path.join(root, file), { throwIfNoEntry: false })?.mtimeMs;
const build = (arch) => step(prebuildPath(arch), () => prebuild(root, arch));

function prepareForPacking() {
  // compile.js comes next, and needs its tools.
  dependencies();
  const lastChange = Math.max(...['binding.gyp', ...list('native')].map(modified));
  const isCurrent = (file) => modified(file) >= lastChange;
  if (!isCurrent(prebuildPath(process.arch))) build(process.arch);
  const stale = list('prebuilds').filter((file) => file.endsWith('.node') && !isCurrent(file));
  if (stale.length > 0) {
    throw new Error(`native/ is newer than ${stale.join(', ')}; rebuild or delete before packing`);
  }
}

const { values } = parseArgs({ options: { host: { type: 'boolean' } } });
fs.rmSync(path.join(root, GIT_INSTALL_BUILD), { force: true });
if (values.host) prepareForPacking();
else architectures.forEach(build);
