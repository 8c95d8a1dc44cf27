// Runs a release's tests, unchanged, on today's build. changed/README.md says how to
// list an expectation that no longer holds.
const fs = require('node:fs');
const path = require('node:path');
const { stripVTControlCharacters } = require('node:util');
const { temporaryFolder } = require('../../scripts/lib/project');
const { jest } = require('../support/project');
const INTERNALS = require('./internals');
const { released } = require('./released');

const CHANGED = path.join(__dirname, 'changed');
const SUFFIX = '.test.js';

/** The names of the test files that apply, such as `json`. */
function testFiles(commit) {
  return fs
    .readdirSync(path.join(released(commit), 'test'))
    .filter((file) => file.endsWith(SUFFIX))
    .map((file) => path.basename(file, SUFFIX))
    .filter((name) => !INTERNALS[commit].files.includes(name));
}

/** Returns a release's list of changes, by the name of the test file. */
function readChanges(commit) {
  const folder = path.join(CHANGED, commit);
  const entries = (fs.existsSync(folder) ? fs.readdirSync(folder) : []).map((file) => {
    const [name, list] = [path.basename(file, '.js'), path.join(folder, file)];
    if (!testFiles(commit).includes(name)) throw new Error(`no test file goes with ${list}`);
    const changes = require(list);
    if (
      changes.every(
        ({ test, failure, hangs, reason }) => (hangs ? test?.source : test && failure) && reason,
      )
    )
      return [name, changes];
    throw new Error(`each entry of ${list} needs a test, a failure and a reason`);
  });
  return Object.fromEntries(entries);
}

/** Compares jest's report on one file with the list of changes, and returns the differences. */
function differences(name, { assertionResults: results, status, message }, changes = []) {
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

/** Copies today's build, and puts in it the release's tests and the programs that they run. */
function withTestsOf(commit, today) {
  const project = temporaryFolder();
  fs.cpSync(today, project, { recursive: true });
  for (const entry of ['test', 'examples', 'README.md', 'jest.config.js']) {
    fs.rmSync(path.join(project, entry), { recursive: true });
    fs.cpSync(path.join(released(commit), entry), path.join(project, entry), { recursive: true });
  }
  for (const file of INTERNALS[commit].modules.map((name) => path.join(project, name))) {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.appendFileSync(file, '');
  }
  return project;
}

function checkSuite(commit, today, names) {
  const changes = readChanges(commit);
  const project = withTestsOf(commit, today);
  const hanging = Object.values(changes)
    .flat()
    .filter(({ hangs }) => hangs);
  const leftOut = [...INTERNALS[commit].tests, ...hanging.map(({ test }) => test)];
  const allOthers = leftOut.map(({ source }) => `(?!.*${source})`).join('');
  const report = path.join(project, 'report.json');
  const files = names.map((name) => `test/${name}${SUFFIX}`);
  try {
    const args = ['--json', `--outputFile=${report}`, `--testNamePattern=^${allOthers}`];
    jest(project, [...args, '--runTestsByPath', ...files], {
      env: { FS_MUTEX_PEERS: process.env.FS_MUTEX_PEERS ?? path.resolve(__dirname, '../../bench') },
      stdio: 'pipe',
    });
  } catch (error) {
    // A listed failure makes jest fail too, so the report decides.
    if (!fs.existsSync(report)) throw error;
  }

  const summary = JSON.parse(fs.readFileSync(report, 'utf8'));
  const found = summary.testResults.flatMap((file) => {
    const name = path.basename(file.name, SUFFIX);
    return differences(name, file, changes[name]);
  });
  if (summary.testResults.length !== names.length) found.push('jest left out a test file');
  const { numPassedTests, numFailedTests, numPendingTests } = summary;
  console.error(`${numPassedTests} passed, ${numFailedTests} failed, ${numPendingTests} skipped`);
  if (found.length > 0) {
    throw new Error([...found, 'See test/releases/changed/README.md.'].join('\n\n'));
  }
}

module.exports = { checkSuite, testFiles };
