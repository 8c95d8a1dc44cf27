const fs = require('node:fs');
const { Mutex } = require('../..');
const s = require('../support');

const code = (expected) => expect.objectContaining({ code: expected });

describe.each(s.VARIANTS)('%s', (_, options) => {
  test('lock upgrades and rLock downgrades the one hold', async () => {
    const [mutex, other] = [new Mutex(s.tempFile(), options), s.inWorker()];
    const hold = await mutex.rLock();
    expect(await mutex.lock()).toBe(hold);
    expect([hold.state, await other.sees(mutex.path, options)]).toEqual(['exclusive', 'exclusive']);
    expect(mutex.tryLock()).toBe(false);
    expect(await mutex.rLock()).toBe(hold);
    expect([mutex.tryLock(), mutex.state]).toEqual([true, 'exclusive']);
    expect([mutex.tryRLock(), mutex.state]).toEqual([true, 'shared']);
    expect([mutex.lockSync(), mutex.state]).toEqual([hold, 'exclusive']);
    expect([mutex.rLockSync(), mutex.state]).toEqual([hold, 'shared']);
    await mutex.unlock();
    expect(await other.sees(mutex.path, options)).toBe('unlocked');
    await expect(hold.upgrade()).rejects.toEqual(code('ENOTHELD'));
  });

  test('a reentrant Mutex counts, and does not weaken before the last unlock', async () => {
    const mutex = new Mutex(s.tempFile(), { ...options, reentrant: true });
    await mutex.rLock();
    await mutex.lock();
    expect([mutex.tryLock(), mutex.tryRLock()]).toEqual([true, true]);
    await mutex.lockSync().downgrade();
    const other = s.inWorker();
    for (let count = 5; count > 0; count--) {
      expect([mutex.state, await other.sees(mutex.path, options)]).toEqual([
        'exclusive',
        'exclusive',
      ]);
      await mutex.unlock();
    }
    expect(await other.sees(mutex.path, options)).toBe('unlocked');
  });

  test('releasing an inner hold twice spares the outer one', async () => {
    const mutex = new Mutex(s.tempFile(), { ...options, reentrant: true });
    const [outer, inner] = [await mutex.lock(), await mutex.lock()];
    await inner.unlock();
    await inner.unlock();
    expect(await s.inWorker().sees(mutex.path, options)).toBe('exclusive');
    await outer.unlock();
  });

  test('mixing modes on one Mutex is refused where it shows', async () => {
    const mutex = new Mutex(s.tempFile(), options);
    await mutex.lock();
    const pending = mutex.lock();
    const error = await s.failure(mutex.rLock());
    expect(error).toMatchObject({
      code: 'EAMBIGUOUS',
      message: expect.stringMatching(/withRLock/),
    });
    expect(() => mutex.tryRLock()).toThrow(code('EAMBIGUOUS'));
    await mutex.unlock();
    await (await pending).unlock();
  });
});

describe.each(s.KERNEL_VARIANTS)('%s', (_, options) => {
  test('a Mutex with two readers cannot tell which to upgrade', async () => {
    const mutex = new Mutex(s.tempFile(), options);
    const [older] = [await mutex.rLock(), await mutex.rLock()];
    await expect(mutex.lock()).rejects.toEqual(code('EAMBIGUOUS'));
    expect(older.tryUpgrade()).toBe(false);
    await mutex.unlock();
    expect([older.tryUpgrade(), mutex.state]).toEqual([true, 'exclusive']);
    await mutex.unlock();
  });

  test('a refused upgrade keeps writers out', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    const hold = await new Mutex(file, options).rLock();
    await other.take('rLock', file, options);
    expect(hold.tryUpgrade()).toBe(false);
    await expect(hold.upgrade({ timeout: 0 })).rejects.toEqual(code('ELOCKED'));
    await other.unlock();
    expect([hold.state, await other.sees(file, options)]).toEqual(['shared', 'shared']);
    await hold.unlock();
  });

  test('an upgrade waits for the other readers, here and elsewhere', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    const [hold, near] = await Promise.all([0, 1].map(() => new Mutex(file, options).rLock()));
    await other.take('rLock', file, options);
    const { granted } = await s.blocked((onWait) => hold.upgrade({ onWait }));
    const written = hold.write('after');
    await near.unlock();
    expect(await s.isPending(granted)).toBe(true);
    await other.unlock();
    await Promise.all([granted, written]);
    expect([hold.state, await other.sees(file, options)]).toEqual(['exclusive', 'exclusive']);
    await hold.unlock();
  });

  test.each(['abort', 'timeout'])(
    'after an %s of an upgrade, state tells the truth',
    async (how) => {
      const [file, other, stop] = [s.tempFile(), s.inProcess(), new AbortController()];
      const mutex = new Mutex(file, options);
      await Promise.all([mutex.rLock(), other.take('rLock', file, options)]);
      const wait =
        how === 'abort' ? { signal: stop.signal, onWait: () => stop.abort() } : { timeout: 50 };
      const error = await s.failure(mutex.lock(wait));
      expect(error).toMatchObject(how === 'abort' ? { name: 'AbortError' } : { code: 'ELOCKED' });
      expect(mutex.state).toBe(options.fair ? 'shared' : 'unlocked');
      await other.unlock();
      await s.until(async () => (await other.sees(file, options)) === mutex.state);
      await mutex.unlock();
    },
  );

  test('an unlock ends an upgrade that is waiting', async () => {
    const [file, other] = [s.tempFile(), s.inWorker()];
    const [hold] = await Promise.all([
      new Mutex(file, options).rLock(),
      other.take('rLock', file, options),
    ]);
    const { granted } = await s.blocked((onWait) => hold.upgrade({ onWait }));
    await hold.unlock();
    await expect(granted).rejects.toEqual(code('ENOTHELD'));
    await other.unlock();
    await other.take('lock', file, options);
  });

  test('two upgraders do not deadlock', async () => {
    const [file, other] = [s.tempFile(), s.inProcess()];
    const [hold] = await Promise.all([
      new Mutex(file, options).rLock(),
      other.take('rLock', file, options),
    ]);
    const { granted } = await s.blocked((onWait) => hold.upgrade({ onWait }));
    // Either may be the first to get it.
    const first = granted.then(() => hold.unlock());
    const second = await other.run(async ({ my, failure }) => {
      const outcome = [(await failure(my.hold.upgrade())).code, my.hold.state];
      await my.hold.unlock();
      return outcome;
    });
    expect(second).toEqual(options.fair ? ['EDEADLK', 'shared'] : ['no error', 'exclusive']);
    await first;
  });

  test('a downgrade lets readers in, and no writer', async () => {
    const [file, reader, writer] = [s.tempFile(), s.inProcess(), s.inProcess()];
    const hold = await new Mutex(file, options).lock();
    const reading = await reader.queue('rLock', file, options);
    const writing = await writer.queue('lock', file, options);
    await hold.downgrade();
    await reading.granted;
    await reader.unlock();
    expect(await s.isPending(writing.granted)).toBe(true);
    await hold.unlock();
    await writing.granted;
  });
});

describe.each(s.KERNEL_VARIANTS.filter(([, { fair }]) => fair))('%s', (_, options) => {
  test('a writer waits only for the readers already inside, and they for it', async () => {
    const [file, writer] = [s.tempFile(), s.inProcess()];
    const inside = await new Mutex(file, options).rLock();
    const writing = await writer.queue('lock', file, options);
    const late = await s.blocked((onWait) => new Mutex(file, options).rLock({ onWait }));
    expect(await s.inWorker().sees(file, options)).toBe('exclusive');
    await inside.unlock();
    await writing.granted;
    await writer.unlock();
    await (await late.granted).unlock();
  });

  test('writers that never pause do not starve a reader', async () => {
    const [file, writers] = [s.tempFile(), s.inProcesses(2)];
    const started = writers.map((writer) => writer.next('writing'));
    for (const writer of writers) {
      writer.run(
        async ({ withLock, emit }, file, options) => {
          const work = () => (emit('writing'), new Promise((done) => setTimeout(done, 2)));
          for (;;) await withLock(file, work, options);
        },
        file,
        options,
      );
    }
    await Promise.all(started);
    for (let round = 0; round < 10; round++) {
      await (await new Mutex(file, options).rLock({ timeout: 10_000 })).unlock();
    }
  });

  test('read, upgrade, write from many processes loses no update', async () => {
    const file = s.tempFile('0');
    const count = async ({ Mutex }, file, options) => {
      for (let done = 0; done < 40;) {
        const hold = await new Mutex(file, options).rLock();
        const value = Number(await hold.readFile('utf8'));
        try {
          await hold.upgrade();
          await hold.writeFile(String(value + 1));
          done++;
        } catch (error) {
          if (error.code !== 'EDEADLK') throw error;
        }
        await hold.unlock();
      }
    };
    const crowd = s.inProcesses(4);
    await Promise.all(crowd.map((actor) => actor.run(() => {})));
    await Promise.all(crowd.map((actor) => actor.run(count, file, options)));
    expect(s.text(file)).toBe('160');
  });

  // Where a wait cannot be interrupted, it takes the file later on, and gives it straight back.
  test('an upgrade is not lost to a writer that has given up', async () => {
    const [file, writer] = [s.tempFile(), s.inProcess()];
    for (let round = 0; round < 20; round++) {
      const hold = await new Mutex(file, options).rLock();
      const refused = await s.failure(writer.take('lock', file, { ...options, timeout: 30 }));
      expect(refused.code).toBe('ELOCKED');
      await hold.upgrade();
      await hold.unlock();
    }
  });

  for (const how of ['granted', 'aborted']) {
    const title = `an upgrade that lost the gate, and is then ${how}, does not pass for atomic`;
    s.unlessWine('keeps a deleted file in place while it is open')(title, async () => {
      const [file, other, stop] = [s.tempFile(), s.inProcess(), new AbortController()];
      const hold = await new Mutex(file, options).rLock();
      await other.take('rLock', file, options);
      const { signal } = stop;
      const { granted } = await s.blocked((onWait) => hold.upgrade({ onWait, signal }));
      const failed = s.failure(granted);
      fs.rmSync(`${file}.gate`);
      if (how === 'aborted') stop.abort();
      else await other.unlock();
      expect([(await failed).code, hold.state]).toEqual(['ELOST', 'unlocked']);
      await other.unlock();
      await other.take('lock', file, options);
    });
  }

  s.unlessWine('keeps a deleted file in place while it is open')(
    'a writer that lost the gate while it waited goes through the new one',
    async () => {
      const [file, writer] = [s.tempFile(), s.inProcess()];
      const reader = new Mutex(file, options);
      const queueAndLoseGate = async (timeout) => {
        await reader.rLock();
        const queued = await writer.queue('lock', file, { ...options, timeout });
        fs.rmSync(`${file}.gate`);
        return queued;
      };
      const refused = s.failure((await queueAndLoseGate(1000)).granted);
      // An upgrade shuts the gate, and then lets go of the file.
      const gate = await new Mutex(`${file}.gate`, { backend: options.backend }).lock();
      await reader.unlock();
      expect((await refused).code).toBe('ELOCKED');
      await gate.unlock();

      const { granted } = await queueAndLoseGate(20_000);
      await Promise.all([reader.unlock(), granted]);
    },
  );

  test('a writer that dies at the gate leaves it open', async () => {
    const [file, writer] = [s.tempFile(), s.inProcess()];
    const inside = await new Mutex(file, options).rLock();
    await writer.queue('lock', file, options);
    const late = await s.blocked((onWait) => new Mutex(file, options).rLock({ onWait }));
    await writer.kill();
    await (await late.granted).unlock();
    await inside.unlock();
  });
});

// Where a wait cannot be interrupted, it takes the file as soon as an upgrade lets go of it.
s.windows('a try to upgrade is not lost to a writer that has given up', async () => {
  const [file, writer] = [s.tempFile(), s.inProcess()];
  for (let round = 0; round < 20; round++) {
    const hold = await new Mutex(file).rLock();
    expect((await s.failure(writer.take('lock', file, { timeout: 30 }))).code).toBe('ELOCKED');
    hold.tryUpgrade();
    expect(hold.state).not.toBe('unlocked');
    await hold.unlock();
  }
});

test('an upgrade that may wait is not lost to the writers that come in between', async () => {
  const convert = async ({ withRLock }, file) => {
    for (const end = Date.now() + 1500; Date.now() < end;)
      await withRLock(file, (hold) => hold.upgrade());
    return 'done';
  };
  const [file, crowd] = [s.tempFile(), s.inProcesses(4)];
  await Promise.all(crowd.map((actor) => actor.run(() => {})));
  const outcomes = await Promise.all(crowd.map((actor) => actor.run(convert, file)));
  expect(outcomes).toEqual(crowd.map(() => 'done'));
});

test('a reentrant upgrade counts from its call on', async () => {
  const mutex = new Mutex(s.tempFile(), { reentrant: true });
  const reader = await mutex.rLock();
  const [writer] = await Promise.all([mutex.lock(), reader.unlock()]);
  expect(writer.state).toBe('exclusive');
  await writer.unlock();
});
