# Makes the clients alpha and beta, and runs the arguments. Each has its own network namespace and
# host name, and so its own connection to a server and its own caches.
#
#   /run/CLIENT/net, uts        the client's namespaces
#   /run/CLIENT/server          the server's address
#   to-CLIENT                   the server's end of its link
#
# The script that comes next adds, for each file system to check:
#
#   /run/server/NAME            its files, as the server has them
#   /run/CLIENT/NAME            the client's mount of it
set -eu

ip link set lo up
mkdir /run/server
subnet=0
for client in alpha beta; do
  subnet=$((subnet + 1))
  home=/run/$client
  mkdir "$home"
  touch "$home/net" "$home/uts"
  echo "10.0.$subnet.1" >"$home/server"
  unshare --net="$home/net" --uts="$home/uts" hostname "$client"
  ip link add "to-$client" type veth peer name eth0 netns "$home/net"
  ip address add "10.0.$subnet.1/24" dev "to-$client"
  ip link set "to-$client" up
  nsenter --net="$home/net" ip -batch - <<END
address add 10.0.$subnet.2/24 dev eth0
link set eth0 up
link set lo up
END
done

exec "$@"
