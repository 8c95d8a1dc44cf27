// More files at once than the process has descriptors.
const fs = require('node:fs');
const path = require('node:path');
const s = require('../support');

const LIMIT = s.THOROUGH ? 1024 : 128;
/** How many files, for each backend. */
const SIZES = s.THOROUGH ? { flock: 10_000, soft: 1100 } : { flock: 150 };
const limited = s.unix('descriptor limit');
const TIME_LIMIT_MS = s.THOROUGH ? 300_000 : undefined;

function createFiles(length) {
  const folder = s.tempFolder();
  const files = Array.from({ length }, (_, at) => path.join(folder, `${at}.json`));
  for (const file of files) fs.writeFileSync(file, '1\n');
  return files;
}

const start = () => s.inProcess({ wrapper: ['sh', '-c', `ulimit -n ${LIMIT}; exec "$@"`, 'sh'] });

/** Starts `call(context, file, options)` for every file at once. Returns the distinct outcomes. */
function all(actor, call, files, options) {
  return actor.run(
    async (context, source, files, options) => {
      const call = new Function('require', `return ${source}`)(require);
      const outcome = (file) =>
        call(context, file, options).catch((error) => error.code ?? error.message);
      return [...new Set(await Promise.all(files.map(outcome)))];
    },
    String(call),
    files,
    options,
  );
}

const read = ({ readJson }, file, { backend }) => readJson(file, { backend });
const count = ({ updateJson }, file, options) => updateJson(file, (n) => n + 1, options);

const CALLS = {
  reads: [read, 1],
  'cached reads': [({ FileCache }, file) => new FileCache().getOrFetch(file), '1\n'],
  loops: [
    async ({ readJsonLines }, file, { backend }) => {
      for await (const record of readJsonLines(file, { backend })) return record;
    },
    1,
  ],
  writes: [({ writeLocked }, file, options) => writeLocked(file, '2\n', options).then(() => 2), 2],
  'asynchronous updaters': [
    ({ updateJson }, file, options) =>
      updateJson(file, (n) => require('node:timers/promises').setTimeout(2, n + 1), options),
    3,
  ],
  'updaters that read another file': [
    ({ readJson, updateJson }, file, options) => {
      const other = () => readJson(`${file}.other`, { backend: options.backend, initial: 1 });
      return updateJson(file, async (n) => n + (await other()), options);
    },
    4,
  ],
  'updaters that update another file': [
    ({ updateJson }, file, options) => {
      const other = () => updateJson(`${file}.other`, (n) => n + 1, { ...options, initial: 0 });
      return updateJson(file, async (n) => n + (await other()), options);
    },
    5,
  ],
  appends: [({ appendJson }, file, options) => appendJson(file, 6, options).then(() => 6), 6],
};

for (const [backend, size] of Object.entries(SIZES)) {
  const options = { backend, fsync: false };

  limited(
    `${backend}: calls on ${size} files at once fit in ${LIMIT} descriptors`,
    async () => {
      const [files, actor] = [createFiles(size), start()];
      for (const [name, [call, result]] of Object.entries(CALLS)) {
        expect([name, await all(actor, call, files, options)]).toEqual([name, [result]]);
      }
      expect([...new Set(files.map(s.text))]).toEqual(['5\n6\n']);
    },
    TIME_LIMIT_MS,
  );

  limited(
    `${backend}: waits for busy files hold up no others, and end when they are free`,
    async () => {
      const [files, actor, holder] = [createFiles(size), start(), s.inProcess()];
      const [busy, free] = [files.filter((_, at) => at % 3), files.filter((_, at) => at % 3 === 0)];
      await holder.run(
        ({ Mutex }, busy, backend) => {
          for (const file of busy)
            new Mutex(
              file,
              backend === 'soft' ? { backend, stale: 600_000 } : { backend },
            ).lockSync();
        },
        busy,
        backend,
      );
      const waits = [all(actor, count, busy, options), all(actor, read, busy, options)];
      expect(await all(actor, read, free, options)).toEqual([1]);
      expect(
        await all(actor, CALLS['updaters that update another file'][0], free, options),
      ).toEqual([2]);
      const timed = { ...options, timeout: 20 };
      expect(await all(actor, count, busy.slice(-20), timed)).toEqual(['ELOCKED']);
      await holder.kill();
      const [counted, seen] = await Promise.all(waits);
      expect([counted, seen.filter((n) => n !== 1 && n !== 2)]).toEqual([[2], []]);
    },
    TIME_LIMIT_MS,
  );
}

limited('updaters that wait for each other all get in, while there are descriptors', async () => {
  const meet = ({ my, updateJson }, file, { size }) => {
    my.met ??= new Promise((resolve) => (my.meet = resolve));
    return updateJson(file, (n) => {
      my.inside = (my.inside ?? 0) + 1;
      if (my.inside === size) my.meet();
      return my.met.then(() => n);
    });
  };
  const size = Math.floor(LIMIT / 12) + 3;
  expect(await all(start(), meet, createFiles(size), { size })).toEqual([1]);
});
