// Debian's kernel, unpacked in .cache/ and never installed.
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { temporaryFolder } = require('../../../scripts/lib/project');
const { root, run } = require('../../../scripts/lib/tools');

const cache = path.join(root, '.cache');

const BASE = ['virtio_pci', '9pnet_virtio', '9p', 'veth'];
const DISK = ['virtio_blk', 'crc32c_generic'];
const CIPHERS = [
  'cmac',
  'hmac',
  'gcm',
  'ccm',
  'ctr',
  'ecb',
  'ghash_generic',
  'sha512_generic',
  'drbg',
];

/** The modules of each kind of guest. Loading them is much of the time that a boot takes. */
const MODULES = {
  nfs: [...BASE, 'nfsd', 'nfsv3', 'nfsv4'],
  smb: [...BASE, ...DISK, 'ext4', 'jitterentropy_rng', ...CIPHERS, 'nls_utf8', 'cifs'],
  disks: [...BASE, ...DISK, 'ext4', 'xfs', 'btrfs', 'overlay'],
};

/** Downloads and unpacks the current kernel package, and returns the folder of its files. */
function unpackPackage() {
  const cwd = temporaryFolder();
  // The machine's own package lists may be absent, or name a kernel that has been withdrawn.
  const ownLists = ['-o', `Dir::State::Lists=${cwd}/lists`, '-o', `Dir::Cache=${cwd}`];
  const apt = (tool, ...args) => run(tool, [...ownLists, ...args], { cwd, stdio: 'pipe' });
  fs.mkdirSync(path.join(cwd, 'lists/partial'), { recursive: true });
  apt('apt-get', 'update');
  const name = /linux-image-\d\S+/.exec(apt('apt-cache', 'depends', 'linux-image-amd64'))?.[0];
  if (!name) throw new Error('apt knows of no linux-image-amd64; this script needs Debian 12');
  apt('apt-get', 'download', name);
  const archive = fs.readdirSync(cwd).find((file) => file.endsWith('.deb'));
  run('dpkg-deb', ['--extract', archive, 'tree'], { cwd });
  return path.join(cwd, 'tree');
}

/** Copies the image, and the modules under names that sort in the order of loading. */
function copyEssentials(tree, folder) {
  const [version] = fs.readdirSync(path.join(tree, 'lib/modules'));
  fs.cpSync(path.join(tree, `boot/vmlinuz-${version}`), path.join(folder, 'vmlinuz'));
  run('/sbin/depmod', ['--basedir', tree, version]);
  const query = ['--dirname', tree, '--set-version', version, '--show-depends', '--ignore-install'];
  for (const [kind, modules] of Object.entries(MODULES)) {
    const plan = run('/sbin/modprobe', [...query, '--all', ...modules], { stdio: 'pipe' });
    [...new Set(plan.match(/(?<=^insmod )\S+/gm))].forEach((file, index) => {
      const name = `${String(index).padStart(2, '0')}-${path.basename(file)}`;
      fs.cpSync(file, path.join(folder, kind, name));
    });
  }
}

/** Returns the paths of the kernel's image and of the folder of that kind's modules. */
function fetchKernel(kind) {
  const digest = createHash('sha256').update(JSON.stringify(MODULES)).digest('hex');
  const folder = path.join(cache, `linux-${digest.slice(0, 12)}`);
  if (!fs.existsSync(folder)) {
    fs.mkdirSync(cache, { recursive: true });
    // The folder appears only when complete, so neither a failure nor a second script can spoil it.
    const draft = fs.mkdtempSync(path.join(cache, 'draft-'));
    try {
      copyEssentials(unpackPackage(), draft);
      fs.renameSync(draft, folder);
    } catch (error) {
      fs.rmSync(draft, { recursive: true, force: true });
      if (!fs.existsSync(folder)) throw error;
    }
  }
  return { image: path.join(folder, 'vmlinuz'), modules: path.join(folder, kind) };
}

module.exports = { fetchKernel };
