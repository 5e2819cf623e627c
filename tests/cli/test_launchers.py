"""Launchers within launchers, signals at the very end, and messages too large for a 32-bit count."""

import os
import signal
import subprocess

import pytest
from launch import MPIRUN, python
from run_cases import RING, write_config

from mpienkpf.cli import launch

SHELL_STEP = {"SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0"}


@pytest.mark.mpi
def test_mpirun_works_within_a_step_of_srun_with_pmix():
    if "HYDRA" not in subprocess.run([MPIRUN, "--version"], capture_output=True, text=True).stdout:
        pytest.skip("other launchers set the variables of PMIx themselves")
    outer = SHELL_STEP | {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.1.0"}
    code = "from mpienkpf.cli.launch import connect; r = connect(); assert r.allgather(r.rank) == [0, 1]"
    python(2, "-c", code, env=outer)


@pytest.mark.parametrize("variable", ["PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK"])
def test_a_step_of_one_task_does_not_hide_the_launcher_within_it(monkeypatch, variable):
    monkeypatch.setattr(os, "environ", SHELL_STEP | {variable: "3"})
    assert (launch.launcher(), launch.launched_rank()) == (None, 3)
    monkeypatch.setattr(os, "environ", SHELL_STEP)
    assert (launch.launcher(), launch.launched_rank()) == (("srun", 1), 0)


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGUSR1, marks=pytest.mark.slow)])
def test_a_signal_during_the_shutdown_leaves_the_status(tmp_path, number):
    """Python destroys the object after it has dropped its handlers."""
    code = f"""
import os, sys
from mpienkpf.cli.main import main
class Last:
    def __del__(self, kill=os.kill, write=os.write, me=os.getpid()):
        kill(me, {int(number)})
        write(1, b"survived")
last = Last()
sys.exit(main())
"""
    config, trouble = write_config(tmp_path, model=RING), {"TROUBLE": "SIGUSR1:1"}
    assert python(None, "-c", code, "run", config, cwd=tmp_path, env=trouble, status=75).stdout.endswith(
        "survived"
    )


COLLECTIVES = """
import numpy as np
from mpi4py import MPI
from mpienkpf.parallel import ranks as module

class Narrow(MPI.Intracomm):
    '''As a library whose counts end at 1000 bytes.'''

def narrowed(name):
    def method(self, item):
        assert self.allreduce(len(MPI.pickle.dumps(item))) < 1000, name
        return getattr(MPI.Intracomm, name)(self, item)
    setattr(Narrow, name, method)

for name in ("bcast", "gather", "allgather", "alltoall"):
    narrowed(name)
module.PLAIN_BYTES = 800
ranks = module.Ranks(Narrow(MPI.COMM_WORLD))
for make in (lambda rank: None, lambda rank: 0 if rank == 1 else None,
             lambda rank: rank, lambda rank: np.full(40, rank), lambda rank: np.full((300, 2), rank)[:, 0],
             lambda rank: "x" * 2000 * rank + "y", lambda rank: np.full((20, 20), rank).T):
    own, every = make(ranks.rank), [make(rank) for rank in range(3)]
    np.testing.assert_equal(ranks.allgather(own), every)
    np.testing.assert_equal(ranks.gather(own), [] if ranks.rank else every)
    np.testing.assert_equal(ranks.broadcast(None if ranks.rank else every[2]), every[2])
    np.testing.assert_equal(ranks.alltoall([own] * 3), every)
assert all(part.flags.writeable for part in ranks.allgather(np.zeros(1000)))
"""


@pytest.mark.mpi
def test_collectives_carry_more_than_the_library_can_count():
    python(3, "-m", "mpi4py", "-c", COLLECTIVES)
