# Starts an NFS server, mounts its export on the clients, and runs the arguments. Besides nfs4 and
# nfs3, a client has the mount `unshared`, whose locks never reach the server.
set -eu

# NFSv3's locks need these two on every host. Their files are kept apart: with rpcbind's socket in
# sight, every host would register with the same one.
start_lock_manager() {
  "$@" unshare --mount sh -eu <<END
mount -t tmpfs run /run
mount -t tmpfs state /var/lib/nfs
mkdir /var/lib/nfs/sm /var/lib/nfs/sm.bak
rpcbind
rpc.statd --no-notify
END
}

mkdir /run/export
mount -t tmpfs export /run/export
ln -s /run/export /run/server/nfs4
ln -s /run/export /run/server/nfs3
mount -t tmpfs state /var/lib/nfs
mount -t nfsd nfsd /proc/fs/nfsd
touch /var/lib/nfs/etab /var/lib/nfs/rmtab
mkdir /var/lib/nfs/v4recovery
exportfs -i -o rw,fsid=0,no_root_squash,no_subtree_check 10.0.0.0/16:/run/export
start_lock_manager
rpc.mountd
# Ten seconds is the shortest lease that the server allows.
rpc.nfsd --lease-time 10 --grace-time 10 8
# A new server has no clients to wait for.
echo Y >/proc/fs/nfsd/v4_end_grace
echo Y >/proc/fs/lockd/nlm_end_grace

for home in /run/alpha /run/beta; do
  server=$(cat $home/server)
  mkdir $home/nfs4 $home/nfs3 $home/unshared
  start_lock_manager nsenter --net=$home/net --uts=$home/uts
  # With actimeo, no cache expires during the run, so slow emulation cannot hide a stale read.
  # NFSv4 ignores nolock.
  nsenter --net=$home/net --uts=$home/uts sh -eu <<END
mount -t nfs -o vers=4.2,sec=sys,actimeo=3600 $server:/ $home/nfs4
mount -t nfs -o vers=3,sec=sys,actimeo=3600,nosharecache $server:/run/export $home/nfs3
mount -t nfs -o vers=3,sec=sys,actimeo=3600,nosharecache,nolock $server:/run/export $home/unshared
END
done

exec "$@"
