"""Moves rows that hold their own site's id, on slabs that are uneven or empty."""

import sys

import numpy as np
from mpi4py import MPI

from mpienkpf import Grid
from mpienkpf.geometry.grid import sites_of
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state import transfer
from mpienkpf.state.domain import Domain
from mpienkpf.state.layout import Layout, Variable


def rows(ids, dtype):
    return (np.asarray(ids)[:, None, None] * 6 + np.arange(6).reshape(2, 3)).astype(dtype)


if __name__ == "__main__":
    ranks, sites = Ranks(MPI.COMM_WORLD), sites_of(Grid.regular((7, 9)))
    sites.order = order = np.random.default_rng(0).permutation(63)
    edges = np.array([0, *map(int, sys.argv[1:]), 63])
    domain, checked = Domain(sites, Layout((Variable("x"),)), 3, Slabs(ranks, edges)), 0
    for transfer._BYTES_AT_ONCE in (2**22, 200, 10):
        for span in (0, 1), (0.3, 0.8):
            for dtype in np.float32, [np.float32, np.float64][ranks.rank % 2]:
                moving = transfer.Transfer(domain, span)
                held, expected = rows(moving.ids, dtype), rows(order[domain.turns][moving.sites], dtype)
                owned = np.zeros((moving.count, 4, 3), dtype)[:, 1:3]
                moving.to_slab(held, owned)
                np.testing.assert_array_equal(owned, expected, strict=True)
                np.testing.assert_array_equal(moving.from_slab(owned), held, strict=True)
                checked += len(owned) * (span == (0, 1))
    if counts := ranks.gather(checked):
        print(sum(counts))
