// Keys, singletons, queues and the command line.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const s = require('./versions');

// The lone surrogate would not survive a change of the hash's encoding.
const NAME = 'Zoë/\ud800';

const program = ({ root }) => path.join(root, require(`${root}/package.json`).bin['fs-mutex']);

s.bothWays((a, b) => {
  test.each(s.BACKENDS)('%s: a key has one holder', async (backend) => {
    const [dir, first, second] = [s.tempFolder(), a.start(), b.start()];
    const take = (keys, timeout) =>
      second.run(
        ({ KeyedMutex }, dir, options, keys) =>
          new KeyedMutex(dir, options).withLock(keys, () => 'granted'),
        dir,
        { backend, timeout },
        keys,
      );
    await s.inside(
      first,
      ({ KeyedMutex }, stay, dir, backend, key) =>
        new KeyedMutex(dir, { backend }).withLock(key, stay),
      dir,
      backend,
      NAME,
    );
    await s.expectLocked(take(['other', NAME], 0));
    expect(await take('other', 0)).toBe('granted');
    await first.kill();
    expect(await take(NAME)).toBe('granted');
  });

  test('several keys are taken in one order', async () => {
    const [dir, keys] = [s.tempFolder(), [...'abcdefgh']];
    const loop = async ({ KeyedMutex }, dir, keys) => {
      const keyed = new KeyedMutex(dir, { timeout: 20_000 });
      const hold = () => new Promise((resolve) => setTimeout(resolve, 1));
      let rounds = 0;
      for (; rounds < 100; rounds++) await keyed.withLock(keys, hold);
      return rounds;
    };
    const both = [a.start().run(loop, dir, keys), b.start().run(loop, dir, keys.toReversed())];
    expect(await Promise.all(both)).toEqual([100, 100]);
  });

  test('a singleton names its holder, and outlives its crash', async () => {
    const [dir, first, second] = [s.tempFolder(), a.start(), b.start()];
    const start = async ({ singleton, my }, name, dir) => {
      my.hold = await singleton(name, { dir });
    };
    await first.run(start, NAME, dir);
    // Only the owner record has `since`.
    await expect(second.run(start, NAME, dir)).rejects.toMatchObject({
      code: 'ELOCKED',
      holders: [{ pid: first.pid, since: expect.any(String) }],
    });
    await first.kill();
    await second.run(start, NAME, dir);
  });

  test("a LockQueue's turn excludes the other's", async () => {
    const [file, first, second] = [s.tempFile(), a.start(), b.start()];
    const run = ({ LockQueue }, file) => new LockQueue(file).run(() => 'ran', { timeout: 0 });
    await s.inside(first, ({ LockQueue }, stay, file) => new LockQueue(file).run(stay), file);
    await s.expectLocked(second.run(run, file));
    await s.leave(first);
    expect(await second.run(run, file)).toBe('ran');
  });

  test.each(s.BACKENDS)('%s: `run` excludes `run`', async (backend) => {
    const file = s.tempFile();
    const line = (version, ...rest) => [program(version), 'run', '--backend', backend, ...rest];
    const attempt = () => spawnSync(process.execPath, line(b, '-n', '-E', '9', file, '--', 'true'));
    const holder = spawn(process.execPath, line(a, file, '--', 'sh', '-c', 'echo held; cat'));
    try {
      await once(holder.stdout, 'data');
      expect(attempt().status).toBe(9);
    } finally {
      holder.stdin.end();
    }
    await once(holder, 'exit');
    expect(attempt().status).toBe(0);
  });
});
