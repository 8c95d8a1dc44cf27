// fs-mutex/proper-lockfile: its folder, the kernel lock and note beside it, and its waiters' file.
const fs = require('node:fs');
const { client } = require('../../support/lockfile');
const s = require('./versions');

/** Longer than a test may take, so that neither a stale folder nor a pause explains a result. */
const PATIENT = { stale: 600_000, retries: { retries: 1, minTimeout: 600_000 } };

const hasDropIn = ({ root }) => './proper-lockfile' in require(`${root}/package.json`).exports;

const STICKY = 0o1000;

s.bothWays((a, b) => {
  const describeIfOffered = [a, b].every(hasDropIn) ? describe : describe.skip;

  describeIfOffered.each(['a local disk', 'NFS'])('on %s,', (place) => {
    const isLocal = place !== 'NFS';
    // An actor finds the package that it belongs to by that name.
    const start = (version) =>
      client(
        'fs-mutex/proper-lockfile',
        undefined,
        version.start({ env: isLocal ? {} : s.pretendNfs() }),
      );
    const pair = () => Promise.all([a, b].map(start));

    test.each(['release', 'kill'])('a waiter wakes at a %s', async (end) => {
      const [file, [holder, waiter]] = [s.tempFile(''), await pair()];
      expect(await holder.call('lock', file, PATIENT)).toBe('locked');
      // Elsewhere the note describes the folder, and does not rely on this bit.
      expect(fs.statSync(`${file}.lock`).mode & STICKY).toBe(isLocal ? STICKY : 0);
      expect(await waiter.call('lockSync', file)).toBe('ELOCKED');
      const waiting = waiter.call('lock', file, PATIENT);
      expect(await s.isPending(waiting)).toBe(true);
      await holder[end]();
      expect(await waiting).toBe('locked');
      await waiter.release();
      expect(s.siblings(file)).toEqual(['data']);
    });

    test('a holder is alive however old its folder, and dead however new', async () => {
      const [file, [holder, other]] = [s.tempFile(''), await pair()];
      await holder.call('lock', file, PATIENT);
      const looks = async () => [await other.call('check', file), await other.call('lock', file)];
      await other.run(({ my }) => {
        my.now = Date.now;
        Date.now = () => my.now() + 3_600_000;
      });
      expect(await looks()).toEqual([true, 'ELOCKED']);
      await other.run(({ my }) => void (Date.now = my.now));
      await holder.kill();
      expect(await looks()).toEqual([false, 'locked']);
    });

    test('a stale folder has one taker', async () => {
      const [file, crowd] = [s.tempFile(''), await Promise.all([a, b, b].map(start))];
      for (let round = 0; round < 20; round++) {
        fs.mkdirSync(`${file}.lock`);
        fs.utimesSync(`${file}.lock`, 1e9, 1e9);
        const results = await Promise.all(crowd.map((one) => one.call('lock', file)));
        expect(results.toSorted()).toEqual(['ELOCKED', 'ELOCKED', 'locked']);
        await crowd[results.indexOf('locked')].release();
      }
    });

    test('a crowd counts exactly, and leaves nothing', async () => {
      const [file, crowd, rounds] = [s.tempFile('0'), await Promise.all([a, b, b].map(start)), 100];
      const count = async ({ fs, my }, file, options, rounds) => {
        while (rounds--) {
          const release = await my.lib.lock(file, options);
          const seen = Number(await fs.promises.readFile(file));
          fs.writeFileSync(file, `${seen + 1}`, { flag: 'r+' });
          await release();
        }
      };
      await Promise.all(crowd.map((one) => one.run(count, file, PATIENT, rounds)));
      expect([s.text(file), s.siblings(file)]).toEqual([`${crowd.length * rounds}`, ['data']]);
    });
  });
});
