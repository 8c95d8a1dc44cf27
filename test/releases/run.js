// Guards two promises: a program written against the released version keeps working, and the two
// versions exclude each other.
//
// Usage: npm run test:compat [-- PART...]
// A part is `types`, `mixed`, `suite`, or the name of one of the released test files, such as `json`.
const fs = require('node:fs');
const path = require('node:path');
const { step } = require('../../scripts/lib/project');
const { copyCompiledProject, jest } = require('../support/project');
const { COMMIT, released } = require('./released');
const { root } = require('../../scripts/lib/tools');
const { checkSuite, testFiles } = require('./suite');
const { checkTypes } = require('./types');

const ADDON = 'build/Release/fs_mutex.node';

const old = released();
const files = testFiles(old);
const parts = process.argv.length > 2 ? process.argv.slice(2) : ['types', 'mixed', 'suite'];
const known = ['types', 'mixed', 'suite', ...files];
const unknown = parts.find((part) => !known.includes(part));
if (unknown) throw new Error(`there is no part ${unknown}; choose from ${known.join(', ')}`);

const project = step("compiling today's code", () => {
  const copy = copyCompiledProject();
  fs.cpSync(path.join(root, ADDON), path.join(copy, ADDON));
  return copy;
});

/** A part that fails does not keep the others from running. */
function check(title, action) {
  try {
    step(title, action);
  } catch (error) {
    console.error(`FAILED: ${title}\n${error.message}`);
    process.exitCode = 1;
  }
}

if (parts.includes('types')) {
  check(`TypeScript written against ${COMMIT}`, () => checkTypes(old, project));
}
if (parts.includes('mixed')) {
  check('old and new processes together', () =>
    jest(project, ['--roots=test/releases/mixed', '--testPathIgnorePatterns=/node_modules/'], {
      env: { FS_MUTEX_RELEASED: old },
    }),
  );
}
const chosen = files.filter((name) => parts.includes('suite') || parts.includes(name));
if (chosen.length > 0) check(`the tests of ${COMMIT}`, () => checkSuite(old, project, chosen));
