// Keeps `npm publish` from releasing a package that some system could not load, or the two packages
// out of step. `npm pack` does not run this, so a clone can still be packed for a local install.
const fs = require('node:fs');
const path = require('node:path');
const { RELEASED_PREBUILDS } = require('./lib/prebuild');
const { root } = require('./lib/tools');
const { version } = require('../package.json');
const alias = require('../packages/proper-lockfile/package.json');

const isMissing = (file) => !fs.statSync(path.join(root, file), { throwIfNoEntry: false })?.size;

const problems = RELEASED_PREBUILDS.filter(isMissing).map((file) => `${file} is missing`);
if (alias.version !== version || alias.dependencies['fs-mutex'] !== `^${version}`) {
  problems.push(`${alias.name} must have the version ${version}, and need fs-mutex ^${version}`);
}
if (problems.length > 0) {
  console.error(`This cannot be published:\n  ${problems.join('\n  ')}`);
  console.error('The release workflow builds every prebuild, and packs both packages.');
  process.exitCode = 1;
}
