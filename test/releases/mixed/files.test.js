// A shared file's two locks, and its temporary files.
const fs = require('node:fs');
const s = require('./versions');

const update = ({ updateJson }, stay, file, options) => updateJson(file, stay, options);

/** Updates a file, and dies where it would put the new content in place. */
function crashBeforeRename({ fs, updateJson }, file, options) {
  for (const name of ['rename', 'renameSync']) {
    const real = fs[name];
    fs[name] = (from, to, ...rest) =>
      to === file ? process.kill(process.pid, 'SIGKILL') : real(from, to, ...rest);
  }
  return updateJson(file, () => 'never acknowledged', { ...options, fsync: false });
}

s.bothWays((a, b) => {
  describe.each(s.BACKENDS)('%s:', (backend) => {
    const once = { backend, timeout: 0 };
    const everyCall = [
      ['readLocked', once],
      ['readJson', once],
      ['writeLocked', '0', once],
      ['appendLocked', '0', once],
      ['appendJson', 0, once],
    ];

    // While the file is missing, `<path>.lock` alone keeps the others out.
    test.each([
      ['a file', '1'],
      ['a missing file', undefined],
    ])('an update of %s excludes every call, through a symlink too', async (_, content) => {
      const [file, link, first, second] = [s.tempFile(content), s.tempFile(), a.start(), b.start()];
      fs.symlinkSync(file, link);
      await s.inside(first, update, link, { backend, initial: 0 });
      for (const [name, ...args] of everyCall) {
        await s.expectLocked(s.call(second, name, file, ...args));
      }
      if (content) expect(await second.sees(file, { backend })).toBe('exclusive');
      await s.leave(first, 2);
      expect(await s.call(second, 'readJson', file, once)).toBe(2);
    });

    test('a Mutex on the file excludes every call', async () => {
      const [file, first, second] = [s.tempFile('1'), a.start(), b.start()];
      await first.take('lock', file, { backend });
      for (const [name, ...args] of everyCall) {
        await s.expectLocked(s.call(second, name, file, ...args));
      }
    });

    test('the next writer clears up after a crash', async () => {
      const [file, first, second] = [s.tempFile('"old"'), a.start(), b.start()];
      const temporaries = () => s.siblings(file).filter((name) => name.includes('.tmp'));
      first.run(crashBeforeRename, file, { backend });
      expect(await first.exited).toBe('SIGKILL');
      const leased = backend === 'soft' ? [`data.lock.tmp.${s.text(`${file}.lock.tmp`)}`] : [];
      expect(temporaries()).toEqual(['data.lock.tmp', ...leased]);

      await s.inside(second, update, file, { backend });
      expect(s.text(file)).toBe('"old"');
      expect(temporaries()).toEqual([]);
      await s.leave(second, 'new');
      expect([JSON.parse(s.text(file)), temporaries()]).toEqual(['new', []]);
    });
  });

  test.each(s.BACKENDS)('%s: a crowd counts and logs exactly', async (backend) => {
    const [file, log, rounds] = [s.tempFile(), s.tempFile(), 60];
    const crowd = [a.start(), b.start(), b.start()];
    const work = async ({ appendJson, readJson, updateJson }, file, log, backend, rounds) => {
      for (let round = 0; round < rounds; round++) {
        const count = await updateJson(file, (n) => n + 1, { backend, initial: 0, fsync: false });
        if ((await readJson(file, { backend })) < count) throw new Error('an update was undone');
        await appendJson(log, count, { backend, fsync: false });
      }
    };
    await Promise.all(crowd.map((actor) => actor.run(() => {})));
    await Promise.all(crowd.map((actor) => actor.run(work, file, log, backend, rounds)));
    const counts = s.text(log).trim().split('\n').map(Number);
    expect(counts.sort((x, y) => x - y)).toEqual(
      Array.from({ length: crowd.length * rounds }, (_, index) => index + 1),
    );
  });

  s.needs('a C compiler', () => s.works('cc', '--version'))(
    'on NFS, the next writer deletes the second name that a crash left',
    async () => {
      const [file, env] = [s.tempFile('"old"'), s.pretendNfs()];
      const first = a.start({ env: { ...env, CRASH_AFTER_LINK: '1' } });
      s.call(first, 'writeLocked', file, '"never acknowledged"');
      expect(await first.exited).toBe('SIGKILL');
      expect(s.siblings(file)).toEqual(['data', 'data.lock', 'data.lock.link']);

      await s.call(b.start({ env }), 'writeLocked', file, '"new"');
      expect([s.text(file), s.siblings(file)]).toEqual(['"new"', ['data', 'data.lock']]);
    },
  );
});
