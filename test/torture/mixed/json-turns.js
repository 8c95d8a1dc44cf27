// The shared-file calls. Each turn returns true if its call succeeded, or else undefined.
const { commented, parseCommented } = require('./stores');

/** Makes the call in its asynchronous form or, if there is one, sometimes in its blocking form. */
function call(task, name, store, args, own) {
  const options = { backend: task.options.backend, ...own };
  const run = (form) => (wait) =>
    task.library[form](task.pathOf(store), ...args, { ...options, ...wait });
  task.note('asks', store);
  const blocks = !task.round.isFirstRelease && task.random() < 0.3;
  return blocks ? task.attemptSync(run(`${name}Sync`)) : task.attempt(run(name));
}

const fsync = (task) => task.random() < 0.2;

async function jsonTurn(task) {
  const initial = [0];
  const update = ([count]) => Array(200).fill(count + 1);
  const writes = task.random() < 0.5;
  const counts = await (writes
    ? call(task, 'updateJson', 'json', [update], { initial, fsync: fsync(task) })
    : call(task, 'readJson', 'json', [], { initial }));
  if (!counts) return;
  if (counts.some((count) => count !== counts[0])) task.note('fault', 'torn');
  task.note(writes ? 'wrote' : 'saw', `json=${counts[0]}`);
  return true;
}

async function editCommented(task) {
  const update = (value) => ({ ...value, count: value.count + 1, copy: value.copy + 1 });
  const value = await call(task, 'updateJson', 'commented', [update], { fsync: fsync(task) });
  if (!value) return;
  task.note('wrote', `commented=${value.count}`);
  return true;
}

async function editAsText(task) {
  const update = (text) => commented(parseCommented(text) + 1);
  const options = { encoding: 'utf8', fsync: fsync(task) };
  const text = await call(task, 'updateLocked', 'commented', [update], options);
  if (!text) return;
  task.note('wrote', `commented=${parseCommented(text)}`);
  return true;
}

/** As text, which the first release can read too. */
async function readCommented(task) {
  const text = await call(task, 'readLocked', 'commented', [], { encoding: 'utf8' });
  if (text === undefined) return;
  const count = parseCommented(text);
  if (Number.isNaN(count)) task.note('fault', 'mangled');
  else task.note('saw', `commented=${count}`);
  return true;
}

const jsonTurns = ({ isFirstRelease, release }) => ({
  json: jsonTurn,
  readCommented,
  ...(!isFirstRelease && { editCommented }),
  ...(!release && { updateLocked: editAsText }),
});

module.exports = { jsonTurns };
