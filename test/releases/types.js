// Checks today's declarations against the released ones, and against their consumers.
const fs = require('node:fs');
const path = require('node:path');
const { dependencies, temporaryFolder } = require('../../scripts/lib/project');
const { run } = require('../../scripts/lib/tools');

/** Installs a version's declarations in `project`, as the package `name`. */
function installDeclarations(from, project, name, edit = (text) => text) {
  const installed = path.join(project, 'node_modules', name);
  fs.cpSync(path.join(from, 'package.json'), path.join(installed, 'package.json'));
  for (const folder of ['dist', 'types']) {
    for (const entry of fs.readdirSync(path.join(from, folder), { recursive: true })) {
      if (!/\.d\.[cm]?ts$/.test(entry)) continue;
      const file = path.join(installed, folder, entry);
      fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.writeFileSync(file, edit(fs.readFileSync(path.join(from, folder, entry), 'utf8')));
    }
  }
}

function checkTypes(old, today) {
  const project = temporaryFolder();
  installDeclarations(today, project, 'fs-mutex');
  // TypeScript takes no other class for one that has private members. It would also take two
  // packages of one name and version for the same.
  installDeclarations(old, project, 'released', (text) => text.replace(/^ *#?private\b.*$/gm, ''));
  fs.writeFileSync(
    path.join(project, 'node_modules/released/package.json'),
    '{ "types": "dist/index.d.ts" }',
  );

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
  compile('es2022,esnext.disposable', {
    'using.mts': consumer('using.mts'),
    'substitutes.mts': path.join(__dirname, 'substitutes.mts'),
  });
}

module.exports = { checkTypes };
