// Renames the `prepare` script in package.json while npm packs; with --undo, renames it back. npm
// takes it for an install script, and warns, when it installs a tarball from a file or a URL.
const fs = require('node:fs');
const path = require('node:path');
const { root } = require('./lib/tools');

const names = ['"prepare":', '"prepare-clone":'];
const [from, to] = process.argv.includes('--undo') ? names.toReversed() : names;

const manifest = path.join(root, 'package.json');
fs.writeFileSync(manifest, fs.readFileSync(manifest, 'utf8').replace(from, to));
