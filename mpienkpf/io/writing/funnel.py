"""Fills a laid-out file through rank 0, where the file system's locks do not hold between the ranks.

MPI-IO counts on those locks, on NFS above all: without them it fails, or ranks overwrite each other's bytes.
"""

from pathlib import Path

import numpy as np

from mpienkpf.io.writing.pieces import Field
from mpienkpf.io.writing.serial import SerialFile
from mpienkpf.parallel.halo import swap
from mpienkpf.parallel.ranks import Ranks


class FunnelledFile:
    def __init__(self, ranks: Ranks, path: Path) -> None:
        self._ranks, self._file = ranks, SerialFile(path) if ranks.rank == 0 else None

    def write(self, field: Field, start: tuple[int, ...], piece: np.ndarray | None) -> None:
        """Rank 0 holds one other rank's piece at a time."""
        places = self._ranks.gather(None if piece is None else (start, piece.shape))
        if self._file is None:
            swap(self._ranks, [] if piece is None else [(0, piece)], [])
            return
        self._file.write(field, start, piece)
        for peer, place in enumerate(places):
            if peer and place:
                corner, shape = place
                theirs = np.empty(shape, field.dtype)
                swap(self._ranks, [], [(peer, theirs)])
                self._file.write(field, corner, theirs)

    def close(self) -> None:
        if self._file:
            self._file.close()

    abandon = close
