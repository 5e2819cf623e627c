"""Between a variable's planes, each of one member and column at all sites, and the slabs."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from mpienkpf.kernels.dispatch import compiled
from mpienkpf.parallel.halo import Run, swap_runs
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain
from mpienkpf.state.strides import copy

# Runs of fewer sites are slow to read and write. A rank has two copies of up to so many bytes of planes.
_SHORT_RUN, _MOST_BYTES = 2**14, 2**25


def planes_pay(domain: Domain, like: np.ndarray) -> bool:
    """For values (owned site, column, member) of this shape and type. All ranks get the same answer."""
    size, sites, count = domain.ranks.size, domain.sites.count, like.shape[1] * like.shape[2]
    most = max(-(-count // size) * sites, count * int(np.diff(domain.slabs.edges).max()))
    return size > 1 and sites <= _SHORT_RUN * size and most * like.itemsize <= _MOST_BYTES


class Planes:
    """Its moves are collective. Of the planes in the order (member, column), a rank holds the run ``own``.

    It is for sites with an ``order``, and for values of one shape and type.
    """

    def __init__(self, domain: Domain, like: np.ndarray) -> None:
        shares = Slabs.even(domain.ranks, like.shape[1] * like.shape[2])
        self.own, self._domain, self._like = shares.owned, domain, like
        self._in_planes, self._in_slab = (
            _runs(len(self.own) * domain.slabs.edges),
            _runs(shares.edges * len(like)),
        )

    def fill(self, values: np.ndarray, load: Callable[[np.ndarray], None]) -> None:
        """``load`` fills this rank's planes, (plane, site id)."""
        planes, slab = self._room()
        load(planes)
        packed = np.empty(planes.size, planes.dtype)
        self._deal(planes, packed, packs=True)
        swap_runs(self._domain.ranks, packed, self._in_planes, slab.ravel(), self._in_slab)
        copy(values, slab.T)

    def of(self, values: np.ndarray) -> np.ndarray:
        """This rank's planes, (plane, site id)."""
        planes, slab = self._room()
        copy(slab.T, values)
        packed = np.empty(planes.size, planes.dtype)
        swap_runs(self._domain.ranks, slab.ravel(), self._in_slab, packed, self._in_planes)
        self._deal(planes, packed, packs=False)
        return planes

    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        """For the planes and for the slab, which share it."""
        like, shape = self._like, (len(self.own), self._domain.sites.count)
        room = np.empty(max(size := shape[0] * shape[1], like.size), like.dtype)
        return room[:size].reshape(shape), room[: like.size].reshape(like.shape[::-1])

    def _deal(self, planes: np.ndarray, packed: np.ndarray, *, packs: bool) -> None:
        compiled("strided").deal(planes, self._domain.sites.order, self._domain.slabs.edges, packed, packs)


def _runs(edges: np.ndarray) -> list[Run]:
    """Of each rank. They go as plain messages, since Ialltoallv hung under Open MPI."""
    return [(peer, start, stop) for peer, (start, stop) in enumerate(pairwise(edges.tolist()))]
