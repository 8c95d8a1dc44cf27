// Counts lines of input in memory, and saves the count however it ends: node shutdown.js FILE
const readline = require('node:readline');
const { updateJsonSync } = require('fs-mutex');

const file = process.argv[2] ?? 'lines.json';
let unsaved = 0;

// An exit handler cannot await, so the save blocks.
function save() {
  updateJsonSync(file, (total) => total + unsaved, { initial: 0, timeout: 5000 });
  unsaved = 0;
}

setInterval(save, 10_000).unref();
process.on('exit', save);
// These signals would otherwise end the process without calling its exit handlers.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit());

readline.createInterface(process.stdin).on('line', () => {
  unsaved++;
  console.log('counted');
});
