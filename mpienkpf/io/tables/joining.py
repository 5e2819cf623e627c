"""From the ranks' shares of several tables to even shares of all their rows, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpienkpf.io.tables.part import Part
from mpienkpf.io.tables.target import Target
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs


def joined(parts: list[Part], target: Target, ranks: Ranks) -> Observations:
    """Collective. It empties the parts."""
    edges = np.cumsum([0, *(part.count for part in parts)])
    shares, names = Slabs.even(ranks, int(edges[-1])), sorted({name for part in parts for name in part.names})
    lengths = np.array(ranks.allgather([len(part.columns["value"]) for part in parts]))
    movers = [
        _Mover(shares, edge + np.cumsum([0, *own])) for edge, own in zip(edges, lengths.T, strict=False)
    ]
    for part in parts:
        part.columns["variable"] = np.searchsorted(names, part.names).astype(np.int32)[
            part.columns["variable"]
        ]
        if part.simulated is not None:
            part.columns["key"] = part.simulated.keys
    columns = {}
    for key in dict.fromkeys(key for part in parts for key in part.columns):
        absent = np.int64(-1) if key in ("site", "key") else 0.0 if key == "stamp" else np.nan
        pieces = [
            mover.moved(part.columns.pop(key)) if key in part.columns else np.full(len(mover.wanted), absent)
            for part, mover in zip(parts, movers, strict=True)
        ]
        columns[key] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def among(kind: str) -> dict[str, np.ndarray]:
        return {key.partition(" ")[2]: own for key, own in columns.items() if key.startswith(kind)}

    simulated = None
    if "key" in columns:
        readers = [part.simulated.read if part.simulated else None for part in parts]
        shape = len(shares.owned), target.members
        simulated = _Simulated(readers, edges - shares.owned.start, columns["key"], shape)
    table = Observations(
        *(columns[key] for key in ("coords", "value", "error")),
        variable=np.array(names, str)[columns["variable"]] if names[1:] or not names else names[0],
        levels=among("level "),
        simulated=simulated,
        held_out=columns["held_out"],
    )
    table._status, table._vertical = columns["status"], among("vertical ")
    table._site, table._stamp = columns.get("site", table._site), columns.get("stamp", table._stamp)
    table._total, table._first, table._names = int(edges[-1]), int(shares.owned.start), names
    table._is_share = ranks.size > 1
    if parts[-1].table:
        numbers = np.array([part.table for part in parts], np.int32)
        table._source = np.repeat(numbers, [len(mover.wanted) for mover in movers])
    return table


class _Mover:
    """Rank r has read one table's rows from ``read[r]`` on, counted over all tables."""

    def __init__(self, shares: Slabs, read: np.ndarray) -> None:
        self._ranks, rank = shares.ranks, shares.ranks.rank
        self._read, self._due = read, np.clip(shares.edges, read[0], read[-1])
        self.wanted = range(self._due[rank], self._due[rank + 1])

    def moved(self, column: np.ndarray) -> np.ndarray:
        """Collective. This rank's due of a column."""
        if (self._read == self._due).all():
            return column
        cuts = np.clip(self._due - self._read[self._ranks.rank], 0, len(column))
        parts = [column[start:stop] if start < stop else None for start, stop in pairwise(cuts.tolist())]
        return np.concatenate([column[:0], *(own for own in self._ranks.alltoall(parts) if own is not None)])


@dataclass(frozen=True, eq=False)
class _Simulated:
    """The tables' simulated values one after the other, NaN for a table that has none."""

    readers: list[Callable[[np.ndarray], np.ndarray] | None]
    edges: np.ndarray
    keys: np.ndarray
    shape: tuple[int, int]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        rows = np.asarray(rows, np.intp)
        values, cuts = np.full((len(rows), self.shape[1]), np.nan), np.searchsorted(rows, self.edges)
        for read, start, stop in zip(self.readers, cuts, cuts[1:], strict=False):
            if read is not None and start < stop:
                values[start:stop] = read(self.keys[rows[start:stop]])
        return values
