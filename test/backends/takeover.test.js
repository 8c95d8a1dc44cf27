const s = require('../support');

// In another process, where it runs several times faster than inside jest.
const explore = (start, faults, flawed = false) =>
  s.inProcess().run(
    (_, start, faults, flawed) => {
      const { join } = require('node:path');
      const { ignoreErrors } = require('../../dist/base/errors');
      // The model of the disk has one user.
      require('../../dist/backends/sidecars').shareAccess = () => [];
      const { LockFolder } = require('../../dist/backends/soft/folder');
      const { explore, STARTS } = require('./explorer');
      class RemoveThenCreate extends LockFolder {
        *takeOver(_abandoned, record) {
          for (const name of (yield* this.list()) ?? []) {
            yield* ignoreErrors(this.disk.unlink(join(this.path, name)));
          }
          yield* ignoreErrors(this.disk.rmdir(this.path));
          yield* ignoreErrors(this.disk.mkdir(this.path));
          yield* this.add(record);
        }
      }
      return explore(flawed ? RemoveThenCreate : LockFolder, { start: STARTS[start], ...faults });
    },
    start,
    faults,
    flawed,
  );

const CRASH_HERE = { crash: true, provable: true };
const CRASH_ELSEWHERE = { crash: true, provable: false };
const LONG_PAUSE = { expiry: true, provable: false };

const QUICK = [
  ['no lock', CRASH_HERE],
  ['no lock', CRASH_ELSEWHERE],
  ['an abandoned record', CRASH_HERE],
  ['an abandoned record', CRASH_ELSEWHERE],
  ['an abandoned record', LONG_PAUSE],
];
const THOROUGH = [
  ['no lock', LONG_PAUSE],
  ['an abandoned empty folder', CRASH_HERE],
  ['an abandoned empty folder', CRASH_ELSEWHERE],
];

test.each([...QUICK, ...(s.THOROUGH ? THOROUGH : [])])(
  'from %s, with %j, no interleaving of three contenders lets two in',
  async (start, faults) => {
    const { violation, holds } = await explore(start, faults);
    expect([violation, holds > 0]).toEqual([undefined, true]);
  },
);

test('the search does find the flaw in remove-then-create', async () => {
  const { violation } = await explore('an abandoned record', { provable: true }, true);
  expect(violation).toBeDefined();
});
