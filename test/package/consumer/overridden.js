// A user's program, whose two dependencies each use proper-lockfile. A holder is killed, and the lock
// must be free at once.
const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');

async function main(holding) {
  if (holding) {
    await (await import(holding)).take(__filename);
    return process.on('message', () => {}).send('held');
  }
  for (const [holder, other] of [
    ['requires-it', 'imports-it'],
    ['imports-it', 'requires-it'],
  ]) {
    const { take } = await import(other);
    const child = fork(__filename, [holder]);
    await once(child, 'message');
    const refusal = await take(__filename).catch((error) => error);
    child.kill('SIGKILL');
    await once(child, 'exit');
    assert.equal(refusal.code, 'ELOCKED');
    const release = await take(__filename);
    await release();
  }
  console.log('done');
}

main(process.argv[2]);
