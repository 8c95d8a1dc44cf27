// Runs the smoke test on Bun and Deno and the jest suite on newer Nodes, all on one prebuild.
// Arguments go to jest.
const path = require('node:path');
const { bun } = require('./lib/package');
const { prebuild } = require('./lib/prebuild');
const { copyCompiledProject, jest, smokeTest, step } = require('./lib/project');
const { condaProgram, npmProgram } = require('./lib/tools');

const NODES = ['22.22.3', '24.16.0', '26.10.0'];

const project = copyCompiledProject();
prebuild(project);

step('Bun', () => {
  smokeTest(project, [bun()]);
});

step('Deno', () => {
  const deno = npmProgram('@deno/linux-x64-glibc', '2.9.6', 'deno');
  smokeTest(project, [deno, 'run', '--allow-all', '--no-lock', '--node-modules-dir=manual']);
});

for (const version of NODES) {
  step(`Node ${version}`, () => {
    const node = condaProgram('nodejs', version, 'node');
    // A program that starts with `#!/usr/bin/env node` must get this Node too.
    const PATH = path.dirname(node) + path.delimiter + process.env.PATH;
    jest(project, process.argv.slice(2), { node, env: { PATH } });
  });
}
