const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const lib = require('../..');
const s = require('../support');
const { FIRST, PROGRAM } = require('../support/cli');

const { holders, RWMutex, withLock } = lib;

const say = (actor, info) => actor.run(({ my }, info) => my.mutex.setInfo(info), info);
const infoOf = async (file, options) => (await holders(file, options)).map(({ info }) => info);

describe.each(s.VARIANTS)('%s', (_, options) => {
  test('others see the latest info, with the holder, until the hold ends', async () => {
    const [file, holder] = [s.tempFile(''), s.inProcess()];
    await holder.take('lock', file, options);
    expect(fs.existsSync(`${file}.owner`)).toBe(false);
    await say(holder, { task: 'a long first one' });
    await say(holder, { port: 8080 });
    const expected = { pid: holder.pid, hostname: os.hostname(), info: { port: 8080 } };
    const [found] = await holders(file, options);
    expect([found, found.since <= Date.now()]).toMatchObject([expected, true]);
    // The error names the holder only if that takes under 100 ms.
    let error;
    await s.until(
      async () =>
        (error = await s.failure(withLock(file, () => {}, { ...options, timeout: 0 }))).holders,
    );
    expect(error).toMatchObject({
      holders: [expected],
      message: expect.stringContaining('{"port":8080}'),
    });
    await holder.unlock();
    expect(fs.existsSync(`${file}.owner`)).toBe(false);
  });

  test("a dead holder's info is not shown as its successor's", async () => {
    const [file, [first, second]] = [s.tempFile(''), s.inProcesses(2)];
    await first.take('lock', file, options);
    await say(first, 'first');
    await first.kill();
    await second.take('lock', file, options);
    expect(await infoOf(file, options)).toEqual([undefined]);
    await say(second, null);
    expect(await infoOf(file, options)).toEqual([null]);
  });

  test('it ends with a downgrade', async () => {
    await withLock(
      s.tempFile(''),
      async (hold) => {
        await hold.setInfo('writing');
        await hold.downgrade();
        await expect(hold.setInfo('reading')).rejects.toMatchObject({ code: 'ENOTHELD' });
        await hold.upgrade();
        expect(await infoOf(hold.path, options)).toEqual([undefined]);
      },
      options,
    );
  });

  s.unix('rename over an open file')('it outlasts a replace, and not a lost lock', async () => {
    const file = s.tempFile('');
    const former = await new RWMutex(file, options).lock();
    await former.setInfo('former');
    for (const content of [
      'bytes',
      (async function* () {
        yield 'a stream';
      })(),
    ]) {
      await former.replace(content);
      expect(await infoOf(file, options)).toEqual(['former']);
    }
    fs.rmSync(options.backend === 'soft' ? `${file}.lock` : file, { recursive: true });
    const present = s.inWorker();
    await present.take('lock', file, options);
    expect(await infoOf(file, options)).toEqual([undefined]);
    await say(present, 'present');
    await former.unlock();
    expect(await infoOf(file, options)).toEqual(['present']);
  });
});

test("a terminated Worker's info is not shown as that of its process", async () => {
  const [file, worker] = [s.tempFile(''), s.inWorker()];
  await worker.take('lock', file);
  await say(worker, 'gone');
  await worker.kill();
  expect(await withLock(file, () => infoOf(file))).toEqual([undefined]);
});

test('a waiter in the same thread is told too, and the next holder has no info', async () => {
  const mutex = new RWMutex(s.tempFile());
  const refused = () => s.failure(mutex.lock({ timeout: 0 }));
  const first = mutex.withLock((hold) => hold.setInfo([1]).then(refused));
  const second = mutex.withLock(refused);
  expect([(await first).holders[0].info, (await second).holders[0].info]).toEqual([[1], undefined]);
});

test('control characters reach neither a message nor a terminal', async () => {
  const [file, holder] = [s.tempFile(''), s.inProcess()];
  const info = `\x1b[2J\x9b\u202e${'x'.repeat(1500)}`;
  await holder.take('lock', file);
  await say(holder, info);
  const who = (...flags) =>
    execFileSync(PROGRAM, [...FIRST, 'who', ...flags, file], { encoding: 'utf8' });
  let error;
  await s.until(
    async () => (error = await s.failure(withLock(file, () => {}, { timeout: 0 }))).holders,
  );
  for (const text of [who().trim(), who('--json').trim(), error.message]) {
    expect(text).toMatch(/^[ -~…]*u001b\[2J\\u009b\\u202ex[ -~…]*$/);
  }
  expect([JSON.parse(who('--json'))[0].info, error.message.includes('x'.repeat(300))]).toEqual([
    info,
    false,
  ]);
});

test('bad info changes nothing', async () => {
  const circle = {};
  circle.self = circle;
  await withLock(s.tempFile(''), async (hold) => {
    await hold.setInfo('x'.repeat(2046));
    const bad = [undefined, () => {}, 1n, NaN, circle, 'x'.repeat(2047), 'é'.repeat(1024)];
    const errors = await Promise.all(bad.map((info) => s.failure(hold.setInfo(info))));
    expect(errors.map(({ name }) => name)).toEqual([
      ...Array(5).fill('TypeError'),
      'RangeError',
      'RangeError',
    ]);
    expect(await infoOf(hold.path)).toEqual(['x'.repeat(2046)]);
  });
  const range = { backend: 'fcntl', range: { start: 0, length: 1 } };
  await expect(withLock(s.tempFile(''), (hold) => hold.setInfo(1), range)).rejects.toThrow(/range/);
});

test("somebody's own file of that name is left alone", async () => {
  const file = s.tempFile('');
  fs.writeFileSync(`${file}.owner`, 'Alice');
  await withLock(file, async (hold) => {
    await expect(hold.setInfo(1)).rejects.toMatchObject({
      code: 'EEXIST',
      message: expect.stringContaining(`${file}.owner`),
    });
    expect(await infoOf(file)).toEqual([undefined]);
  });
  expect(s.text(`${file}.owner`)).toBe('Alice');
});

s.unix('modes')("its file has the locked file's permissions", async () => {
  for (const mode of [0o600, 0o640, 0o666]) {
    const file = s.tempFile('');
    fs.chmodSync(file, mode);
    const seen = await withLock(file, (hold) =>
      hold.setInfo(1).then(() => fs.statSync(`${file}.owner`)),
    );
    expect(seen.mode & 0o777).toBe(mode);
  }
});

describe('in containers that have one host name and one pid', () => {
  const wrapper = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const contained = s.needs('PID namespaces', () => s.works(...wrapper, 'true'));

  contained(
    "a singleton is said to be another container's, and is called by its name",
    async () => {
      const [dir, first, second] = [
        s.tempFolder(),
        s.inProcess({ wrapper }),
        s.inProcess({ wrapper }),
      ];
      const start = ({ singleton, failure }, dir) => failure(singleton('nightly\n', { dir }));
      await first.run(start, dir);
      const { message } = await second.run(start, dir);
      expect(message).toMatch(
        /^the singleton 'nightly\\u000a' .* held by pid 1 in another container/,
      );
    },
  );

  contained("a dead holder's info is not shown as its successor's", async () => {
    const [file, ...actors] = [s.tempFile(''), ...[1, 2, 3].map(() => s.inProcess({ wrapper }))];
    const look = () => actors[2].run(({ holders }, file) => holders(file), file);
    await actors[0].take('lock', file);
    await say(actors[0], 'first');
    expect(await look()).toMatchObject([{ pid: 1, info: 'first' }]);
    await actors[0].kill();
    await actors[1].take('lock', file);
    // The kernel closes a killed process's files one after the other.
    await s.until(async () => (await holders(`${file}.owner`, { backend: 'fcntl' })).length === 0);
    expect(await look()).toEqual([{ mode: 'exclusive' }]);
  });
});
