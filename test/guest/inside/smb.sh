# Starts Samba on a disk, mounts its share on the clients, and runs the arguments. Besides smb, a
# client has the mount `unshared`, whose locks never reach the server.
set -eu

mkdir /run/server/smb /run/samba
mount -t ext4 /dev/vda /run/server/smb
mount -t tmpfs state /var/lib/samba
mount -t tmpfs cache /var/cache/samba
mount -t tmpfs log /var/log
mkdir /var/lib/samba/private /var/log/samba
# Everything that bears on locks, leases and caching is left at its default.
cat >/run/samba/smb.conf <<END
[global]
  map to guest = bad user
  load printers = no
  disable netbios = yes
  lock directory = /run/samba
[share]
  path = /run/server/smb
  guest ok = yes
  read only = no
  force user = root
END
smbd --daemon --configfile=/run/samba/smb.conf
until ss --listening --tcp --numeric | grep -q :445; do sleep 0.2; done

for home in /run/alpha /run/beta; do
  share=//$(cat $home/server)/share
  mkdir $home/smb $home/unshared
  nsenter --net=$home/net --uts=$home/uts sh -eu <<END
mount -t cifs -o guest $share $home/smb
mount -t cifs -o guest,nosharesock,nobrl $share $home/unshared
END
done

exec "$@"
