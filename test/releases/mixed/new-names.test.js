// A release beside what only today's code puts on disk: `<path>.owner` with info in it,
// `<path>.lock.gate`, and a Semaphore's files.
const fs = require('node:fs');
const path = require('node:path');
const s = require('./versions');

const { startOld } = s;
const setInfo = (actor, info) => actor.run(({ my }, info) => my.hold.setInfo(info), info);

s.bothWays((a, b) => {
  test("a singleton is named after the other's crash, and after its unlock", async () => {
    const [dir, first, second, third] = [s.tempFolder(), a.start(), b.start(), a.start()];
    const start = async ({ singleton, my }, dir) =>
      void (my.hold = await singleton('job', { dir }));
    const expectNamed = (asker, { pid }) =>
      expect(asker.run(start, dir)).rejects.toMatchObject({
        code: 'ELOCKED',
        holders: [{ pid, since: expect.any(String) }],
      });
    await first.run(start, dir);
    await first.kill();
    await second.run(start, dir);
    await expectNamed(third, second);
    await second.run(({ my }) => my.hold.unlock());
    await third.run(start, dir);
    await expectNamed(second, third);
  });
});

test("a singleton's info does not hide it from an old process, and ends with it", async () => {
  const [dir, old, today, asker] = [s.tempFolder(), startOld(), ...s.inProcesses(2)];
  const start = async ({ singleton, my }, dir) => void (my.hold = await singleton('job', { dir }));
  const holders = (actor) => actor.run(start, dir).catch((error) => error.holders);
  const named = ({ pid }) => [expect.objectContaining({ pid, since: expect.any(String) })];
  await today.run(start, dir);
  await setInfo(today, 'é'.repeat(1023));
  expect(await holders(old)).toEqual(named(today));

  await today.kill();
  await old.run(start, dir);
  const found = await holders(asker);
  expect([found, found[0].info]).toEqual([named(old), undefined]);
});

describe.each(s.BACKENDS)('%s:', (backend) => {
  const [options, once] = [{ backend }, { backend, timeout: 0 }];

  test("an old process waits out a holder with info, and is not given the dead one's", async () => {
    const [file, old, today, asker] = [s.tempFile('1'), startOld(), ...s.inProcesses(2)];
    await today.take('lock', file, options);
    await setInfo(today, 'migrating');
    expect((await s.call(old, 'holders', file, options))[0].pid).toBe(today.pid);
    const { granted } = await old.queue('lock', file, options);
    await today.kill();
    await granted;
    expect(s.siblings(file)).toContain('data.owner');
    const [holder] = await s.call(asker, 'holders', file, options);
    expect([holder.pid, holder.info]).toEqual([old.pid, undefined]);
    await old.unlock();
    await s.call(old, 'writeLocked', file, '2', once);
    expect(await s.call(old, 'readJson', file, once)).toBe(2);
  });

  test('updateLocked and an old updateJson count exactly', async () => {
    const [file, rounds] = [s.tempFile(), 60];
    const count = async ({ updateJson, updateLocked }, file, backend, rounds) => {
      const [options, values] = [{ backend, fsync: false }, []];
      const asText = { ...options, encoding: 'utf8', initial: '0' };
      while (values.length < rounds) {
        const value = await (updateLocked
          ? updateLocked(file, (text) => `${Number(text) + 1}`, asText)
          : updateJson(file, (n) => n + 1, { ...options, initial: 0 }));
        values.push(Number(value));
      }
      return values;
    };
    const crowd = [startOld(), ...s.inProcesses(2)];
    await Promise.all(crowd.map((actor) => actor.run(() => {})));
    const values = await Promise.all(crowd.map((actor) => actor.run(count, file, backend, rounds)));
    const total = crowd.length * rounds;
    expect([new Set(values.flat()).size, Number(s.text(file))]).toEqual([total, total]);
  });

  test("an old Mutex on a slot's file and a Semaphore exclude each other", async () => {
    const [dir, old, today] = [s.tempFolder(), startOld(), s.inProcess()];
    const slot = (number) => path.join(dir, `slot-${number}`);
    const take = async ({ Semaphore, emit }, dir, options) => {
      const hold = await new Semaphore(dir, 2, options).lock({ onWait: () => emit('blocked') });
      return hold.slot;
    };
    await old.take('lock', slot(0), options);
    expect(await today.run(take, dir, options)).toBe(1);
    expect(await startOld().sees(slot(1), options)).toBe('exclusive');
    const waiting = today.run(take, dir, options);
    await today.next('blocked');
    await old.kill();
    expect(await waiting).toBe(0);
  });
});

describe.each(['flock', 'fcntl'])("%s: a new writer waits at the readers' gate:", (backend) => {
  const [options, once] = [{ backend }, { backend, timeout: 0 }];

  async function queueWriter() {
    const [file, reader, writer] = [s.tempFile('1'), startOld(), s.inProcess()];
    const gate = `${file}.lock.gate`;
    await reader.take('rLock', `${file}.lock`, options);
    const written = s.call(writer, 'writeLocked', file, '2', options);
    const old = startOld();
    await s.until(async () => {
      return fs.existsSync(gate) && (await s.call(old, 'holders', gate, options)).length > 0;
    });
    return { file, old, reader, writer, written };
  }

  test('an old reader goes past it, and an old writer is kept out', async () => {
    const { file, old, reader, written } = await queueWriter();
    expect(await s.call(old, 'readJson', file, once)).toBe(1);
    await s.expectLocked(s.call(old, 'writeLocked', file, '3', once));
    await reader.unlock();
    await written;
    expect(await s.call(old, 'readJson', file, once)).toBe(2);
    expect(s.siblings(file)).toEqual(['data', 'data.lock']);
  });

  test('the gate that its crash leaves stops no old call', async () => {
    const { file, old, reader, writer } = await queueWriter();
    await writer.kill();
    await reader.unlock();
    await s.call(old, 'writeLocked', file, '3', once);
    expect(await s.call(old, 'readJson', file, once)).toBe(3);
    expect(s.siblings(file)).toEqual(['data', 'data.lock', 'data.lock.gate']);
  });
});
