"""Which rank owns which rows of the grid."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.parallel.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Slabs:
    """Rank r owns the rows from ``edges[r]`` up to ``edges[r + 1]``, which may be none.

    ``work`` is that of each row, if they differ.
    """

    ranks: Ranks
    edges: np.ndarray
    work: np.ndarray | None = None

    @classmethod
    def even(cls, ranks: Ranks, rows: int) -> "Slabs":
        return cls(ranks, np.arange(ranks.size + 1) * rows // ranks.size)

    @classmethod
    def by_work(cls, ranks: Ranks, work: np.ndarray) -> "Slabs":
        """Slabs with nearly equal sums of ``work``, which has a positive number for each row."""
        middles = np.cumsum(work) - work / 2
        return cls(ranks, np.searchsorted(middles, np.linspace(0, work.sum(), ranks.size + 1)), work)

    @property
    def owned(self) -> range:
        return range(self.edges[self.ranks.rank], self.edges[self.ranks.rank + 1])

    def cuts_for(self, shares: np.ndarray) -> np.ndarray:
        """The shares of the owned rows that hold these shares of their work."""
        owned = self.owned
        if self.work is None or not owned:
            return shares
        sums = np.append(0, np.cumsum(self.work[owned.start : owned.stop]))
        return np.interp(shares, sums / sums[-1], np.linspace(0, 1, len(sums)))

    def owner(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, rows, side="right") - 1
