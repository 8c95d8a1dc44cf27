const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { readJson, RWMutex, updateJson } = require('../..');
const s = require('../support');

const example = (name, ...args) => [
  process.execPath,
  [path.join(s.ROOT, 'examples', name), ...args],
];
const TO_THE_END = { encoding: 'utf8', timeout: 50_000 };
const firstLine = async (child) => String(await once(child.stdout, 'data')).trim();

test('the demo', () => {
  const stdout = expect.stringMatching(/ms later.\n900 updates, 0 lost; 600 reads, 0 torn/);
  expect(spawnSync(...example('demo.js'), TO_THE_END)).toMatchObject({ status: 0, stdout });
});

s.unlessWine('cannot share a socket in a cluster')(
  'the service counts exactly, though a worker is killed',
  async () => {
    const file = s.tempFile();
    const service = spawn(...example('service.js', file));
    const exited = once(service, 'exit');
    try {
      const url = await firstLine(service);
      // A request to the worker that dies is sent again. An error from the service is not.
      const send = async (address, method) => {
        const attempt = async () => {
          const response = await fetch(address, { method, signal: AbortSignal.timeout(3000) });
          return { status: response.status, body: await response.text() };
        };
        for (;;) {
          const reply = await attempt().catch(() => {});
          if (!reply) continue;
          expect(reply).toMatchObject({ status: 200 });
          return JSON.parse(reply.body);
        }
      };
      const client = async (_, id) => {
        for (let round = 0; round < 20; round++) {
          const posted = await send(`${url}/${id}.${round}`, 'POST');
          if (id === 0 && round === 10) process.kill(posted.worker, 'SIGKILL');
          expect((await send(url, 'GET')).orders).toBeGreaterThanOrEqual(posted.orders);
        }
      };
      await Promise.all(Array.from({ length: 8 }, client));
      expect([(await send(url, 'GET')).orders, JSON.parse(s.text(file)).length]).toEqual([
        160, 160,
      ]);
    } finally {
      service.kill();
      await exited;
    }
  },
);

test('when the leader dies, one that stood by leads', async () => {
  const command = example('leader.js', s.tempFile());
  const first = spawn(...command);
  let second;
  try {
    expect(await firstLine(first)).toBe('leading');
    second = spawn(...command);
    expect(await firstLine(second)).toBe('standing by');
    first.kill('SIGKILL');
    expect(await firstLine(second)).toBe('leading');
  } finally {
    await Promise.all([first, second].map((one) => one?.kill('SIGKILL') && once(one, 'exit')));
  }
});

test('opposite transfers keep the total, and a crash between the writes leaves the debit', async () => {
  const folder = s.tempFolder();
  const files = ['a', 'b'].map((name) => path.join(folder, `${name}.json`));
  for (const file of files) fs.writeFileSync(file, '{ "balance": 100 }');
  const balances = () => files.map((file) => JSON.parse(s.text(file)).balance);
  const move = (_, folder, from, to, amount) => {
    const { transfer } = require('../../examples/transfer');
    return Promise.all(Array.from({ length: 10 }, () => transfer(folder, from, to, amount)));
  };
  const [one, other] = s.inProcesses(2);
  await Promise.all([one.run(move, folder, 'a', 'b', 1), other.run(move, folder, 'b', 'a', 2)]);
  expect(balances()).toEqual([110, 90]);

  await new RWMutex(files[1]).withLock(async () => {
    one.run(move, folder, 'a', 'b', 5);
    await s.until(() => readJson(files[0]).then(({ balance }) => balance === 105));
    await one.kill();
  });
  expect(balances()).toEqual([105, 90]);
});

test.each(['end of input', ...(s.WINDOWS ? [] : ['SIGTERM'])])(
  'state is saved at %s',
  async (how) => {
    const file = s.tempFile('5');
    const program = spawn(...example('shutdown.js', file));
    program.stdin.write('a line\n');
    await firstLine(program);
    if (how === 'SIGTERM') program.kill();
    else program.stdin.end();
    expect([await once(program, 'exit'), s.text(file)]).toEqual([[0, null], '6']);
  },
);

test("the example's tests pass under fake timers", () => {
  const stdout = expect.stringMatching(/pass 2\b/);
  expect(spawnSync(...example('fake-timers.js'), TO_THE_END)).toMatchObject({ status: 0, stdout });
});

test("locks, updates and timeouts go by real time under jest's fake timers", async () => {
  jest.useFakeTimers();
  try {
    for (const backend of s.BACKENDS) {
      const file = s.tempFile('0');
      await Promise.all([1, 2, 3].map(() => updateJson(file, async (n) => n + 1, { backend })));
      const ahead = updateJson(file, (n) => n - 1, { backend });
      await updateJson(file, async () => (await ahead) + 1, { backend });
      const mutex = new RWMutex(file, { backend });
      const onWait = jest.fn();
      const error = await mutex.withLock(() => s.failure(mutex.lock({ timeout: 10, onWait })));
      expect([s.text(file), error.code, onWait.mock.calls.length]).toEqual(['3', 'ELOCKED', 1]);
    }
  } finally {
    jest.useRealTimers();
  }
});

test('the job runs once', async () => {
  const command = example('once.js', s.tempFolder());
  const first = spawn(...command);
  await firstLine(first);
  const second = spawnSync(...command, TO_THE_END);
  first.stdin.end();
  expect(second).toMatchObject({ status: 1, stdout: `Already running as pid ${first.pid}.\n` });
  expect(await once(first, 'exit')).toEqual([0, null]);
});

test('the prompts take turns', async () => {
  const program = spawn(...example('prompts.js', s.tempFile()));
  let output = '';
  program.stdout.on('data', (data) => {
    const [, name, what] = /(\w+): Which (\w+)\? $/.exec((output += data)) ?? [];
    if (name) program.stdin.write(`${name}-${what}\n`);
  });
  await once(program, 'exit');
  expect(output).toMatch(
    /^((\w+): Which host\? \2: Which user\? \2 got \2-host and \2-user\n){3}$/,
  );
});

test.each(['README.md', 'docs/recipes.md'])('the code in %s runs', (page) => {
  const blocks = [...s.text(path.join(s.ROOT, page)).matchAll(/```js\r?\n(.*?)```/gs)];
  const entry = JSON.stringify(require('node:url').pathToFileURL(require.resolve('../..')));
  expect(blocks.length).toBeGreaterThan(0);
  for (const [, code] of blocks) {
    const cwd = s.tempFolder();
    fs.writeFileSync(path.join(cwd, 'main.mjs'), code.replaceAll("'fs-mutex'", entry));
    const { status, stdout, stderr } = spawnSync(process.execPath, ['main.mjs'], {
      cwd,
      ...TO_THE_END,
    });
    const promised = [...code.matchAll(/console\.log\(.*\/\/ (.*)/g)].map(
      ([, line]) => `${line}\n`,
    );
    expect({ status, stdout, stderr }).toEqual({
      status: 0,
      stdout: promised.join(''),
      stderr: '',
    });
  }
});
