// Makes a file once, however many processes want it at the same time: node make-once.js FILE
const { withLock } = require('fs-mutex');

async function* download() {
  console.log('downloading');
  yield 'first part, ';
  yield 'second part';
}

async function ensure(hold) {
  // Locking has created the file, so ask whether it is empty and not whether it exists.
  if ((await hold.stat()).size === 0) await hold.replace(download());
  console.log(await hold.readFile('utf8'));
}

// With `remove`, a download that fails leaves no empty file behind.
withLock(process.argv[2] ?? 'artifact.bin', ensure, { remove: true });
