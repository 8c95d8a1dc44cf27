// A dependent's own tests move Jest's clock past the pauses of `retries`, and expect a refusal.
const fs = require('node:fs');
const { setTimeout: realPause } = require('node:timers/promises');
const s = require('../support');
const { client, OURS, REAL, withReal } = require('../support/lockfile');

const HOUR = 3_600_000;

afterEach(() => jest.useRealTimers());

const CASES = [
  ['a holder of ours', OURS, {}],
  ['a bare folder', undefined, {}],
  ['a wait that is unref', OURS, { retries: { retries: 3, minTimeout: HOUR, unref: true } }],
  ['a custom fs', OURS, { fs: { ...fs, utimes() {} } }],
  [
    'a custom fs, and maxRetryTime',
    OURS,
    {
      fs: { ...fs, utimes() {} },
      retries: { forever: true, minTimeout: HOUR, maxRetryTime: 6 * HOUR },
    },
  ],
];

for (const [name, holder, options] of CASES) {
  for (const [register, library, whose] of [
    [test, OURS, 'ours'],
    [withReal, REAL, 'proper-lockfile'],
  ]) {
    register(`${name}: ${whose} gives up once the clock has passed the pauses`, async () => {
      const file = s.tempFile('');
      if (holder) await (await client(holder)).call('lock', file);
      else fs.mkdirSync(`${file}.lock`);
      jest.useFakeTimers();
      const began = Date.now();
      let code;
      require(library)
        .lock(file, { stale: Infinity, retries: { retries: 3, minTimeout: HOUR }, ...options })
        .catch((error) => (code = error.code));
      for (let hours = 0; !code && hours < 2000; hours++) {
        await realPause(2);
        if (!code) jest.advanceTimersByTime(HOUR);
      }
      expect([code, Date.now() - began >= 6 * HOUR]).toEqual(['ELOCKED', true]);
    });
  }
}
