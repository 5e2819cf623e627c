"""Runs several commands, read from a JSON file, in one launch. Tiles and pieces are small, and so many.

A third argument streams each ensemble, in so many pieces or more. With OWN_NODES set, each rank seems to have
a node of its own.
"""

import json
import os
import socket
import sys
from dataclasses import replace
from pathlib import Path

from mpienkpf.assimilation.footprint import state_bytes
from mpienkpf.cli.job import Job
from mpienkpf.cli.main import main
from mpienkpf.io.forecast import extents, stream


def in_pieces(count, read=Job.read):
    """Stands in for Job.read. No budget is small enough to stream the tests' ensembles."""

    def streamed(job):
        largest = max(job.ranks.allgather(state_bytes(job.partition, job.ensemble.dtype.itemsize)))
        job.budget = replace(job.budget, piece_bytes=largest / count)
        return read(job)

    return streamed


if __name__ == "__main__":
    if sys.argv[3:]:
        Job.read = in_pieces(int(sys.argv[3]))
    if os.environ.get("OWN_NODES"):
        socket.gethostname = lambda: f"node{os.getpid()}"
    extents.TILE_BYTES, stream._WORTH_OVERLAP = int(sys.argv[2]), 0
    for words in json.loads(Path(sys.argv[1]).read_text()):
        if status := main(words):
            sys.exit(status)
