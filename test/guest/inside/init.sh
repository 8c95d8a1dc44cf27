#!/busybox sh
# The guest's first process: runs /command in the host's tree. The second serial port takes the
# command's output, and the third its exit status.
set -e
/busybox mkdir -p /bin /dev /proc /host
/busybox mount -t proc proc /proc
/busybox --install -s /bin
export NO_COLOR=1 PATH=/usr/sbin:/usr/bin:/sbin:/bin
mount -t devtmpfs dev /dev
# A module that needs instructions which the emulated CPU lacks fails, and another does its work.
for module in /modules/*; do insmod "$module" || true; done

mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc
mount -t sysfs sys /host/sys
mount -t devtmpfs dev /host/dev
mount -t tmpfs run /host/run

# Emulating code that is generated at run time costs more than that code saves.
export NODE_OPTIONS=--jitless
stty -F /dev/ttyS1 -opost
status=0
chroot /host /bin/sh -c "$(cat /command)" </dev/null >/dev/ttyS1 2>&1 || status=$?
echo "$status" >/dev/ttyS2
# Flushing would hang on a mount whose link was left down.
poweroff -f -n
