// Measures fs-mutex beside its peers and plain C, beside single rivals, and alone at scale. Linux only.
//
//   node bench/run.js [--rounds N] [--released] [--contenders A,B] [ROW…]
//
//   ROW           a table (peers, rivals or scale), or the `id` of a row in rows.js
//   --released    adds the released version to the tables peers and scale
//   --contenders  only these, as the tables name them
//
// A run of every row and contender redraws docs/benchmark.svg. The exit status is 1 if a trial of
// fs-mutex failed, hung or gave a wrong result.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { temporaryFolder } = require('../scripts/lib/project');
const { released } = require('../test/releases/released');
const { npm, root, run } = require('../scripts/lib/tools');
const { chart } = require('./chart');
const { FLOOR, OURS, PEERS, RELEASED } = require('./contenders');
const { TABLES } = require('./report');
const ROWS = require('./rows');
const { sample } = require('./sample');

const CONTENDERS = {
  peers: (row) => [...(row.floor ? [FLOOR] : []), OURS, RELEASED, ...(row.peers ?? PEERS)],
  rivals: (row) => [OURS, row.rival],
  scale: (row) => (row.isNew ? [OURS] : [OURS, RELEASED]),
};

function refuse(message) {
  console.error(message);
  process.exit(64);
}

function checkNames(what, given, known) {
  const unknown = given.find((name) => !known.includes(name));
  if (unknown === undefined) return;
  refuse(`there is no ${what} "${unknown}"; choose from: ${[...new Set(known)].join(', ')}`);
}

function readArguments() {
  const { values, positionals: ids } = parseArgs({
    options: {
      rounds: { type: 'string', default: '5' },
      released: { type: 'boolean' },
      contenders: { type: 'string' },
    },
    allowPositionals: true,
  });
  const rounds = Number(values.rounds);
  if (!Number.isInteger(rounds) || rounds < 1) refuse('--rounds takes a whole number from 1');
  const tables = Object.keys(ROWS);
  checkNames('row', ids, [
    ...tables,
    ...tables.flatMap((table) => ROWS[table].map(({ id }) => id)),
  ]);

  const known = tables.flatMap((table) => ROWS[table].flatMap(CONTENDERS[table]));
  const chosen = values.contenders?.split(',') ?? known.filter((name) => name !== RELEASED);
  checkNames('contender', chosen, known);
  if (values.released) chosen.push(RELEASED);
  return { rounds, ids, chosen, isEverything: ids.length === 0 && !values.contenders };
}

async function main() {
  const { rounds, ids, chosen, isEverything } = readArguments();
  if (!fs.existsSync(path.join(__dirname, 'node_modules'))) npm(['ci'], { cwd: __dirname });
  if (chosen.includes(RELEASED)) process.env.FS_MUTEX_RELEASED = released();
  const folder = temporaryFolder();
  const floorProgram = path.join(folder, 'floor');
  const source = path.join(__dirname, 'floor.c');
  run('cc', ['-O2', '-Wall', '-Wextra', '-Werror', source, '-o', floorProgram]);
  const machine = `${os.availableParallelism()} cores of ${os.cpus()[0].model}`;
  console.log(`Node ${process.version}, Linux ${os.release()}, ${machine}, ${rounds} rounds\n`);

  for (const [table, all] of Object.entries(ROWS)) {
    const rows = [];
    for (const row of all) {
      const names = CONTENDERS[table](row).filter((name) => chosen.includes(name));
      const isWanted = ids.length === 0 || ids.includes(table) || ids.includes(row.id);
      if (!isWanted || names.length === 0) continue;
      console.error(`${Math.round(process.uptime())} s: measuring ${row.title}`);
      const samples = await sample(row, names, { rounds, folder, floorProgram });
      if (typeof samples[OURS] === 'string') process.exitCode = 1;
      rows.push({ ...row, samples });
    }
    if (rows.length > 0) console.log(TABLES[table](rows));
    if (table === 'peers' && isEverything && !process.exitCode) {
      const drawn = rows.filter(({ aside }) => !aside);
      fs.writeFileSync(path.join(root, 'docs/benchmark.svg'), chart(drawn, [OURS, ...PEERS]));
    }
  }
}

main();
