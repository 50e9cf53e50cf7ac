#!/usr/bin/env bash
# Runs parfde across three hosts over TCP, and compares the result with one rank's.
#
# The hosts are network namespaces, joined by a bridge in the first. Nothing touches this machine's
# own network, and all is removed at the end. It needs root, iproute2 and Open MPI.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
[ "$(id -u)" -eq 0 ] && command -v ip >/dev/null || { echo "hosts.sh needs root, and iproute2" >&2; exit 2; }
"$root/scripts/setup.sh"
source "$root/.venv/bin/activate"

hosts=("parfde$$a" "parfde$$b" "parfde$$c")
subnet=198.18.0 # Reserved for tests of networks.
work=$(mktemp -d)
made=()
clean_up() {
  for host in "${made[@]}"; do
    ip netns pids "$host" | xargs -r kill -9
    ip netns delete "$host"
  done
  rm -rf "$work"
}
trap clean_up EXIT

for index in 0 1 2; do
  host=${hosts[index]}
  ip netns add "$host"
  made+=("$host")
  if [ "$index" -eq 0 ]; then
    ip -n "$host" link add lan type bridge
  else
    ip -n "$host" link add lan type veth peer name "port$index" netns "${hosts[0]}"
    ip -n "${hosts[0]}" link set "port$index" master lan up
  fi
  ip -n "$host" address add "$subnet.$((index + 1))/24" dev lan
  ip -n "$host" link set lan up
  ip -n "$host" link set lo up
  echo "$host" >"$work/$subnet.$((index + 1))"
done

# What ssh would do: run a command on the host with this address, under that host's name.
cat >"$work/enter" <<'END'
#!/usr/bin/env bash
host=$(cat "$(dirname "$0")/$1")
shift
exec ip netns exec "$host" unshare --uts bash -c "hostname $host; $*"
END
chmod +x "$work/enter"

job="python -m parfde example2 -cells 128 -steps 32"
tcp="--mca pml ob1 --mca btl tcp,self --mca btl_tcp_if_include lan --mca oob_tcp_if_include lan"
timeout 120 "$work/enter" "$subnet.1" mpiexec --host "$subnet.1:2,$subnet.2:2,$subnet.3:2" -n 6 $tcp \
  --mca plm_rsh_agent "$work/enter" --mca plm_rsh_no_tree_spawn 1 --mca mpi_yield_when_idle 1 \
  --bind-to none -x PATH $job -summary "$work/many.json"
timeout 120 $job -summary "$work/one.json" >/dev/null

for host in "${hosts[@]}"; do
  echo "$host sent $(ip netns exec "$host" cat /sys/class/net/lan/statistics/tx_bytes) bytes"
done
python - "$work/one.json" "$work/many.json" <<'END'
import json, sys
one, many = (json.load(open(path))["max_error"] for path in sys.argv[1:])
print(f"max_error: {one:.9e} on one rank, {many:.9e} on three hosts")
sys.exit(abs(many / one - 1) > 1e-7)
END
