// A user's program, which bundle-test.js gives to each bundler and runs in an empty folder.
import { strictEqual } from 'node:assert';
import { linkSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { Mutex, updateJson } from 'fs-mutex';
import lockfile, { check } from 'fs-mutex/proper-lockfile';

async function main() {
  writeFileSync('file', '');
  const release = await lockfile('file');
  strictEqual(await check('file'), true);
  // With the addon, a file for the kernel's lock joins the target and the lock's folder.
  console.log(readdirSync('.').length > 2 ? 'drop-in with a kernel lock' : 'plain drop-in');
  await release();

  const hold = await new Mutex('file').lock();
  // A hard link has a queue of its own in this thread, so the wait is the addon's.
  linkSync('file', 'link');
  const refusal = await new Mutex('link').lock({ timeout: 50 }).catch((error) => error);
  strictEqual(refusal.code, 'ELOCKED');
  await hold.unlock();

  strictEqual(await updateJson('count.json', (n) => n + 1, { initial: 0, backend: 'soft' }), 1);

  // The scanner for comments is loaded on demand.
  writeFileSync('settings.json', '{ // why\n  "on": false, }');
  await updateJson('settings.json', (settings) => ({ ...settings, on: true }));
  strictEqual(readFileSync('settings.json', 'utf8'), '{ // why\n  "on": true, }');
}

main().then(
  () => console.log('done'),
  (error) => console.log(error.message),
);
