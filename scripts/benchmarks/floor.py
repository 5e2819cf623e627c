"""A serial EAKF with every advantage, as the least that the block filter's closest rival could cost.

It is compiled for its lattice and this processor with fast maths, reads H off the state, and works in place.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from peers import gaspari_cohn
from workloads import MEMBERS, RADIUS, Workload


def compiled(side: int) -> ctypes.CDLL:
    """It is linked apart, since fast maths there would change the arithmetic of the whole process."""
    sizes = [f"-DMEMBERS={MEMBERS}", f"-DRADIUS={RADIUS}", f"-DSIDE={side}"]
    source = Path(__file__).resolve().with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder:
        for words in (
            ["-O3", "-march=native", "-ffast-math", "-fPIC", *sizes, "-c", source],
            ["-shared", "floor.o", "-o", "floor.so", "-lm"],
        ):
            subprocess.run(["cc", *words], cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/floor.so")


class Floor:
    def __init__(self, workload: Workload) -> None:
        self._library, self._obs = compiled(workload.grid.shape[0]), workload.obs
        self._taper = gaspari_cohn(2 * np.hypot(*np.mgrid[:RADIUS, 1 - RADIUS : RADIUS]) / RADIUS)

    def analyse(self, ensemble: np.ndarray) -> np.ndarray:
        obs, widths = self._obs, (self._taper[:, :RADIUS] > 0).sum(axis=1)
        room = np.empty(ensemble.size + 8)
        state = ensemble, room[-room.ctypes.data % 64 // 8 :]  # on a cache line
        given = obs.coords.astype(np.int64, order="C"), obs.value, self._taper, widths
        self._library.analyse(*(own.ctypes for own in state), len(obs), *(own.ctypes for own in given))
        return ensemble
