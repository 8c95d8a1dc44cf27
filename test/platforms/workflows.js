// Validates the workflows and actions in .github/ with GitHub's own parser, and checks that the
// npm scripts which they call exist and that their actions are recent enough to run.
const fs = require('node:fs');
const { register } = require('node:module');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { root } = require('../../scripts/lib/tools');
const { npmProgram } = require('../support/programs');
const { scripts } = require('../../package.json');

// The parser is published for bundlers, which import JSON without the attribute that Node wants.
const hook = `export const load = (url, context, next) =>
  next(url, url.endsWith('.json') ? { ...context, importAttributes: { type: 'json' } } : context);`;
register(`data:text/javascript,${encodeURIComponent(hook)}`);

/** The first major version of each action that runs on Node 24. Runners are dropping Node 20. */
const OLDEST_VERSIONS = {
  'actions/checkout': 5,
  'actions/setup-node': 5,
  'actions/upload-artifact': 6,
  'actions/download-artifact': 7,
  'mamba-org/setup-micromamba': 3,
};

const load = (file) =>
  import(pathToFileURL(npmProgram('@actions/workflow-parser', '0.3.61', `dist/${file}`)));

async function problemsIn(name) {
  const { convertWorkflowTemplate, NoOperationTraceWriter, parseWorkflow } = await load('index.js');
  const { parseAction } = await load('actions/index.js');
  const content = fs.readFileSync(path.join(root, '.github', name), 'utf8');
  const isWorkflow = name.startsWith('workflows');
  const parse = isWorkflow ? parseWorkflow : parseAction;
  const { context, value } = parse({ name, content }, new NoOperationTraceWriter());
  // This second pass is the one that follows `needs`.
  if (isWorkflow && value) await convertWorkflowTemplate(context, value);

  const missing = [...content.matchAll(/npm run ([\w:-]+)/g)]
    .filter(([, script]) => !(script in scripts))
    .map(([, script]) => `${name}: package.json has no script ${script}`);
  const outdated = [...content.matchAll(/uses: (\S+)@v(\d+)/g)]
    .filter(([, action, major]) => !(Number(major) >= OLDEST_VERSIONS[action]))
    .map(([, action, major]) => `${name}: ${action}@v${major} is not known to run on Node 24`);
  return [...context.errors.getErrors().map((error) => error.message), ...missing, ...outdated];
}

async function main() {
  const files = fs.readdirSync(path.join(root, '.github'), { recursive: true });
  for (const name of files.filter((file) => file.endsWith('.yml'))) {
    const problems = await problemsIn(name);
    console.error(problems.join('\n') || `ok: ${name}`);
    if (problems.length > 0) process.exitCode = 1;
  }
}

main();
