const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { Semaphore } = require('../..');
const s = require('../support');
const { FIRST, PROGRAM } = require('../support/cli');

/** Takes a slot in another process, and resolves with its number. */
const take = (actor, dir, limit, options) =>
  actor.run(
    async ({ Semaphore, my, emit }, dir, limit, options) => {
      const onWait = () => emit('blocked');
      my.hold = await new Semaphore(dir, limit, options).lock({ onWait });
      return my.hold.slot;
    },
    dir,
    limit,
    options ?? {},
  );

describe.each(s.BACKENDS)('%s', (backend) => {
  const options = { backend };

  test('no two tasks, Workers or processes have the same slot', async () => {
    const [dir, logs] = [s.tempFolder(), [0, 1].map(s.tempFolder)];
    const work = ({ Semaphore, logHold }, dir, logs, options) => {
      const semaphore = new Semaphore(dir, 2, options);
      const task = async () => {
        for (let round = 0; round < 5; round++) {
          await semaphore.withLock(({ slot }) => logHold(logs[slot], 'exclusive'));
        }
      };
      return Promise.all([task(), task(), task()]);
    };
    const actors = [s.inWorker(), ...s.inProcesses(2)];
    await Promise.all(actors.map((actor) => actor.run(work, dir, logs, options)));
    const [first, second] = logs.map(s.readHolds);
    expect([first.holds + second.holds, first.overlaps + second.overlaps]).toEqual([45, 0]);
  });

  test('a waiter takes whichever slot a kill or a release frees, and no other', async () => {
    const [dir, holders] = [s.tempFolder(), s.inProcesses(3)];
    for (const [slot, holder] of holders.entries())
      expect(await take(holder, dir, 3, options)).toBe(slot);
    const semaphore = new Semaphore(dir, 3, options);
    expect(semaphore.tryLock()).toBeUndefined();
    const { granted } = await s.blocked((onWait) => semaphore.lock({ onWait }));
    await holders[1].kill();
    const hold = await granted;
    await holders[2].run(({ my }) => my.hold.unlock());
    expect([hold.slot, await take(holders[2], dir, 3, options)]).toEqual([1, 2]);
    await hold.unlock();
  });

  test('a wait that times out or is aborted names the holders, and keeps nothing', async () => {
    const [dir, holder] = [s.tempFolder(), s.inProcess()];
    await take(holder, dir, 1, options);
    await holder.run(({ my }) => my.hold.setInfo('busy'));
    const semaphore = new Semaphore(dir, 1, { backend, timeout: 20 });
    expect(await semaphore.holders()).toMatchObject([{ pid: holder.pid, info: 'busy' }]);
    for (const wait of [undefined, { timeout: 0 }]) {
      await expect(semaphore.lock(wait)).rejects.toMatchObject({ code: 'ELOCKED', path: dir });
    }
    const stop = new AbortController();
    const wait = { timeout: Infinity, signal: stop.signal, onWait: () => stop.abort('mine') };
    await expect(semaphore.lock(wait)).rejects.toBe('mine');
    await holder.run(({ my }) => my.hold.unlock());
    expect(await take(holder, dir, 1, options)).toBe(0);
  });

  test('callers that disagree use the slots below their own limits', async () => {
    const [dir, [holder, waiter]] = [s.tempFolder(), s.inProcesses(2)];
    await take(holder, dir, 1, options);
    const blocked = waiter.next('blocked');
    take(waiter, dir, 1, options);
    await blocked;
    const larger = new Semaphore(dir, 2, options);
    const hold = larger.tryLock();
    expect([hold.slot, larger.tryLock()]).toEqual([1, undefined]);
    await hold.unlock();
  });
});

s.unix('SIGSTOP')('a newcomer passes a waiter only if that stays stopped', async () => {
  const [dir, waiter] = [s.tempFolder(), s.inProcess()];
  const semaphore = new Semaphore(dir, 1);
  const hold = await semaphore.lock();
  const blocked = waiter.next('blocked');
  const taken = take(waiter, dir, 1);
  await blocked;
  await waiter.stop();
  await hold.unlock();
  expect(semaphore.tryLock()).toBeUndefined();
  await expect(semaphore.lock({ timeout: 20 })).rejects.toMatchObject({ code: 'ELOCKED' });
  expect(await semaphore.withLock(({ slot }) => slot)).toBe(0);
  process.kill(waiter.pid, 'SIGCONT');
  expect(await taken).toBe(0);
});

s.linux('/proc')(
  'a thousand waiting tasks cost no more threads or descriptors than one',
  async () => {
    const [dir, holders] = [s.tempFolder(), s.inProcesses(2)];
    for (const holder of holders) await take(holder, dir, 2);
    const wait = async ({ Semaphore, blocked, resources, until }, dir) => {
      const semaphore = new Semaphore(dir, 2);
      const start = () => blocked((onWait) => semaphore.withLock(() => {}, { onWait }));
      await start();
      await until(() => resources(dir).descriptors === 3);
      const one = resources(dir);
      await Promise.all(Array.from({ length: 1000 }, start));
      return [one, resources(dir)];
    };
    const [one, thousand] = await s.inProcess().run(wait, dir);
    expect([thousand.descriptors, thousand.threads <= one.threads]).toEqual([3, true]);
  },
);

test('bad arguments change nothing, and a missing folder needs `mkdir`', async () => {
  const dir = path.join(s.tempFolder(), 'new');
  for (const limit of [0, 1025, 1.5, NaN, -1])
    expect(() => new Semaphore(dir, limit)).toThrow(/from 1 to 1024/);
  expect(() => new Semaphore(dir, '3')).toThrow(expect.objectContaining({ name: 'TypeError' }));
  expect(() => new Semaphore(dir, 3, { fair: true })).toThrow(/unknown option/);
  await expect(new Semaphore(dir, 3).lock()).rejects.toThrow(/mkdir/);
  expect([await new Semaphore(dir, 3).holders(), fs.existsSync(dir)]).toEqual([[], false]);
  expect(await new Semaphore(dir, 1024, { mkdir: true }).withLock(({ slot }) => slot)).toBe(0);
});

test('`run --slots` gives each command a slot, and refuses one too many', async () => {
  const dir = path.join(s.tempFolder(), 'new');
  const script = 'console.log(process.env.FS_MUTEX_SLOT); process.stdin.resume()';
  const args = (...flags) => [
    ...FIRST,
    'run',
    '--slots',
    '2',
    ...flags,
    dir,
    process.execPath,
    '-e',
    script,
  ];
  const running = [];
  for (const slot of ['0', '1']) {
    running.push(spawn(PROGRAM, args()));
    expect(String(await once(running.at(-1).stdout, 'data')).trim()).toBe(slot);
  }
  const run = (args) => spawnSync(PROGRAM, args, { encoding: 'utf8' });
  expect([run(args('-n')).status, run(args('-s')).status, run(args('--slots=0')).status]).toEqual([
    1, 64, 64,
  ]);
  expect(JSON.parse(run([...FIRST, 'who', '--json', '--slots', '2', dir]).stdout)).toHaveLength(2);
  for (const child of running) child.stdin.end();
  await Promise.all(running.map((child) => once(child, 'exit')));
});
