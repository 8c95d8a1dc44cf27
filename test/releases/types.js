// Checks today's declarations against a release's, and against their consumers.
const fs = require('node:fs');
const path = require('node:path');
const { dependencies, temporaryFolder } = require('../../scripts/lib/project');
const { run } = require('../../scripts/lib/tools');
const { released, RELEASES } = require('./released');

/** Installs a version's declarations in `project`, as the package `name`. */
function installDeclarations(from, project, name, edit = (text) => text) {
  const installed = path.join(project, 'node_modules', name);
  for (const folder of ['dist', 'types']) {
    for (const entry of fs.readdirSync(path.join(from, folder), { recursive: true })) {
      if (!/\.d\.[cm]?ts$/.test(entry)) continue;
      const file = path.join(installed, folder, entry);
      fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.writeFileSync(file, edit(fs.readFileSync(path.join(from, folder, entry), 'utf8')));
    }
  }
  const manifest = { ...require(path.join(from, 'package.json')), name };
  fs.writeFileSync(path.join(installed, 'package.json'), JSON.stringify(manifest));
}

function checkTypes(commit, today) {
  const old = released(commit);
  const project = temporaryFolder();
  installDeclarations(today, project, 'fs-mutex');
  // TypeScript takes no other class for one that has private members.
  installDeclarations(old, project, 'released', (text) => text.replace(/^ *#?private\b.*$/gm, ''));

  const compile = (lib, files) => {
    for (const [name, source] of Object.entries(files)) fs.cpSync(source, path.join(project, name));
    const args = [
      path.join(dependencies(), 'typescript/bin/tsc'),
      ...['--noEmit', '--strict', '--exactOptionalPropertyTypes', '--skipDefaultLibCheck'],
      ...['--module', 'node16', '--target', 'es2022', '--lib', lib],
      ...['--types', 'node', '--typeRoots', path.join(dependencies(), '@types')],
    ];
    run(process.execPath, [...args, ...Object.keys(files)], { cwd: project, stdio: 'pipe' });
  };
  const consumer = (name) => path.join(old, 'scripts/consumer', name);
  compile('es2022', { 'main.cts': consumer('main.ts'), 'main.mts': consumer('main.ts') });
  // A release still has what the earlier ones added.
  const substitutes = ['fits', ...RELEASES.slice(0, RELEASES.indexOf(commit) + 1)]
    .map((name) => `${name}.mts`)
    .map((name) => [name, path.join(__dirname, 'substitutes', name)]);
  compile('es2022,esnext.disposable', {
    'using.mts': consumer('using.mts'),
    ...Object.fromEntries(substitutes),
  });
}

module.exports = { checkTypes };
