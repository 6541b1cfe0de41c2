#!/bin/sh
# Run one headfem command on several nodes. Submit it from the checkout, which all must see:
#     sbatch tools/headfem.slurm leadfield sub-ave.fif --head sub.head -o sub-fwd.fif
#SBATCH --job-name=headfem
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
set -eu
export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"
# MPICH's default network layer, UCX, stalls over TCP.
export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp
# The environment's own mpiexec reads the nodes from Slurm, and starts its ranks through srun.
.venv/bin/mpiexec -n "$SLURM_NTASKS" .venv/bin/headfem "$@"
