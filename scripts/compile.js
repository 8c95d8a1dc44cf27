// Compiles lib/ to dist/. tsc checks it and writes the declarations, and the modules that a few
// tests reach into. What ships is bundled, because loading 45 files takes three times as long.
const fs = require('node:fs');
const path = require('node:path');
const { buildSync } = require('esbuild');
const { root, run } = require('./lib/tools');

run(process.execPath, [require.resolve('typescript/bin/tsc')], { cwd: root });

function credit(name, license) {
  const text = fs.readFileSync(path.join(root, 'node_modules', name, license), 'utf8');
  return `/*! This file includes code of ${name}.\n\n${text}*/`;
}

buildSync({
  absWorkingDir: root,
  entryPoints: { index: 'lib/index.ts', cli: 'lib/cli/main.ts' },
  outdir: path.join(root, 'dist'),
  bundle: true,
  external: ['./addons.js'],
  platform: 'node',
  target: 'node20',
  resolveExtensions: ['.ts', '.d.ts', '.js'],
});

const { findPrebuilds, writeAddonList } = require('../dist/cli/build');
writeAddonList(root, findPrebuilds(root));

// What `fs-mutex build` needs beside native/. Yarn and pnpm would take a binding.gyp at the top for
// an install script, and Yarn would add node-gyp to a dependency on node-addon-api.
const kit = path.join(root, 'dist/source-build');
fs.cpSync(path.join(root, 'binding.gyp'), path.join(kit, 'addon.gyp'));
for (const name of ['napi.h', 'napi-inl.h', 'napi-inl.deprecated.h', 'LICENSE.md']) {
  fs.cpSync(require.resolve(`node-addon-api/${name}`), path.join(kit, 'node-addon-api', name));
}

// signal-exit is inside, because it runs at the first lock, when the program may no longer be allowed
// to read its packages.
const members = ['lock', 'lockSync', 'unlock', 'unlockSync', 'check', 'checkSync'];
buildSync({
  absWorkingDir: root,
  entryPoints: ['lib/compat/index.ts'],
  outfile: path.join(root, 'dist/compat/index.js'),
  bundle: true,
  // It shares dist/index.js, so that a program which uses both has one queue for each file.
  external: ['../index'],
  // Node finds the names that `import` may take from CommonJS by looking for this in the text.
  footer: {
    js: `0 && (module.exports = { ${members.join(', ')} });\n${credit('signal-exit', 'LICENSE.txt')}`,
  },
  platform: 'node',
  target: 'node20',
});
