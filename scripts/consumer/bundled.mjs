// A user's program, which bundle-test.js gives to each bundler. It locks the file that it is given.
import { strictEqual } from 'node:assert';
import { linkSync, readFileSync, writeFileSync } from 'node:fs';
import { Mutex, updateJson } from 'fs-mutex';

async function main(file) {
  const hold = new Mutex(file).lockSync();
  // A hard link has a queue of its own in this thread, so the wait is the addon's.
  linkSync(file, `${file}.link`);
  const refusal = await new Mutex(`${file}.link`).lock({ timeout: 50 }).catch((error) => error);
  strictEqual(refusal.code, 'ELOCKED');
  await hold.unlock();

  strictEqual(await updateJson(`${file}.json`, (n) => n + 1, { initial: 0, backend: 'soft' }), 1);

  // The scanner for comments is loaded on demand.
  writeFileSync(`${file}.jsonc`, '{ // why\n  "on": false, }');
  await updateJson(`${file}.jsonc`, (settings) => ({ ...settings, on: true }));
  strictEqual(readFileSync(`${file}.jsonc`, 'utf8'), '{ // why\n  "on": true, }');
}

console.log('imported');
main(process.argv.at(-1)).then(
  () => console.log('done'),
  (error) => console.log(error.message),
);
