const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { appendJson, readJson, updateJson } = require('../..');
const s = require('../support');

test.each(s.BACKENDS)(
  '%s: a writer killed at any step leaves the old or the new',
  async (backend) => {
    const file = s.tempFile();
    const killAt = async ({ fs, updateJson }, file, backend, step) => {
      for (const name of ['write', 'writeSync', 'fsync', 'link', 'unlink', 'rename']) {
        const call = fs[name];
        // A soft lock's own record is written before the file is touched, and has its own tests.
        fs[name] = (...args) => (
          armed && step-- === 0 && process.kill(process.pid, 'SIGKILL'),
          call(...args)
        );
      }
      let armed = false;
      await updateJson(file, (list) => ((armed = true), [...list, 'new']), {
        backend,
        initial: [],
      });
      return 'done';
    };
    for (const old of [undefined, ['old']]) {
      const seen = new Set();
      for (let step = 0, outcome; outcome !== 'done'; step++) {
        fs.rmSync(file, { force: true });
        if (old) fs.writeFileSync(file, JSON.stringify(old));
        const writer = s.inProcess();
        outcome = await Promise.race([writer.run(killAt, file, backend, step), writer.exited]);
        seen.add(fs.existsSync(file) ? JSON.parse(s.text(file)).join() : 'missing');
        // Under a lease, one temporary file has a name of its own.
        const others = s.siblings(file).filter((name) => !/^data(\.lock(\.tmp)?)?$/.test(name));
        expect(others.length).toBeLessThanOrEqual(backend === 'soft' ? 1 : 0);
      }
      expect([...seen]).toEqual(old ? ['old', 'old,new'] : ['missing', 'new']);
    }
    expect(s.siblings(file).join()).not.toContain('.tmp');
  },
);

test('through kills at random moments, every resolved update stays', async () => {
  const [file, acknowledged] = [s.tempFile('[]'), s.tempFile('')];
  const write = async ({ fs, updateJson, emit }, file, acknowledged) => {
    const task = async (_, caller) => {
      for (let round = 0; ; round++) {
        const id = `${process.pid}.${caller}.${round}`;
        await updateJson(file, (ids) => [...ids, id]);
        fs.appendFileSync(acknowledged, `${id}\n`);
        if (round === 0) emit('writing');
      }
    };
    await Promise.all(Array.from({ length: 3 }, task));
  };
  const killer = async (_, lane) => {
    for (let round = 0; round < (s.THOROUGH ? 150 : 8); round++) {
      const writer = s.inProcess();
      await Promise.race([writer.next('writing'), writer.run(write, file, acknowledged)]);
      await new Promise((resolve) => setTimeout(resolve, (round * 7 + lane) % 9));
      await writer.kill();
      expect(await readJson(file)).toEqual(expect.any(Array));
    }
  };
  await Promise.all([0, 1].map(killer));
  const ids = new Set(await updateJson(file, (same) => same));
  expect(
    s
      .text(acknowledged)
      .trim()
      .split('\n')
      .filter((id) => !ids.has(id)),
  ).toEqual([]);
  expect(s.siblings(file)).toEqual(['data', 'data.lock']);
}, 300_000);

test.each([['the file', 0], ...(s.WINDOWS ? [] : [['its folder', 1]])])(
  'a failed flush of %s rejects the whole batch and leaves the old content',
  async (_, failing) => {
    const attempt = async ({ fs, failure, ...lib }, file, name, failing) => {
      const { fsync } = fs;
      const error = Object.assign(new Error('EIO'), { code: 'EIO', syscall: 'fsync' });
      fs.fsync = (fd, done) => (failing-- === 0 ? done(error) : fsync(fd, done));
      const call = () =>
        failure(
          lib[name](
            file,
            name === 'updateJson' ? () => 5 : 5,
            name === 'updateJson' ? { initial: 0 } : {},
          ),
        );
      const outcomes = await Promise.all([call(), call(), call()]);
      fs.fsync = fsync;
      return outcomes.map(({ code }) => code);
    };
    const writer = s.inProcess();
    for (const [name, old] of [['updateJson', ' 1\n'], ['updateJson'], ['appendJson', '']]) {
      const file = s.tempFile(old);
      expect(await writer.run(attempt, file, name, failing)).toEqual(['EIO', 'EIO', 'EIO']);
      expect(fs.existsSync(file) ? s.text(file) : undefined).toBe(old);
      expect(s.siblings(file)).not.toContain('data.lock.tmp');
    }
  },
);

s.needs('the right to mount', () => s.works('unshare', '--mount', 'true'))(
  'a full disk leaves the old content, and no partial record',
  async () => {
    const folder = s.tempFolder();
    const writer = s.inProcess({ wrapper: ['unshare', '--mount'] });
    await writer.run(() => {});
    execFileSync('nsenter', [
      '-t',
      writer.pid,
      '-m',
      'mount',
      '-t',
      'tmpfs',
      '-osize=64k',
      'x',
      folder,
    ]);
    const seen = await writer.run(
      async ({ fs, failure, ...lib }, file) => {
        const huge = 'x'.repeat(100_000);
        await lib.writeLocked(file, '"old"\n');
        const calls = [
          ...['small', huge].map((value) => lib.appendJson(file, value)),
          ...['small', huge].map((value) => lib.updateJson(file, () => value)),
          lib.writeLocked(file, huge),
        ];
        const codes = (await Promise.all(calls.map(failure))).map(({ code }) => code);
        return [
          new Set(codes).size,
          codes[0],
          fs.readFileSync(file, 'utf8'),
          fs.existsSync(`${file}.lock.tmp`),
        ];
      },
      path.join(folder, 'data'),
    );
    expect(seen).toEqual([1, 'ENOSPC', '"old"\n', false]);
  },
);

test('a record is never glued to a torn line', async () => {
  const file = s.tempFile('{"whole":1}\n{"to');
  await Promise.all([appendJson(file, 2), appendJson(file, 'a\nb')]);
  expect(s.text(file)).toBe('{"whole":1}\n{"to\n2\n"a\\nb"\n');
});
