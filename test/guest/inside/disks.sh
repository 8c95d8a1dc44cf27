# Mounts local file systems, which both clients share as two containers would, and runs the
# arguments.
set -eu

cd /run/server
mkdir ext4 xfs btrfs overlayfs overlayfs-mixed /run/top
mount -t ext4 /dev/vda ext4
mount -t xfs /dev/vdb xfs
# A subvolume has a device number of its own.
mount -t btrfs /dev/vdc /run/top
btrfs --quiet subvolume create /run/top/volume
mount -t btrfs -o subvol=volume /dev/vdc btrfs

# Docker has all layers on one file system. With two, stat gives each layer its own device number.
overlay() {
  mkdir "$2/lower" "$3/upper" "$3/work"
  for backend in flock fcntl soft; do echo '["image"]' >"$2/lower/image-$backend"; done
  mount -t overlay -o "lowerdir=$2/lower,upperdir=$3/upper,workdir=$3/work" overlay "$1"
}
mkdir ext4/one ext4/two xfs/two
overlay overlayfs ext4/one ext4/one
overlay overlayfs-mixed ext4/two xfs/two

for name in *; do
  for home in /run/alpha /run/beta; do
    mkdir "$home/$name"
    mount --bind "$name" "$home/$name"
  done
done

exec "$@"
