"""File systems whose locks fail or do not reach other ranks, and folders that the ranks do not share."""

import os
import shutil
import subprocess
import sys

import h5py
import launch
import pytest
from launch import mpienkpf, python
from run_cases import assert_same_bits, write_config
from sweep_cases import write_sweep

from mpienkpf.cli.main import main

ANALYSE = ["analyse", "forecast.nc", "--obs", "obs.csv", "--radius", "800km"]
# In the working folder every lock fails with the error LOCK_ERROR. With 0 it is granted and keeps nobody out.
LOCKS = """
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>
enum { SET = 6, SET_AND_WAIT = 7 };
static int is_here(int file) {
    char link[40], path[4096] = "", here[4096];
    sprintf(link, "/proc/self/fd/%d", file);
    return readlink(link, path, 4095) > 0 && getcwd(here, 4096) && strstr(path, here) == path;
}
static int answer(void) { return (errno = atoi(getenv("LOCK_ERROR"))) ? -1 : 0; }
int flock(int file, int how) { return is_here(file) ? answer() : syscall(SYS_flock, file, how); }
int fcntl(int file, int what, long with) {
    int locks = what == SET || what == SET_AND_WAIT;
    return locks && is_here(file) ? answer() : syscall(SYS_fcntl, file, what, with);
}
int fcntl64(int file, int what, long with) { return fcntl(file, what, with); }
"""
COMMANDS = """
import sys
from mpienkpf.cli.main import main
sys.exit(max(main(line.split()) for line in sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def _with_a_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["sample"]) == 0


@pytest.fixture(scope="module")
def failing_locks(tmp_path_factory):
    if not shutil.which("cc") or sys.platform != "linux":
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("locks") / "locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=LOCKS, text=True, check=True)
    return lambda error: {"LD_PRELOAD": str(library), "LOCK_ERROR": str(error), "HDF5_USE_FILE_LOCKING": ""}


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "error"), [(3, 37), (2, 0), (None, 524)], ids=["nfs", "local", "dvs"])
def test_jobs_give_the_same_bits_without_locks(failing_locks, tmp_path, ranks, error):
    config, sweep = write_config(".", checkpoint_every=2), write_sweep(tmp_path, {"seeds": 1})

    def lines(name):
        return [
            f"{' '.join(ANALYSE)} --output {name}-a.h5 --write-back {name}",
            f"run {config} --output {name}-r.h5 --cycles 3",
            f"run {config} --output {name}-r.h5 --cycles 6 --resume",
            *[f"sweep {sweep} --output {name}-s.h5 --resume"] * 2,
        ]

    done = python(ranks, "-c", COMMANDS, "check", *lines("without"), env=failing_locks(error))
    assert "a second job on one output may go unnoticed" in done.stdout
    assert "rank 0 will do all the writing" in done.stdout
    assert ("has no locks" in done.stderr) == bool(error)
    assert [main(line.split()) for line in lines("with")] == [0] * 5
    for name in ("{}-a.h5", "{}-r.h5", "{}-s.h5", "{}/forecast.nc"):
        assert_same_bits(name.format("without"), name.format("with"))


@pytest.mark.slow
def test_locks_that_the_user_insists_on_are_named_as_the_cause(failing_locks):
    insisting = failing_locks(37) | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    assert (
        "Unset HDF5_USE_FILE_LOCKING" in mpienkpf(None, *ANALYSE, "--dry-run", env=insisting, status=2).stderr
    )


@pytest.mark.slow
def test_a_forecast_that_is_being_written_is_still_refused():
    holder = "import h5py, sys; file = h5py.File('forecast.nc', 'r+'); print(flush=True); sys.stdin.read()"
    locking = launch.ENVIRONMENT | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder], env=locking, **pipes) as model:
        assert model.stdout.readline()
        done = mpienkpf(None, *ANALYSE, "--dry-run", env={"HDF5_USE_FILE_LOCKING": ""}, status=2)
    assert "open for writing in another program" in done.stderr and h5py.is_hdf5("forecast.nc")


APART = """
import os, sys
from mpienkpf.cli.launch import connect
from mpienkpf.cli.main import main
from mpienkpf.io.safety import sharing
sharing._PATIENCE = 0
os.chdir(str(connect().rank))
sys.exit(sum(main(line.split()) != 2 for line in sys.argv[1:]))
"""


@pytest.mark.mpi
def test_folders_that_the_ranks_do_not_share_are_refused(tmp_path):
    config, sweep = tmp_path / write_config("."), write_sweep(tmp_path)
    for rank in "01":
        os.mkdir(rank)
        os.symlink(tmp_path / "r.h5", f"{rank}/link.h5")
    analyse = "analyse ../forecast.nc --obs ../obs.csv --radius 800km"
    lines = [
        "check",
        f"{analyse} --output a.h5",
        f"{analyse} --output ../a.h5 --write-back new/restart",
        f"run {config} --output r.h5",
        f"run {config} --output link.h5",  # The output is shared, and its checkpoints are not.
        f"sweep {sweep} --output s.h5",
    ]
    before = sorted(tmp_path.rglob("*"))
    assert python(2, "-c", APART, *lines).stderr.count("The ranks do not share the folder") == len(lines)
    assert sorted(tmp_path.rglob("*")) == before
