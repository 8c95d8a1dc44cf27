// Processes use every kind of lock at random while they are killed, with each release in the crowd.
// Each profile first shows that its check finds what a broken lock does. Linux only.
//
//   node test/torture/run.js [--seed N]                  a short run of each profile
//     --profile mixed [--seconds N]                         the whole API
//     --profile dense [--holds N] [--kills N]               as many holds and kills as possible
//     --profile service [--seconds N] [--release COMMIT]    progress under steady load; no kills
//     --skip-proof                                          for the later pieces of a long run
//
// The seed fixes every choice, but not the scheduler's.
const { parseArgs } = require('node:util');
const { unfound } = require('./report');

const PROFILES = {
  mixed: require('./mixed'),
  dense: require('./dense'),
  service: require('./service'),
};
const SIZES = { seconds: '16', holds: '200000', kills: '40' };

const text = (value) => ({ type: 'string', default: value });
const { values } = parseArgs({
  options: {
    profile: { type: 'string' },
    release: { type: 'string' },
    'skip-proof': { type: 'boolean' },
    seed: text('1'),
    ...Object.fromEntries(Object.entries(SIZES).map(([name, size]) => [name, text(size)])),
  },
});
for (const name in SIZES) {
  values[name] = Number(values[name]);
  if (!(values[name] > 0 && values[name] < Infinity))
    throw new RangeError(`--${name} needs a positive number`);
}
const names = values.profile === undefined ? Object.keys(PROFILES) : [values.profile];
if (!Object.hasOwn(PROFILES, names[0]))
  throw new RangeError('--profile is mixed, dense or service');

async function proveTheCheck(name) {
  const { SABOTAGED, runSabotaged } = PROFILES[name];
  for (const [sabotage, expected] of Object.entries(SABOTAGED)) {
    const missed = unfound(expected, await runSabotaged(sabotage, values.seed));
    if (missed.length > 0)
      throw new Error(`when ${sabotage}, the ${name} check finds no ${missed.join(', ')}`);
    console.log(`when ${sabotage}, the ${name} check finds: ${expected.join(', ')}`);
  }
}

async function main() {
  for (const name of names) {
    if (!values['skip-proof']) await proveTheCheck(name);
    await PROFILES[name].torture(values);
  }
}

main();
