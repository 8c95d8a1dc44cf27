// Leader election. Start several, and end the leader in any way: node leader.js LOCK
const { RWMutex } = require('fs-mutex');
const { setTimeout } = require('node:timers/promises');

const election = new RWMutex(process.argv[2] ?? 'leader.lock');

async function lead(hold) {
  console.log('leading');
  for (;;) {
    // If somebody has deleted the lock file, another process may be leading by now.
    await hold.verify();
    await setTimeout(100); // One round of the leader's work.
  }
}

async function main() {
  for (;;) {
    try {
      await election.withLock(lead, { onWait: () => console.log('standing by') });
    } catch (error) {
      if (error.code !== 'ELOST') throw error;
      console.log('stepped down');
    }
  }
}

main();
