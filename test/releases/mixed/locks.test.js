// The default lock, ranges, the fair gate and the soft lock.
const fs = require('node:fs');
const path = require('node:path');
const s = require('./versions');

/** A host of its own, as far as an owner record can tell. */
const CONTAINER = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc'];
const inContainers = s.needs('PID namespaces', () => s.works(...CONTAINER, 'true'));
const HOUR = 3_600_000;

s.bothWays((a, b) => {
  test.each(s.VARIANTS)('%s: exclusion, a release and a crash', async (_, variant) => {
    const soft = variant.backend === 'soft';
    // A dead holder must be recognised, not outwaited.
    const options = soft ? { ...variant, stale: HOUR } : variant;
    const [file, first, second] = [s.tempFile('content'), a.start(), b.start()];

    await first.take('rLock', file, options);
    expect(await second.sees(file, options)).toBe(soft ? 'exclusive' : 'shared');
    const writer = await second.queue('lock', file, options);
    await first.unlock();
    await writer.granted;
    expect(await first.sees(file, options)).toBe('exclusive');
    expect(await s.call(first, 'holders', file, options)).toMatchObject([
      { mode: 'exclusive', pid: second.pid },
    ]);

    const reader = await first.queue('rLock', file, options);
    await second.kill();
    await reader.granted;
    await first.unlock();
    expect(s.text(file)).toBe('content');
    expect(s.siblings(file)).toEqual(options.fair ? ['data', 'data.gate'] : ['data']);
  });

  test('ranges conflict where they overlap, and with the whole file', async () => {
    const [file, first, second] = [s.tempFile(), a.start(), b.start()];
    const range = (start, length) => ({ backend: 'fcntl', range: { start, length } });
    await first.take('lock', file, range(10, 10));
    const tried = [range(0, 10), range(0, 11), range(19, 1), range(20, 1), { backend: 'fcntl' }];
    const seen = [];
    for (const options of tried) seen.push(await second.sees(file, options));
    expect(seen).toEqual(['unlocked', 'exclusive', 'exclusive', 'unlocked', 'exclusive']);
  });

  test.each([
    ['flock', {}],
    ['fcntl', { backend: 'fcntl' }],
    ['a range', { backend: 'fcntl', range: { start: 5, length: 5 } }],
  ])('%s: a waiting writer shuts the gate, and its crash opens it', async (_, variant) => {
    const [file, link, options] = [s.tempFile(''), s.tempFile(), { ...variant, fair: true }];
    fs.symlinkSync(file, link);
    const [writer, reader, newcomer] = [a.start(), b.start(), b.start()];
    await reader.take('rLock', file, options);
    await writer.queue('lock', link, options);
    await s.until(async () => (await newcomer.sees(file, options)) === 'exclusive');
    await expect(reader.run(({ my }) => my.hold.upgrade())).rejects.toMatchObject({
      code: 'EDEADLK',
    });
    await writer.kill();
    expect(await newcomer.sees(file, options)).toBe('shared');
  });

  test.each(s.BACKENDS)('%s: a file that `remove` deletes has one holder', async (backend) => {
    const [file, first, second] = [s.tempFile(), a.start(), b.start()];
    const options = { backend, remove: true };
    await first.take('lock', file, options);
    const { granted } = await second.queue('lock', file, options);
    await first.unlock();
    await granted;
    expect(await first.sees(file, options)).toBe('exclusive');
    await second.unlock();
    expect(s.siblings(file)).toEqual([]);
  });

  test('soft: a live holder on this host keeps its lock with no heartbeat', async () => {
    const [file, first, second] = [s.tempFile(''), a.start(), b.start()];
    const [link, options] = [s.tempFile(), { backend: 'soft', stale: 100 }];
    fs.symlinkSync(file, link);
    await first.take('lock', link, options);
    process.kill(first.pid, 'SIGSTOP');
    await s.expectLocked(second.take('lock', file, { ...options, timeout: 500 }));

    const [name, ...others] = fs.readdirSync(`${file}.lock`);
    expect(others).toEqual([]);
    expect(name).toMatch(
      new RegExp(`^v1\\.${first.pid}\\.\\d+\\.[0-9a-f]{16}\\.100\\.[0-9a-f]{16}$`),
    );
    expect(Object.keys(JSON.parse(s.text(path.join(`${file}.lock`, name))))).toEqual(
      expect.arrayContaining([
        'version',
        'pid',
        'hostname',
        'boot',
        'pidNamespace',
        'start',
        'since',
        'command',
      ]),
    );
  });

  inContainers('soft: a holder elsewhere lasts as long as its heartbeat', async () => {
    const [file, first, second] = [s.tempFile(''), a.start({ wrapper: CONTAINER }), b.start()];
    await first.take('lock', file, { backend: 'soft', stale: 1500 });
    // The holder's longer `stale` counts.
    const impatient = { backend: 'soft', stale: 100 };
    await s.expectLocked(second.take('lock', file, { ...impatient, timeout: 2000 }));
    await first.kill();
    expect(await second.take('lock', file, impatient)).toBe(true);
  });
});
