// Runs the smoke test on Bun and Deno and the jest suite on newer Nodes, all on one prebuild.
// Arguments go to jest. Without any, the newest Node runs every test and the others a part.
const path = require('node:path');
const { bun } = require('../package/managers');
const { prebuild } = require('../../scripts/lib/prebuild');
const { step } = require('../../scripts/lib/project');
const { copyCompiledProject, jest, smokeTest } = require('../support/project');
const { condaProgram, npmProgram } = require('../support/programs');

const NODES = ['22.22.3', '24.16.0', '26.10.0'];
/** What leans on Node's own modules: async context, Workers, streams, JSON and node:fs. */
const PART = [
  'blocking',
  'descriptors.test',
  'io',
  'json.test',
  'log',
  'nesting',
  'replace',
  'sharing',
  'streams',
].map((name) => `test/.*/${name}`);
const given = process.argv.slice(2);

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
    jest(project, given.length > 0 || version === NODES.at(-1) ? given : PART, {
      node,
      env: { PATH },
    });
  });
}
