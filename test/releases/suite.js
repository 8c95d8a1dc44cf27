// Runs the released version's tests, unchanged, on today's build. changed/README.md says how to
// list an expectation that no longer holds.
const fs = require('node:fs');
const path = require('node:path');
const { stripVTControlCharacters } = require('node:util');
const { jest } = require('../support/project');

/** These import modules from inside dist/, which are no part of the promise. */
const IMPORT_INTERNALS = ['takeover'];
const CHANGED = path.join(__dirname, 'changed');
const SUFFIX = '.test.js';

/** The names of the test files that apply, such as `json`. */
function testFiles(old) {
  return fs
    .readdirSync(path.join(old, 'test'))
    .filter((file) => file.endsWith(SUFFIX))
    .map((file) => path.basename(file, SUFFIX))
    .filter((name) => !IMPORT_INTERNALS.includes(name));
}

function changesTo(name) {
  const list = path.join(CHANGED, `${name}.js`);
  const changes = fs.existsSync(list) ? require(list) : [];
  if (changes.every(({ test, failure, reason }) => test && failure && reason)) return changes;
  throw new Error(`each entry of ${list} needs a test, a failure and a reason`);
}

/** Compares jest's report on one file with the list of changes, and returns the differences. */
function differences(name, { assertionResults: results, status, message }) {
  const changes = changesTo(name);
  const isAbout = ({ test }, { fullName }) =>
    test instanceof RegExp ? test.test(fullName) : test === fullName;
  const found = changes
    .filter((change) => !results.some((result) => isAbout(change, result)))
    .map(({ test }) => `is listed, but there is no such test: ${test}`);

  for (const result of results) {
    const listed = changes.filter((change) => isAbout(change, result));
    const output = stripVTControlCharacters(result.failureMessages.join('\n'));
    if (result.status === 'passed' && listed.length > 0) {
      found.push(`is listed, but passes: ${result.fullName}`);
    }
    if (result.status === 'failed' && !listed.some(({ failure }) => output.includes(failure))) {
      const how = listed.length > 0 ? 'fails otherwise than listed' : 'fails, and is not listed';
      found.push(`${how}: ${result.fullName}\n${output}`);
    }
  }
  if (results.length === 0 || (status === 'failed' && message.includes('suite failed to run'))) {
    found.push(`did not run\n${message}`);
  }
  return found.map((difference) => `${name}: ${difference}`);
}

/** Puts the released tests, and the programs that they run, in place of those in `project`. */
function checkSuite(old, project, names) {
  const strays = fs
    .readdirSync(CHANGED)
    .filter((file) => file !== 'README.md' && !testFiles(old).includes(path.basename(file, '.js')));
  if (strays.length > 0) throw new Error(`no test file goes with changed/${strays[0]}`);

  for (const entry of ['test', 'examples', 'README.md', 'jest.config.js']) {
    fs.rmSync(path.join(project, entry), { recursive: true });
    fs.cpSync(path.join(old, entry), path.join(project, entry), { recursive: true });
  }
  const report = path.join(project, 'report.json');
  const files = names.map((name) => `test/${name}${SUFFIX}`);
  try {
    jest(project, ['--json', '--outputFile', report, '--runTestsByPath', ...files], {
      env: { FS_MUTEX_PEERS: process.env.FS_MUTEX_PEERS ?? path.resolve(__dirname, '../../bench') },
      stdio: 'pipe',
    });
  } catch (error) {
    // A listed failure makes jest fail too, so the report decides.
    if (!fs.existsSync(report)) throw error;
  }

  const summary = JSON.parse(fs.readFileSync(report, 'utf8'));
  const found = summary.testResults.flatMap((file) =>
    differences(path.basename(file.name, SUFFIX), file),
  );
  if (summary.testResults.length !== names.length) found.push('jest left out a test file');
  const { numPassedTests, numFailedTests, numPendingTests } = summary;
  console.error(`${numPassedTests} passed, ${numFailedTests} failed, ${numPendingTests} skipped`);
  if (found.length > 0) {
    throw new Error([...found, 'See test/releases/changed/README.md.'].join('\n\n'));
  }
}

module.exports = { checkSuite, testFiles };
