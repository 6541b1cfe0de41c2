"""Runs as a cluster starts them."""

import os
import subprocess
import sys

PROGRAM = """
import os, resource, signal
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
from headfem.fem.backend import MPI
from headfem.meshing.gmsh import gmsh_model
os.kill(os.getpid(), signal.SIGHUP)
with gmsh_model({}):
    os.kill(os.getpid(), signal.SIGHUP)
os.kill(os.getpid(), signal.SIGHUP)
print(MPI.COMM_WORLD.allreduce(1), os.environ["PMIX_RANK"], "UCX_TLS" in os.environ)
"""


def test_a_task_of_srun_under_nohup_and_a_small_quota():
    """The environment stays as it was, for the programs that this one starts."""
    step = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.1.0", "SLURM_STEP_NUM_TASKS": "1"}
    command = ["nohup", sys.executable, "-B", "-c", PROGRAM]
    done = subprocess.run(command, env=os.environ | step, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["1", "0", "False"]), done.stderr
