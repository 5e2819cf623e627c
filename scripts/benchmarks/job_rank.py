"""One rank of weather.py: runs a command, and reports each rank's processor time outside MPI and start-up."""

import json
import sys
import time

import workloads  # noqa: F401  # isort: skip

import netCDF4  # noqa: F401
from counting import Counting, as_waiting, tally
from mpi4py import MPI

from mpienkpf.cli import analyse, launch  # noqa: F401
from mpienkpf.cli.main import main
from mpienkpf.io.writing.mpi_io import MpiIoFile
from mpienkpf.kernels import dispatch
from mpienkpf.parallel.ranks import Ranks

if __name__ == "__main__":
    for name in dispatch.names():
        dispatch.compiled(name)
    for step in ("__init__", "write", "close"):  # These only call MPI-IO.
        setattr(MpiIoFile, step, as_waiting(getattr(MpiIoFile, step)))
    launch.connect = lambda: Ranks(Counting(MPI.COMM_WORLD))
    start = time.process_time()
    if status := main(sys.argv[1:]):
        raise SystemExit(status)
    if seconds := Ranks(MPI.COMM_WORLD).gather(time.process_time() - start - tally["waiting"] / 1e9):
        print(json.dumps(seconds))
