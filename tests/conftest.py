"""Settings for the whole suite."""

import os

import pytest

# Before NumPy loads: the tests compare bits with ranks that run one BLAS thread.
os.environ["OMP_NUM_THREADS"] = "1"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """A file stays with one worker, since its tests share launches of MPI, or one SLURM."""
    from xdist.scheduler import LoadFileScheduling

    return LoadFileScheduling(config, log)


def pytest_addoption(parser):
    parser.addoption("--require-slurm", action="store_true", help="fail, not skip, where SLURM cannot start")
    parser.addoption(
        "--require-hosts", action="store_true", help="fail, not skip, where no hosts can be made"
    )
