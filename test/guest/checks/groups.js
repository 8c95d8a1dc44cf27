// Values for the `backends` and `systems` of a check.
const KERNEL_BACKENDS = ['flock', 'fcntl'];
const NFS = ['nfs3', 'nfs4'];
const OVERLAYS = ['overlayfs', 'overlayfs-mixed'];
const LOCAL = ['btrfs', 'ext4', 'xfs', ...OVERLAYS];

module.exports = { KERNEL_BACKENDS, LOCAL, NFS, OVERLAYS };
