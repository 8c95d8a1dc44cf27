// Installs and builds what a guest needs.
const fs = require('node:fs');
const path = require('node:path');
const { step } = require('../../../scripts/lib/project');
const { copyCompiledProject } = require('../../support/project');
const { aptInstall, root, run } = require('../../../scripts/lib/tools');
const { fetchKernel } = require('./kernel');
const { makeDisk } = require('./qemu');

const ADDON = 'build/Release/fs_mutex.node';

const COMMON_PACKAGES = [
  'acl',
  'attr',
  'busybox-static',
  'cpio',
  'iproute2',
  'kmod',
  'qemu-system-x86',
];

/** Each kind of guest has its modules in kernel.js, and a script of its name in inside/. */
const GUESTS = {
  nfs: { packages: ['nfs-common', 'nfs-kernel-server', 'rpcbind'], disks: [] },
  smb: { packages: ['cifs-utils', 'e2fsprogs', 'samba'], disks: ['ext4'] },
  disks: { packages: ['btrfs-progs', 'e2fsprogs', 'xfsprogs'], disks: ['ext4', 'xfs', 'btrfs'] },
};

function checkoutHasCurrentAddon() {
  const modified = (file) => fs.statSync(path.join(root, file), { throwIfNoEntry: false })?.mtimeMs;
  const sources = fs.readdirSync(path.join(root, 'native')).map((name) => `native/${name}`);
  return ['binding.gyp', ...sources].every((file) => modified(file) < modified(ADDON));
}

function build() {
  const project = copyCompiledProject();
  if (checkoutHasCurrentAddon()) fs.cpSync(path.join(root, ADDON), path.join(project, ADDON));
  else run(process.execPath, ['scripts/build-addon.js'], { cwd: project, stdio: 'pipe' });
  return project;
}

/** Returns the kernel, new disks, and a function that gives the path of a file of inside/. */
function prepare(kind) {
  if (!Object.hasOwn(GUESTS, kind)) {
    throw new Error(`the guest must be one of ${Object.keys(GUESTS).join(', ')}`);
  }
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new Error("the guest runs this machine's own programs, so it has to be Linux on x64");
  }
  aptInstall([...COMMON_PACKAGES, ...GUESTS[kind].packages]);
  const kernel = step("get Debian's kernel", () => fetchKernel(kind));
  const project = step('build', build);
  const inside = (name) => path.join(project, 'test/guest/inside', name);
  return { kernel, disks: GUESTS[kind].disks.map(makeDisk), inside };
}

module.exports = { prepare };
