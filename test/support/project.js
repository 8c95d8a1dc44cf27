// Runs tests in a private copy of the project.
const { copyProject } = require('../../scripts/lib/project');
const { run } = require('../../scripts/lib/tools');

/** Copies the project and compiles lib/ there. The copy has no addon yet. */
function copyCompiledProject() {
  const copy = copyProject();
  run(process.execPath, ['scripts/compile.js'], { cwd: copy });
  return copy;
}

/** The environment for tests. They use no network, and extra certificates slow each Node's start. */
function testEnvironment(additions) {
  return { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...additions };
}

/** Runs a folder's test/package/smoke.js. `runtime` is the command line that starts a script. */
function smokeTest(folder, runtime = [process.execPath]) {
  const [command, ...args] = runtime;
  run(command, [...args, 'test/package/smoke.js', ...runtime], {
    cwd: folder,
    env: testEnvironment(),
  });
}

/** Runs jest in a copy of the project. `env` adds to the environment; the rest is as for `run`. */
function jest(project, args, { node = process.execPath, env, ...options } = {}) {
  const settings = { cwd: project, env: testEnvironment(env), ...options };
  run(node, ['node_modules/jest/bin/jest.js', ...args], settings);
}

module.exports = { copyCompiledProject, jest, smokeTest, testEnvironment };
