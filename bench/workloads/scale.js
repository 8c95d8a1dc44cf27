// How fs-mutex alone behaves at scale. Each function takes a version's name and a file, and returns
// named figures.
const fs = require('node:fs');
const { setImmediate, setTimeout } = require('node:timers/promises');
const { resources } = require('../../test/support/inside');
const { library } = require('../contenders');
const { median, milliseconds, times } = require('../measure');
const { message, start } = require('../trial');

function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function holder(name, files, options) {
  const { Mutex } = library(name);
  for (const file of files) await new Mutex(file, options).lock();
  process.send('holding');
  await message();
}

async function heldElsewhere(name, files, options = {}) {
  const other = start(__filename, 'holder', [name, files, options]);
  await message(other);
  return other;
}

async function waiters(name, file, count, aborted) {
  const { Mutex } = library(name);
  const other = await heldElsewhere(name, [file]);
  await new Mutex(`${file}.first`).lock();
  const stop = new AbortController();
  const before = heap();
  let waits;
  const queueing = await milliseconds(async () => {
    const ended = (error) => (error === stop.signal.reason ? undefined : Promise.reject(error));
    waits = times(count, () =>
      new Mutex(file).lock(stop.signal).then((hold) => hold.unlock(), ended),
    );
    await setImmediate();
  });
  const queued = {
    'bytes each': (heap() - before) / count,
    thread: resources(file).threads,
  };
  if (!aborted) other.kill('SIGKILL');
  const ending = await milliseconds(() => {
    if (aborted) stop.abort();
    return Promise.all(waits);
  });
  return { ms: queueing + ending, ...queued };
}

async function files(name, file, count) {
  const { Mutex } = library(name);
  const paths = times(count, (_, index) => `${file}.${index}`);
  await heldElsewhere(name, paths);
  const before = process.memoryUsage.rss();
  await Promise.all(paths.map((path) => new Promise((onWait) => new Mutex(path).lock({ onWait }))));
  await setTimeout(1000);
  const idle = process.cpuUsage();
  await setTimeout(1000);
  const { user, system } = process.cpuUsage(idle);
  const resident = (process.memoryUsage.rss() - before) / 1e6;
  return { 'MB resident': resident, 'ms of CPU in an idle second': (user + system) / 1000 };
}

async function append(name, file, bytes) {
  const { appendJson } = library(name);
  fs.writeFileSync(file, Buffer.alloc(bytes, '0\n'), { flush: true });
  const delays = [];
  while (delays.length < 300) delays.push(await milliseconds(() => appendJson(file, { id: 1 })));
  return { ms: median(delays) };
}

async function takeover(name, file) {
  const { Mutex } = library(name);
  const other = await heldElsewhere(name, [file], { backend: 'soft' });
  const waiting = new Mutex(file, { backend: 'soft' }).lock();
  // By then the waiter polls at its slowest.
  await setTimeout(700);
  const ms = await milliseconds(() => {
    other.kill('SIGKILL');
    return waiting;
  });
  return { ms };
}

module.exports = { append, files, holder, takeover, waiters };
