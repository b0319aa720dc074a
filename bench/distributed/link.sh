#!/usr/bin/env bash
# Runs a command on two ranks, each in a network namespace of its own, joined by a link with delay.
#     sudo bench/distributed/link.sh MILLISECONDS MPIEXEC COMMAND...
# Needs Linux, root, MPICH, and Debian's iproute2, vde-switch and vde-wirefilter.
set -euo pipefail
delay=$1 mpiexec=$2
shift 2
folder=$(mktemp -d) hosts=("dsal-$$-0" "dsal-$$-1")

clean_up() {
    for host in "${hosts[@]}"; do
        ip netns pids "$host" | xargs --no-run-if-empty kill || true
        ip netns delete "$host" || true
    done
    rm -r "$folder"
}
trap clean_up EXIT

for rank in 0 1; do
    ip netns add "${hosts[rank]}"
    ip -n "${hosts[rank]}" link set lo up
    ip -n "${hosts[rank]}" tuntap add wire mode tap
    ip -n "${hosts[rank]}" address add "192.0.2.$((rank + 1))/24" dev wire
    ip -n "${hosts[rank]}" link set wire up
done
ip netns exec "${hosts[0]}" vde_switch --daemon --hub --tap wire --sock "$folder/hub" </dev/null
ip netns exec "${hosts[1]}" sh -c "sleep infinity | wirefilter -v $folder/hub:tap://wire -d $delay" \
    </dev/null >"$folder/log" 2>&1 &
sleep 1

# Without these, MPICH would see one host and use shared memory.
export MPIR_CVAR_NOLOCAL=1 FI_PROVIDER=tcp FI_TCP_IFACE=wire UCX_TLS=tcp,self UCX_NET_DEVICES=wire
"$mpiexec" -n 1 ip netns exec "${hosts[0]}" "$@" : -n 1 ip netns exec "${hosts[1]}" "$@"
