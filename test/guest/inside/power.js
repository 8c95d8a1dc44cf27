// Says what each disk has kept from the last boot, and then writes until the power is cut. It
// prints one JSON object a line, and the host judges them.
//
//   node power.js durable|careless|stop
const { execFileSync } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const fs = require('node:fs');
const writers = require('./writers');

const DISKS = { ext4: '/dev/vda', xfs: '/dev/vdb', btrfs: '/dev/vdc' };

const mode = process.argv[2];
const options = mode === 'careless' ? { fsync: false } : {};
const say = (event) => fs.writeSync(1, `${JSON.stringify(event)}\n`);

/** For each file, the number of its last write. */
const last = new Map();

function inspect(system) {
  for (const name of fs.readdirSync(`/run/${system}`)) {
    const [, kind, once] = /^(\w+)(-[\w-]+)?\.data$/.exec(name) ?? [];
    if (!kind) continue;
    const file = `/run/${system}/${name}`;
    try {
      last.set(file, writers[kind].read(file));
      say({ system, file, found: last.get(file), once });
    } catch (error) {
      say({ system, file, torn: error.message.slice(0, 200) });
    }
    if (once) fs.rmSync(file);
  }
}

// One write at a time on each disk: a flush commits the whole journal, and so would make up for one
// that a neighbour had left out.
async function writeForEver(system) {
  const kinds = Object.keys(writers);
  for (;;) {
    const kind = kinds[Math.floor(Math.random() * kinds.length)];
    // Most writes go to a file that lives through all the cuts. The others create one.
    const once = Math.random() < 0.3 ? `-${randomUUID()}` : '';
    const file = `/run/${system}/${kind}${once}.data`;
    last.set(file, (last.get(file) ?? 0) + 1);
    await writers[kind].write(file, last.get(file), options);
    say({ system, file, acknowledged: last.get(file) });
  }
}

for (const [system, device] of Object.entries(DISKS)) {
  execFileSync('mount', ['--mkdir', '-t', system, device, `/run/${system}`]);
  inspect(system);
}
if (mode !== 'stop') Object.keys(DISKS).forEach(writeForEver);
