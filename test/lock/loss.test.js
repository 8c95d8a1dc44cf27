// What happens around a hold that is taken away.
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { LockQueue, Mutex, withLock } = require('../..');
const s = require('../support');

const soft = { backend: 'soft', stale: 20 };
const LOST = { code: 'ELOST' };

/** Ends a soft lock's lease, and resolves once its heartbeat has found out. */
async function revoke(file) {
  fs.renameSync(`${file}.lock`, `${file}.gone`);
  await withLock(file, () => {}, soft);
}

test('a waiter on the same Mutex does not get in before the loser has unlocked', async () => {
  const mutex = new Mutex(s.tempFile());
  const first = await mutex.lock();
  const second = mutex.lock();
  fs.renameSync(mutex.path, `${mutex.path}.gone`);
  await expect(first.verify()).rejects.toMatchObject(LOST);
  expect([await s.isPending(second), mutex.tryLock()]).toEqual([true, false]);
  await expect(mutex.write('late')).rejects.toMatchObject(LOST);
  await mutex.unlock();
  expect([(await second).state, await mutex.readFile('utf8')]).toEqual(['exclusive', '']);
  await mutex.unlock();
});

test('nor does a newcomer, while the loser has not heard of its loss', async () => {
  const mutex = new Mutex(s.tempFile(), soft);
  const first = await mutex.lock();
  await revoke(mutex.path);
  expect(() => mutex.lockSync()).toThrow(/lost hold/);
  const { granted } = await s.blocked((onWait) => mutex.lock({ onWait }));
  expect([mutex.state, mutex.tryLock()]).toEqual(['unlocked', false]);
  await first.unlock();
  await (await granted).unlock();
});

test('the only task of a Mutex can lock again as soon as it has heard', async () => {
  const mutex = new Mutex(s.tempFile(), soft);
  const { lost } = await mutex.lock();
  await revoke(mutex.path);
  expect([lost.aborted, mutex.tryLock()]).toEqual([true, true]);
  await mutex.unlock();
  expect(await s.inWorker().sees(mutex.path, soft)).toBe('unlocked');
});

test('withLock fails for a loss that its callback has not heard of', async () => {
  const [unaware, aware] = [s.tempFile(), s.tempFile()];
  await expect(withLock(unaware, () => revoke(unaware), soft)).rejects.toMatchObject(LOST);
  const watch = (hold) => revoke(aware).then(() => hold.lost.aborted);
  expect(await withLock(aware, watch, soft)).toBe(true);
});

test('a queue still runs one task at a time', async () => {
  const [file, events] = [s.tempFile(), []];
  const queue = new LockQueue(file, soft);
  const first = queue.run(async () => {
    fs.renameSync(`${file}.lock`, `${file}.gone`);
    await s.until(() => fs.existsSync(`${file}.lock`));
    events.push(await setTimeout(20, 'first ends'));
  });
  const second = queue.run(() => events.push('second begins'));
  await expect(first).rejects.toMatchObject(LOST);
  await second;
  expect(events).toEqual(['first ends', 'second begins']);
});

test('a task does not start if its lease has ended while it waited for its turn', async () => {
  const [file, second] = [s.tempFile(), jest.fn()];
  const queue = new LockQueue(file, soft);
  const first = queue.run(async () => {
    fs.renameSync(`${file}.lock`, `${file}.gone`);
    await s.until(() => fs.existsSync(`${file}.lock`));
    fs.renameSync(`${file}.lock`, `${file}.gone too`);
  });
  const outcomes = await Promise.all([first, queue.run(second)].map(s.failure));
  expect([outcomes, second.mock.calls]).toMatchObject([[LOST, LOST], []]);
});

test("another hold's loss, as the reason for an abort, does not end this one", async () => {
  const [file, fair] = [s.tempFile(), { fair: true }];
  const other = await new Mutex(s.tempFile(), soft).lock();
  const [hold, reader] = [await new Mutex(file, fair).rLock(), await new Mutex(file, fair).rLock()];
  const { granted } = await s.blocked((onWait) => hold.upgrade({ onWait, signal: other.lost }));
  const [error] = await Promise.all([s.failure(granted), revoke(other.path)]);
  expect([error.path, hold.state]).toEqual([other.path, 'shared']);
  await Promise.all([hold.unlock(), reader.unlock()]);
});

test('a wait for the loser does not keep the process alive afterwards', async () => {
  const other = s.inProcess();
  await other.run(async ({ Mutex, failure, fs }, file) => {
    const mutex = new Mutex(file);
    const first = await mutex.lock();
    await failure(mutex.lock({ timeout: 0 }));
    fs.renameSync(file, `${file}.gone`);
    await failure(first.verify());
    const second = mutex.lock();
    await first.unlock();
    await (await second).unlock();
    setImmediate(() => process.disconnect());
  }, s.tempFile());
  expect(await other.exited).toBe(0);
});
