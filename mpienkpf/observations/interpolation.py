"""The linear part of H. An observation's home fetches the cells that others own, and sums them all itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.geometry.runs import where
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.rows import Rows
from mpienkpf.parallel.halo import Halo
from mpienkpf.state.domain import Domain, Partition
from mpienkpf.state.labelled import total
from mpienkpf.state.sparse import Sparse

# An observation beside the coast is used if its wet corners have more than this share of the weight.
MOSTLY = 0.5
# From the numbers of sets, turns and columns, to those cells' values (n, m).
Cells = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Sums(Rows):
    """Weighted sums of cells of the set ``number``. The rest are (n, m); a weight of 0 stands for no cell.

    A cell is one of the ``columns`` of the site that has one of the ``turns``.
    """

    number: np.ndarray
    turns: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, partition: Partition, home: Arrivals) -> "Sums":
        """An observation that is not linear has no cells."""
        turns = np.empty_like(home.sites)
        for number, domain in enumerate(partition.domains):
            at = where(home.number == number)
            turns[at] = domain.sites.turns(home.sites[at])
        corners, within = (
            np.flatnonzero([each.any() for each in own.T]) for own in (home.shares, home.weights)
        )
        corners, within = np.repeat(corners, len(within)), np.tile(within, len(corners))
        weights = home.shares.take(corners, axis=1)
        weights *= home.weights.take(within, axis=1)
        weights[home.way != Way.LINEAR] *= 0
        return cls(home.number, turns.take(corners, axis=1), home.columns.take(within, axis=1), weights)

    @classmethod
    def single(cls, number: np.ndarray, turns: np.ndarray, columns: np.ndarray) -> "Sums":
        return cls(number, turns[:, None], columns[:, None], np.ones((len(number), 1)))

    def among_wet(self, partition: Partition, wet: Sequence[np.ndarray | None]) -> tuple["Sums", np.ndarray]:
        """Collective. The sums over the wet cells alone, and which of them lie too far among the dry."""
        masked = np.array([mask is not None for mask in wet])
        if not masked.any():
            return self, np.zeros(len(self), bool)
        at = np.nonzero((self.weights != 0) & masked[self.number][:, None])
        cells = Operator(partition, Sums.single(self.number[at[0]], self.turns[at], self.columns[at]))
        flags = [np.zeros((0, 0, 1)) if mask is None else mask[..., None].astype(np.float32) for mask in wet]
        weights = self.weights.copy()
        weights[at] *= cells.apply(flags)[:, 0]
        share, coastal = total(weights, 1), (weights != self.weights).any(axis=1)
        dry = coastal & (share <= MOSTLY)
        weights[coastal & ~dry] /= share[coastal & ~dry, None]
        return Sums(self.number, self.turns, self.columns, weights), dry


class _Borrowing:
    """Collective to make and to fetch. The cells of some sums in one set, which this rank or others own."""

    def __init__(self, domain: Domain, width: int, sums: Sums) -> None:
        self._turns, self._width = domain.turns, width
        foreign = (sums.weights != 0) & self._is_foreign(sums.turns)
        self._wanted = np.unique(sums.turns[foreign] * width + sums.columns[foreign])
        self._halo = Halo.plan(domain.ranks, self._wanted, domain.owner(self._wanted // max(width, 1)))

    def places(self, turns: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Among this rank's cells; or -1 - p for the row p of the others'."""
        cells, foreign = turns * self._width + columns, self._is_foreign(turns)
        borrowed = np.searchsorted(self._wanted, cells[foreign])
        cells -= self._turns.start * self._width
        cells[foreign] = -1 - borrowed
        return cells

    def fetch(self, array: np.ndarray) -> np.ndarray | None:
        """The others' cells, as rows."""
        if self._halo.is_idle:
            return None
        others = np.empty((len(self._wanted), array.shape[2]))
        rows, at = _rows(array, self._halo.sends.numbers - self._turns.start * self._width)
        self._halo.exchange(rows[at].astype(np.float64), others)
        return others

    def _is_foreign(self, turns: np.ndarray) -> np.ndarray:
        return (turns < self._turns.start) | (turns >= self._turns.stop)


def _rows(array: np.ndarray, cells: np.ndarray, live: Any = True) -> tuple[np.ndarray, np.ndarray]:
    """The array's cells as rows, and where the live ones of these lie. Negative ones stay as they are."""
    if not isinstance(array, Sparse):
        return array.reshape(-1, array.shape[2]), cells
    cells, own = cells.copy(), (cells >= 0) & live
    cells[own] = array.places(cells[own])
    return array.values, cells


class Operator:
    """Collective to make and to apply."""

    def __init__(self, partition: Partition, sums: Sums) -> None:
        self._count, self._plans, self._interpolate = len(sums), [], compiled("cells").interpolate
        for number, domain in enumerate(partition.domains):
            own = sums.take(chosen := sums.number == number)
            borrowing = _Borrowing(domain, domain.layout.width, own)
            cells = borrowing.places(own.turns, own.columns)
            self._plans.append((None if chosen.all() else chosen, cells, own.weights, borrowing))

    def apply(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """(n, m), from an array (owned site, column, m) for each set."""
        result = np.empty((self._count if self._plans[1:] else 0, arrays[0].shape[2]))
        for array, (chosen, cells, weights, borrowing) in zip(arrays, self._plans, strict=True):
            rows, cells = _rows(array, cells, isinstance(array, Sparse) and weights != 0)
            sums = self._interpolate(rows[:, None], borrowing.fetch(array), cells, weights)
            if chosen is None:
                result = sums
            elif len(sums):
                result[chosen] = sums
        return result


class Lookup:
    """Collective to make and to load. It then gives any single cells of the sums, with no communication."""

    def __init__(self, partition: Partition, sums: Sums, widths: Sequence[int]) -> None:
        self._sets = [
            _Borrowing(domain, width, sums.take(sums.number == number))
            for number, (domain, width) in enumerate(zip(partition.domains, widths, strict=True))
        ]

    def load(self, arrays: Sequence[np.ndarray]) -> Cells:
        """The values keep the arrays' type."""
        borrowed = [own.fetch(array) for own, array in zip(self._sets, arrays, strict=True)]

        def values(numbers: np.ndarray, turns: np.ndarray, columns: np.ndarray) -> np.ndarray:
            result = np.empty((len(numbers), arrays[0].shape[2]), arrays[0].dtype)
            for number, (own, array, others) in enumerate(zip(self._sets, arrays, borrowed, strict=True)):
                at = numbers == number if arrays[1:] else slice(None)
                rows, cells = _rows(array, own.places(turns[at], columns[at]))
                part = result[at]
                if len(rows):
                    rows.take(cells, 0, part, "clip")
                if others is not None:
                    part[cells < 0] = others[-1 - cells[cells < 0]]
                if arrays[1:]:
                    result[at] = part
            return result

        return values
