// Runs one command in a guest that sees this machine's files, read-only, and has no network card.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const readline = require('node:readline');
const { temporaryFolder } = require('../../../scripts/lib/project');
const { run } = require('../../../scripts/lib/tools');

const TIME_LIMIT_MS = 15 * 60_000;

/** Node 20 prints this at every start, for the option that init.sh gives it. */
const JITLESS_WARNING = 'Warning: disabling flag --expose_wasm';

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

function makeInitramfs(folder, modules, command) {
  const cwd = path.join(folder, 'root');
  fs.cpSync(modules, path.join(cwd, 'modules'), { recursive: true });
  fs.copyFileSync('/bin/busybox', path.join(cwd, 'busybox'));
  fs.copyFileSync(path.join(__dirname, '../inside/init.sh'), path.join(cwd, 'init'));
  fs.chmodSync(path.join(cwd, 'init'), 0o755);
  fs.writeFileSync(path.join(cwd, 'command'), command.map(quote).join(' '));
  const input = fs.readdirSync(cwd, { recursive: true }).sort().join('\n');
  run('cpio', ['--create', '--format=newc', '-O', '../initramfs'], { cwd, input, stdio: 'pipe' });
}

/** Makes an empty disk with that file system, and returns the path of its image. */
function makeDisk(type) {
  const image = path.join(temporaryFolder(), type);
  fs.writeFileSync(image, '');
  fs.truncateSync(image, 512 * 1024 * 1024);
  run(`/sbin/mkfs.${type}`, ['-q', image], { stdio: 'pipe' });
  return image;
}

/**
 * Boots a guest, whose /dev/vda and onwards are `disks`. Each line that the command prints goes to
 * `onLine`, with a function that cuts the power. Returns the command's exit status, or 'cut'.
 */
async function runInGuest({ kernel, command, disks = [], onLine }) {
  const cwd = temporaryFolder();
  const read = (name) => fs.readFileSync(path.join(cwd, name), { encoding: 'utf8', flag: 'a+' });
  makeInitramfs(cwd, kernel.modules, command);
  const args = [
    ...['-nodefaults', '-no-reboot', '-display', 'none', '-nic', 'none'],
    ...['-accel', 'tcg', '-m', '1536'],
    ...['-kernel', kernel.image, '-initrd', 'initramfs'],
    ...['-append', 'console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests'],
    ...['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
    ...['-serial', 'file:console', '-serial', 'stdio', '-serial', 'file:status'],
    // This machine's cache outlives QEMU, so there is no need to flush it.
    ...disks.flatMap((image) => ['-drive', `file=${image},format=raw,if=virtio,cache=unsafe`]),
  ];
  const stdio = ['ignore', 'pipe', 'inherit'];
  const qemu = spawn('qemu-system-x86_64', args, { cwd, stdio, timeout: TIME_LIMIT_MS });
  let wasCut = false;
  const cut = () => (wasCut ||= qemu.kill('SIGKILL'));
  const stop = () => qemu.kill('SIGKILL');
  process.once('exit', stop);
  readline.createInterface(qemu.stdout).on('line', (line) => {
    if (!line.startsWith(JITLESS_WARNING)) onLine(line, cut);
  });
  await once(qemu, 'close');
  process.off('exit', stop);

  const [status, messages] = [read('status'), read('console')];
  fs.rmSync(cwd, { recursive: true });
  if (/^\d+\s*$/.test(status)) return Number(status);
  if (wasCut) return 'cut';
  throw new Error(`the guest stopped before its command; its console says:\n${messages}`);
}

module.exports = { makeDisk, runInGuest };
