// One server. At each tick it starts the requests that are due, and reports.
const fs = require('node:fs/promises');
const path = require('node:path');
const { randomSource } = require('../random');
const { countHandles, takeSample } = require('./growth');
const { Monitor } = require('./monitor');
const { createTraffic } = require('./traffic');

const SAMPLE_EVERY = 10;

const { id, role, seed, folder, library } = JSON.parse(process.argv[2]);
const monitor = new Monitor();
const random = randomSource(seed, id);
const traffic = createTraffic({ lib: require(library), id, role, folder, random, monitor });
let atStart;

/** What a write costs on this machine just now, without the library. */
async function plainWrite() {
  const file = path.join(folder, `tick-${id}`);
  await fs.writeFile(`${file}.new`, 'tick', { flush: true });
  await fs.rename(`${file}.new`, file);
}

function extraHandles() {
  const { threads, descriptors } = countHandles();
  return { threads: threads - atStart.threads, descriptors: descriptors - atStart.descriptors };
}

process.on('message', async ({ now, traffic: flowing }) => {
  await plainWrite();
  atStart ??= countHandles();
  monitor.tick(now);
  const sample = now % SAMPLE_EVERY === SAMPLE_EVERY - 1 ? monitor.excused(takeSample) : undefined;
  if (flowing) traffic.arrive(now);
  else traffic.stop();
  const [oldest] = monitor.pending;
  process.send({
    faults: monitor.faults.splice(0),
    pending: monitor.pending.size,
    oldest: oldest?.since ?? now,
    sample,
    extra: flowing ? undefined : extraHandles(),
    served: monitor.served,
    worst: monitor.worst,
    counted: traffic.counted(),
  });
});
process.on('disconnect', () => process.exit());
