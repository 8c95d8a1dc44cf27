// Makes a file, a folder or a program once, however many processes want it: node make-once.js FOLDER
const { randomUUID } = require('node:crypto');
const { existsSync } = require('node:fs');
const fs = require('node:fs/promises');
const path = require('node:path');
const { holders, withLock } = require('fs-mutex');

/** `make(draft)` creates the thing at the path that it is given. */
async function makeOnce(target, make, say = console.log) {
  if (existsSync(target)) return;
  // The lock is beside the target, because a program cannot be run while it is open for writing.
  const [lock, drafts] = [`${target}.making`, `${target}.drafts`];

  async function makeIfMissing(hold) {
    if (existsSync(target)) return;
    await hold.setInfo(`making ${path.basename(target)}`);
    await fs.mkdir(drafts, { recursive: true });
    // The name is new each time, because a killed maker's child may still be writing to its draft.
    const draft = path.join(drafts, randomUUID() + path.extname(target));
    await make(draft);
    await fs.rename(draft, target);
    await fs.rm(drafts, { recursive: true, force: true, maxRetries: 3 });
  }

  async function onWait() {
    const [{ pid = 'unknown', info = 'starting' } = {}] = await holders(lock);
    say(`waiting for pid ${pid}: ${JSON.stringify(info)}`);
  }

  await withLock(lock, makeIfMissing, { onWait, remove: true });
}

if (require.main === module) {
  const copyExamples = (draft) => fs.cp(__dirname, draft, { recursive: true });
  makeOnce(process.argv[2] ?? 'copy', copyExamples).then(() => console.log('ready'));
}

module.exports = { makeOnce };
