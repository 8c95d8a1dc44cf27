// Guards two promises: a program written against a release keeps working, and old and new
// processes exclude each other.
//
// Usage: npm run test:compat [-- [RELEASE...] [PART...]]
// A release is its commit. A part is `types`, `mixed`, `suite`, or the name of one of a release's
// test files, such as `json`.
const fs = require('node:fs');
const path = require('node:path');
const { step } = require('../../scripts/lib/project');
const { root } = require('../../scripts/lib/tools');
const { copyCompiledProject, jest } = require('../support/project');
const { released, RELEASES } = require('./released');
const { checkSuite, testFiles } = require('./suite');
const { checkTypes } = require('./types');

const ADDON = 'build/Release/fs_mutex.node';
const PARTS = ['types', 'mixed', 'suite'];

const args = process.argv.slice(2);
const orAll = (chosen, all) => (chosen.length > 0 ? chosen : all);
const isRelease = (arg) => RELEASES.includes(arg);
const commits = orAll(args.filter(isRelease), RELEASES);
const parts = orAll(
  args.filter((arg) => !isRelease(arg)),
  PARTS,
);
const known = [...new Set([...RELEASES, ...PARTS, ...commits.flatMap(testFiles)])];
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

for (const commit of commits) {
  if (parts.includes('types')) {
    check(`TypeScript written against ${commit}`, () => checkTypes(commit, project));
  }
  if (parts.includes('mixed')) {
    check(`processes of ${commit} beside new ones`, () =>
      jest(project, ['--roots=test/releases/mixed', '--testPathIgnorePatterns=/node_modules/'], {
        env: { FS_MUTEX_RELEASED: released(commit) },
      }),
    );
  }
  const files = testFiles(commit).filter((name) => parts.includes('suite') || parts.includes(name));
  if (files.length > 0) check(`the tests of ${commit}`, () => checkSuite(commit, project, files));
}
