#!/bin/sh
# Check that MPI across two hosts gives the lead field of one rank. It needs root and iproute2.
# The hosts are network namespaces, joined by one virtual link and with no other route. Each has
# its own name and its own shared memory, so the link is the only way between the ranks.
set -eu
bin=$PWD/.venv/bin
work=$(mktemp -d)
name=headfem$$
trap 'ip netns delete "$name-1"; ip netns delete "$name-2"; rm -rf "$work"' EXIT

ip netns add "$name-1"
ip netns add "$name-2"
ip link add wire netns "$name-1" type veth peer name wire netns "$name-2"
for host in 1 2; do
    ip -n "$name-$host" address add "10.0.0.$host/24" dev wire
    ip -n "$name-$host" link set wire up
    ip -n "$name-$host" link set lo up
done

# This stands in for ssh: enter [-x] ADDRESS COMMAND...
cat >"$work/enter" <<SCRIPT
#!/bin/sh
[ "\$1" = -x ] && shift
host=\${1##*.}
shift
exec ip netns exec "$name-\$host" unshare --uts --ipc --mount \\
    sh -c "hostname host\$host && mount -t tmpfs none /dev/shm && exec \$*"
SCRIPT
chmod +x "$work/enter"

cat >"$work/job.py" <<'SCRIPT'
import socket
import sys

import numpy as np
from mpi4py import MPI

import headfem as hf

head = hf.mesh_spheres(hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.0042, 0.33)), 0.012)
cap = hf.Electrodes(map(str, range(32)), 0.092 * hf.spiral_points(32))
gain = hf.lead_field(head, cap, 0.07 * hf.spiral_points(100)).gain
hosts = MPI.COMM_WORLD.allgather(socket.gethostname())
if len(hosts) == 1:
    np.save(sys.argv[1], gain)
elif MPI.COMM_WORLD.rank == 0:
    worst = hf.compare(gain, np.load(sys.argv[1])).relative.max()
    print(f"Ranks on {hosts} differ from one rank by at most {worst:.0e}.")
    assert len(set(hosts)) == 2 and worst < 1e-5
SCRIPT

# MPICH's default network layer, UCX, stalls over TCP in PETSc's set-up of the multigrid.
export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp OMP_NUM_THREADS=1
"$bin/python" "$work/job.py" "$work/alone.npy"
timeout --kill-after 5 120 "$work/enter" 10.0.0.1 "$bin/mpiexec" -launcher ssh -launcher-exec "$work/enter" \
    -iface wire -hosts 10.0.0.1,10.0.0.2 -n 2 "$bin/python" "$work/job.py" "$work/alone.npy"
bytes=$(ip netns exec "$name-1" cat /sys/class/net/wire/statistics/rx_bytes)
echo "The first host received $bytes bytes over the link."
test "$bytes" -gt 1000000
