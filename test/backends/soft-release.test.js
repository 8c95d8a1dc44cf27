// On NFS, SMB and Windows, a deleted record stays in the soft lock's folder while somebody has it
// open. The guests check the real thing; here the moment at which it goes is chosen.
const fs = require('node:fs');
const path = require('node:path');
const { holders, Mutex } = require('../..');
const s = require('../support');

/** Longer than a test may take, so that no folder goes stale. */
const SOFT = { backend: 'soft', stale: 600_000 };

/** Locks and unlocks in a process whose record outlasts so many tries to remove the folder. */
function releaseWithLingeringRecord(file, tries) {
  return s.inProcess().run(
    ({ fs, Mutex }, file, options, tries) => {
      const { rmdirSync, unlinkSync } = fs;
      const hold = new Mutex(file, options).lockSync();
      let record;
      fs.unlinkSync = (name) => (record = name);
      fs.rmdirSync = (folder) => {
        try {
          rmdirSync(folder);
        } finally {
          if (--tries === 0) unlinkSync(record);
        }
      };
      hold.unlockSync();
      return record;
    },
    file,
    SOFT,
    tries,
  );
}

async function expectFree(file) {
  expect(await holders(file, { backend: 'soft' })).toEqual([]);
  await (await new Mutex(file, SOFT).lock({ timeout: 0 })).unlock();
}

test.each([1, 3])('a record that goes just after rmdir number %i leaves nothing', async (tries) => {
  const file = s.tempFile('');
  await releaseWithLingeringRecord(file, tries);
  expect(s.siblings(file)).toEqual(['data']);
});

test('a record that outlasts the release keeps nobody waiting, on any host', async () => {
  const file = s.tempFile('');
  fs.unlinkSync(await releaseWithLingeringRecord(file, 1000));
  const [left] = fs.readdirSync(`${file}.lock`);
  const fromElsewhere = left.split('.').with(3, 'f'.repeat(16)).join('.');
  fs.renameSync(path.join(`${file}.lock`, left), path.join(`${file}.lock`, fromElsewhere));
  await expectFree(file);
  expect(s.siblings(file)).toEqual(['data']);
});

test("a file manager's hidden file keeps nobody waiting", async () => {
  const file = s.tempFile('');
  const hold = await new Mutex(file, SOFT).lock();
  fs.writeFileSync(path.join(`${file}.lock`, '.DS_Store'), '');
  await hold.unlock();
  await expectFree(file);
  await expectFree(file);
});
