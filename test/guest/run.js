// Tests the package on real file systems, with two clients, in a QEMU guest that has no outside
// network.
//
//   node test/guest/run.js nfs|smb|disks [regular expression for the titles of checks]
const { prepare } = require('./host/prepare');
const { runInGuest } = require('./host/qemu');

async function main([kind, titles = '']) {
  const { kernel, disks, inside } = prepare(kind);
  const command = [
    ...['sh', inside('clients.sh'), 'sh', inside(`${kind}.sh`)],
    ...[process.execPath, inside('main.js'), titles],
  ];
  const onLine = (line) => console.log(line);
  process.exitCode = await runInGuest({ kernel, disks, command, onLine });
}

main(process.argv.slice(2));
