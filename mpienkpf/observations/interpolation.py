"""The linear part of H. An observation's home fetches the cells that others own, and sums them all itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.rows import Rows
from mpienkpf.parallel.halo import Halo
from mpienkpf.state.domain import Partition
from mpienkpf.state.labelled import total
from mpienkpf.state.sparse import Sparse

# An observation beside the coast is used if its wet corners have more than this share of the weight.
MOSTLY = 0.5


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
            turns[home.number == number] = domain.sites.turns(home.sites[home.number == number])
        corners, within = np.flatnonzero(home.shares.any(axis=0)), np.flatnonzero(home.weights.any(axis=0))
        corners, within = np.repeat(corners, len(within)), np.tile(within, len(corners))
        weights = home.shares[:, corners] * home.weights[:, within] * (home.way == Way.LINEAR)[:, None]
        return cls(
            home.number, *map(np.ascontiguousarray, (turns[:, corners], home.columns[:, within], weights))
        )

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


class Operator:
    """Collective to make and to apply. ``widths`` are those of the arrays, if they are not the state's."""

    def __init__(self, partition: Partition, sums: Sums, widths: Sequence[int] = ()) -> None:
        self._count, self._plans, self._interpolate = len(sums), [], compiled("cells").interpolate
        for number, domain in enumerate(partition.domains):
            width, chosen = widths[number] if widths else domain.layout.width, sums.number == number
            own, first = sums.take(chosen), domain.turns.start * width
            cells = own.turns * width + own.columns
            foreign = (own.weights != 0) & (
                (own.turns < domain.turns.start) | (own.turns >= domain.turns.stop)
            )
            wanted, places = np.unique(cells[foreign], return_inverse=True)
            halo = Halo.plan(domain.ranks, wanted, domain.owner(wanted // max(width, 1)))
            cells -= first
            cells[foreign] = -1 - places
            self._plans.append(
                (None if chosen.all() else chosen, cells, own.weights, halo, len(wanted), first)
            )

    def apply(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """(n, m), from an array (owned site, column, m) for each set."""
        result = np.empty((self._count if self._plans[1:] else 0, arrays[0].shape[2]))
        for chosen, rows, others, cells, weights in self._sources(arrays):
            sums = self._interpolate(rows[:, None], others, cells, weights)
            if chosen is None:
                result = sums
            elif len(sums):
                result[chosen] = sums
        return result

    def copies(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The same for sums of single cells, in the arrays' own type."""
        result = np.empty((self._count, arrays[0].shape[2]), arrays[0].dtype)
        for chosen, rows, others, singles, _ in self._sources(arrays):
            cells = singles[:, 0]
            own = result if chosen is None else np.empty((len(cells), result.shape[1]), result.dtype)
            if len(rows):
                rows.take(cells, 0, own, "clip")
            if others is not None:
                own[cells < 0] = others[-1 - cells[cells < 0]]
            if chosen is not None:
                result[chosen] = own
        return result

    def _sources(self, arrays: Sequence[np.ndarray]) -> Iterator[tuple[Any, ...]]:
        """For each set: its sums; this rank's cells and others', as rows; which to take, and weights."""
        for array, (chosen, cells, weights, halo, count, first) in zip(arrays, self._plans, strict=True):
            others, sends = None, {peer: at - first for peer, at in halo.sends.items()}
            if isinstance(array, Sparse):
                cells, own = cells.copy(), (cells >= 0) & (weights != 0)
                cells[own], rows = array.places(cells[own]), array.values
                sends = {peer: array.places(at) for peer, at in sends.items()}
            else:
                rows = array.reshape(-1, array.shape[2])
            if halo.sends or halo.receives:
                others = np.empty((count, array.shape[2]))
                halo.exchange({peer: rows[at].astype(np.float64) for peer, at in sends.items()}, others)
            yield chosen, rows, others, cells, weights
