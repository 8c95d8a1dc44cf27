// Kills QEMU at random moments while its guest writes to ext4, XFS and Btrfs, and boots it again.
// Every acknowledged write has to be there, and no file may be torn. A last cut, with
// `fsync: false`, has to break that on every disk: otherwise the check could not fail.
//
// A cut loses all that the guest's kernel had not sent to the disk. The disk itself loses nothing.
//
//   node test/guest/power-cuts.js [number of cuts]
const assert = require('node:assert/strict');
const { randomInt } = require('node:crypto');
const { prepare } = require('./host/prepare');
const { runInGuest } = require('./host/qemu');

const SYSTEMS = ['ext4', 'xfs', 'btrfs'];
/** How many writes each disk has acknowledged before a cut can come. */
const FEWEST_WRITES = 6;
const LONGEST_DELAY_MS = 700;

/** Boots once. Returns what the guest found on its disks, and the writes that it acknowledged. */
async function boot({ kernel, disks, inside }, mode) {
  const found = [];
  const writes = [];
  const busy = (system) =>
    writes.filter((write) => write.system === system).length >= FEWEST_WRITES;
  let timer;
  function onLine(line, cut) {
    // The cut can also fall in the middle of a line.
    if (!/^\{.*\}$/.test(line)) return line.startsWith('{') || console.log(line);
    const event = JSON.parse(line);
    (event.acknowledged ? writes : found).push(event);
    if (SYSTEMS.every(busy)) timer ??= setTimeout(cut, randomInt(LONGEST_DELAY_MS));
  }
  const command = [process.execPath, inside('power.js'), mode];
  const outcome = await runInGuest({ kernel, disks, command, onLine });
  assert.equal(outcome, mode === 'stop' ? 0 : 'cut', `the guest failed: ${JSON.stringify(found)}`);
  return { found, writes };
}

/** Compares what one boot found with what the boot before it had found or written. */
function faultsOf(before, { found }) {
  const promised = new Map();
  for (const { system, file, once, ...event } of [...before.found, ...before.writes]) {
    if (!once) promised.set(file, { system, file, number: event.acknowledged ?? event.found });
  }
  const faults = found.filter(({ torn }) => torn);
  for (const { system, file, number } of promised.values()) {
    const kept = found.find((event) => event.file === file) ?? { found: 0 };
    if (kept.found < number) faults.push({ system, file, acknowledged: number, found: kept.found });
  }
  return faults;
}

async function main(cuts) {
  assert.ok(Number.isInteger(cuts) && cuts > 0, 'the number of cuts must be a positive integer');
  const guest = prepare('disks');
  const writes = [];
  let before = await boot(guest, 'durable');
  for (let cut = 1; cut <= cuts; cut++) {
    const after = await boot(guest, cut < cuts ? 'durable' : 'careless');
    assert.deepEqual(faultsOf(before, after), [], `cut ${cut} lost or tore a file`);
    console.log(`ok: cut ${cut}, after ${before.writes.length} acknowledged writes`);
    writes.push(...before.writes);
    before = after;
  }

  const faults = faultsOf(before, await boot(guest, 'stop'));
  for (const system of SYSTEMS) {
    const count = (events) => events.filter((event) => event.system === system).length;
    assert.ok(count(faults) > 0, `control: ${system} lost nothing even with fsync: false`);
    console.log(
      `${system}: ${cuts} cuts, ${count(writes)} acknowledged writes, none lost; ` +
        `with fsync: false, one cut left ${count(faults)} files behind or torn`,
    );
  }
}

main(Number(process.argv[2] ?? 2));
