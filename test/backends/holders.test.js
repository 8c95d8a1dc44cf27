const os = require('node:os');
const { holders, Mutex, updateJson } = require('../..');
const s = require('../support');

describe.each(s.BACKENDS)('%s', (backend) => {
  const named = s.LINUX || backend === 'soft';

  test('holders tells held from free, and creates nothing', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    expect([await holders(file, { backend }), s.siblings(file)]).toEqual([[], []]);
    await other.take('lock', file, { backend });
    const who = {
      pid: other.pid,
      hostname: os.hostname(),
      command: expect.stringMatching(/actor/),
    };
    expect(await holders(file, { backend })).toMatchObject([
      { mode: 'exclusive', ...(named && who) },
    ]);
    await other.kill();
    expect(await holders(file, { backend })).toEqual([]);
  });

  test('holders sees the first writer of a file that is not there yet', async () => {
    const file = s.tempFile();
    const count = async () => (await holders(file, { backend })).length;
    expect([await updateJson(file, count, { backend, initial: 0 }), await count()]).toEqual([1, 0]);
  });

  (named ? test : s.linux('a list of locks'))('a timeout names the holder', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    await other.take('lock', file, { backend });
    // The lookup gives up on a machine that is too busy.
    let error;
    await s.until(
      async () =>
        (error = await s.failure(new Mutex(file, { backend }).lock({ timeout: 5 }))).holders,
    );
    expect(error.holders).toMatchObject([{ pid: other.pid }]);
    expect(error.message).toContain(
      `timed out after 5 ms waiting for ${file}, held by pid ${other.pid}`,
    );
  });
});

describe.each(['flock', 'fcntl'])('%s', (backend) => {
  test('every reader is listed, and no waiter', async () => {
    const [file, readers] = [s.tempFile(), s.inProcesses(2)];
    await Promise.all(readers.map((reader) => reader.take('rLock', file, { backend })));
    await s.inProcess().queue('lock', file, { backend });
    const found = await holders(file, { backend });
    expect(new Set(found.map(({ mode }) => mode))).toEqual(new Set(['shared']));
    const pids = (list) => list.map(({ pid }) => pid).sort();
    if (s.LINUX) expect(pids(found)).toEqual(pids(readers));
  });

  s.linux('a list of locks')('locks that come and go elsewhere add no holder', async () => {
    const [hold, others] = [await new Mutex(s.tempFile(), { backend }).rLock(), s.inProcesses(2)];
    const churn = ({ Mutex }, file) => {
      const mutex = new Mutex(file);
      (async () => {
        for (;;) await (await mutex.lock()).unlock();
      })();
    };
    await Promise.all(others.map((other) => other.run(churn, s.tempFile())));
    for (let look = 0; look < 30; look++) {
      expect(await holders(hold.path, { backend })).toMatchObject([{ pid: process.pid }]);
    }
    await Promise.all([hold.unlock(), ...others.map((other) => other.kill())]);
  });

  const unshare = ['unshare', '--pid', '--fork', '--mount-proc', '--kill-child'];
  s.needs('PID namespaces', () => s.works(...unshare, 'true'))(
    'a holder that is hidden from the list still counts',
    async () => {
      const hold = await new Mutex(s.tempFile(), { backend }).lock();
      const look = ({ holders }, file, backend) => holders(file, { backend });
      const found = await s.inProcess({ wrapper: unshare }).run(look, hold.path, backend);
      expect(found).toEqual([{ mode: 'exclusive' }]);
      await hold.unlock();
    },
  );
});

test('a range has only its own holders', async () => {
  const at = (start) => ({ backend: 'fcntl', range: { start, length: 4 } });
  const hold = await new Mutex(s.tempFile(), at(4)).lock();
  const counts = await Promise.all([0, 1, 8].map((start) => holders(hold.path, at(start))));
  expect(counts.map(({ length }) => length)).toEqual([0, 1, 0]);
  await hold.unlock();
});
