"""Starts real MPI ranks for the tests, always under a time-out."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
DATA = TESTS.parents[1] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real data sets are not beside this checkout")

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
MPIRUN = shutil.which("mpirun", path=SEARCH_PATH)
# Taken at import: once this process has started MPI itself, its variables would mislead the children.
ENVIRONMENT = {
    **os.environ,
    "PATH": SEARCH_PATH,
    "PYTHONPATH": str(TESTS),
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def start(ranks, *arguments, cwd=None, env=None):
    """Start Python on so many ranks, or with no launcher if ranks is None."""
    launcher = [] if ranks is None else [MPIRUN, "-n", str(ranks)]
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=120):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"still running after {timeout} s: {process.args}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(ranks, *arguments, status=0, timeout=120, **where):
    """Run Python to its end and check the exit status, unless status is None."""
    done = finish(start(ranks, *arguments, **where), timeout)
    # After an abort, MPICH's launcher now and then gives the status of the ranks that it killed.
    is_masked = status in (1, 2) and done.returncode & 9 == 9 and "error on rank" in done.stderr
    assert status in (None, done.returncode) or is_masked, f"{done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def mpienkpf(ranks, *arguments, **how):
    return python(ranks, "-m", "mpienkpf", *arguments, **how)
