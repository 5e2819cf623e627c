"""Settings for the whole suite."""

import os

# Before NumPy loads: the tests compare bits with ranks that run one BLAS thread.
os.environ["OMP_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption("--require-slurm", action="store_true", help="fail, not skip, where SLURM cannot start")
    parser.addoption(
        "--require-hosts", action="store_true", help="fail, not skip, where no hosts can be made"
    )
