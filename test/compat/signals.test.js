// The drop-in's effect on a program's signals is proper-lockfile's, or less: a program must end as it
// does with that library, or as it does with none.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { Mutex } = require('../..');
const s = require('../support');
const { OURS, REAL, withReal } = require('../support/lockfile');

const withSignals = s.unix('signals');
const withBoth = s.WINDOWS ? withSignals : withReal;

/** What a program may do, in any order that has `import` before `lock`, and that before `release`. */
const ACTS = {
  import: 'lib = library ? require(library) : { lock: async () => async () => {} }',
  lock: 'release = await lib.lock(file)',
  release: 'await release()',
  on: "process.on('SIGTERM', save)",
  once: "process.once('SIGTERM', save)",
  prependOnce: "process.prependOnceListener('SIGTERM', save)",
  // It passes the signal on when it has saved.
  raise: `process.once('SIGTERM', () => setImmediate(() => (say('saved'), terminate())))`,
  'signal-exit 3': `require(${JSON.stringify(s.peer('signal-exit'))})(() => void say('told'))`,
  'signal-exit 4': `require(${JSON.stringify(require.resolve('signal-exit'))}).onExit(() => void say('told'))`,
};

function start(library, file, lines) {
  const program = `const [library, file] = ${JSON.stringify([library, file])};
    const say = (word) => require('fs').writeSync(1, word + ' ');
    const save = () => setImmediate(() => (say('saved'), process.exit(7)));
    const terminate = () => process.kill(process.pid, 'SIGTERM');
    const main = require(${JSON.stringify(s.ROOT)});
    let lib, release;
    setTimeout(() => process.exit(9), 20_000);
    (async () => { ${lines.join(';')} })();`;
  const child = spawn(process.execPath, ['--eval', program], { stdio: ['ignore', 'pipe', 2] });
  let said = '';
  child.stdout.on('data', (text) => (said += text));
  child.ending = once(child, 'close').then(([status, signal]) => said + (signal ?? status));
  return child;
}

async function endingOf(library, lines) {
  const file = s.tempFile('');
  return { ending: await start(library, file, lines).ending, left: s.siblings(file) };
}

const HANDLERS = Object.keys(ACTS).slice(3);
const ORDERS = [['import'], ['import', 'lock'], ['import', 'lock', 'release']].flatMap((acts) =>
  (s.THOROUGH ? HANDLERS : ['once']).flatMap((handler) =>
    [...acts, ''].map((_, at) => acts.toSpliced(at, 0, handler)),
  ),
);

for (const order of [['import', 'lock'], ...ORDERS]) {
  withBoth(`${order.join(', ')}, SIGTERM`, async () => {
    const lines = [...order.map((act) => ACTS[act]), 'terminate()'];
    const [ours, real, none] = await Promise.all([OURS, REAL, ''].map((at) => endingOf(at, lines)));
    expect([real.ending, none.ending]).toContain(ours.ending);
    expect(ours.left).toEqual(['data']);
  });
}

withSignals('a once listener finishes, even one that came before the import', async () => {
  const lines = [ACTS.once, ACTS.import, ACTS.lock, 'terminate()'];
  expect(await endingOf(OURS, lines)).toEqual({ ending: 'saved 7', left: ['data'] });
});

withSignals('a signal that comes just before the release is not lost', async () => {
  const lines = [ACTS.import, 'release = lib.lockSync(file)', 'terminate()', 'release()'];
  expect(await endingOf(OURS, lines)).toEqual({ ending: 'SIGTERM', left: ['data'] });
});

withSignals('importing fs-mutex or the drop-in listens for nothing', async () => {
  const lines = [
    ACTS.import,
    "say(process.listenerCount('SIGTERM'))",
    "say(Symbol.for('signal-exit emitter') in globalThis)",
    'process.exit()',
  ];
  expect((await endingOf(OURS, lines)).ending).toBe('0 false 0');
});

describe('after a release, a blocking wait', () => {
  const wait = (file, options) =>
    `main.withLockSync(${JSON.stringify(file)}, () => {}, ${JSON.stringify(options)})`;

  withSignals.each([
    ['SIGINT', 'flock'],
    ['SIGTERM', 'flock'],
    ['SIGTERM', 'soft'],
  ])('is ended by %s, with %s', async (signal, backend) => {
    const hold = await new Mutex(s.tempFile(), { backend }).lock();
    const lines = [ACTS.import, ACTS.lock, ACTS.release, "say('waits')"];
    const child = start(OURS, s.tempFile(''), [
      ...lines,
      wait(hold.path, { backend, timeout: 20_000 }),
    ]);
    await once(child.stdout, 'data');
    // Nothing shows from outside when the wait has begun, and a signal before that is not heard.
    const again = setInterval(() => child.kill(signal), 20);
    expect(await child.ending.finally(() => clearInterval(again))).toBe(`waits ${signal}`);
    await hold.unlock();
  });

  withSignals.each([
    ['is taken next', (waits) => [ACTS.lock, ACTS.release, waits, ACTS.lock]],
    ['is held', (waits) => [ACTS.lock, waits]],
    [
      'is being waited for',
      (waits) => [
        "require('fs').mkdirSync(file + '.lock')",
        'const taking = lib.lock(file, { retries: 9 })',
        "while (!process.listenerCount('SIGTERM')) await new Promise(setImmediate)",
        waits,
        "require('fs').rmdirSync(file + '.lock')",
        'await taking',
      ],
    ],
  ])('leaves the clean-up in place for a lock that %s', async (_, acts) => {
    const hold = await new Mutex(s.tempFile()).lock();
    const waits = `try { ${wait(hold.path, { timeout: 50 })} } catch ({ code }) { say(code) }`;
    const result = await endingOf(OURS, [ACTS.import, ...acts(waits), 'terminate()']);
    await hold.unlock();
    expect(result).toEqual({ ending: 'ELOCKED SIGTERM', left: ['data'] });
  });
});
