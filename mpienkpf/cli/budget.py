"""Whether an analysis keeps its ensemble in memory, or streams it, and in pieces of which size."""

import bisect
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.assimilation.footprint import (
    excerpt_bytes,
    reordered_bytes,
    row_bytes,
    state_bytes,
    working_bytes,
)
from mpienkpf.cli import memory
from mpienkpf.filters.settings import Settings
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.observations.table import Observations
from mpienkpf.options import Kind, require
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition
from mpienkpf.state.schema import Schema

_BYTES_PER_ROW = 100
# Of the libraries. A node has them once, but --memory counts all that is resident.
_SHARED_BYTES = 56 * 10**6
_LEAST_PIECE, _MOST_PIECE = 2**23, 2**30


def _bytes(text: Any) -> int:
    found = re.fullmatch(r"([0-9]+\.?[0-9]*) ?([kmgt])(ib|b|)", str(text).strip().lower())
    require(found and float(found[1]) > 0)
    assert found
    return round(float(found[1]) * (1000 if found[3] == "b" else 1024) ** (1 + "kmgt".index(found[2])))


SIZE = Kind("a size with its unit, such as 400MB or 2GiB", _bytes, str)


@dataclass(frozen=True, eq=False)
class Budget:
    """``piece_bytes`` is None if the ensemble is kept in memory. ``room`` is for a piece of another one."""

    demands: list[memory.Demand]
    piece_bytes: int | None
    room: float

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        schema: Schema,
        settings: Settings,
        slabs: Slabs,
        table: Observations | None,
        allowed: int | None,
    ) -> "Budget":
        """Collective. Refuses a job that does not fit even in the smallest pieces."""
        ranks, rows, itemsize = slabs.ranks, schema.sets[0].sites.rows, ensemble.dtype.itemsize
        count, columns = (0, 0) if table is None else (table._total, _columns(ranks, schema, table))
        partition = Partition.of(schema, ensemble.members, slabs)
        shared = 0 if allowed is None else _SHARED_BYTES
        least = max(_LEAST_PIECE, row_bytes(partition, itemsize))

        def needed(partition: Partition, piece: int | None, share: float = 1, size: int = ranks.size) -> int:
            """In memory, or streamed in such pieces. On one of ``size`` ranks."""
            whole, used = state_bytes(partition, itemsize), int(share * count)
            total = shared + count * _BYTES_PER_ROW // size
            total += working_bytes(partition, settings, used, itemsize, min(whole, piece or 0))
            if piece is None:
                return total + memory.with_overhead(whole) + reordered_bytes(partition, itemsize)
            excerpt = excerpt_bytes(partition, settings, used, int(share * columns), itemsize)
            return total + excerpt + memory.with_overhead(0)

        def needed_with(size: int) -> int:
            """By the rank with the most rows, as if it were alone with its share of the observations."""
            alone = Partition.of(
                schema, ensemble.members, Slabs(Ranks(), np.array([0, math.ceil(rows / size)]))
            )
            return min(needed(alone, piece, 1.1 / size, size) for piece in (None, least))

        held = _demands(ranks, needed(partition, None), allowed)
        if (spare := _spare(held)) >= 0:
            return cls(held, None, least + spare / 3)
        smallest = needed(partition, least)
        fixed = memory.size(memory.with_overhead(0) + shared)
        less = f"analyse fewer observations or variables; a rank's libraries alone take {fixed}"
        memory.check_fit(streamed := _demands(ranks, smallest, allowed), rows, needed_with, "analysis", less)
        most = smallest + _spare(streamed)
        sizes = [int(least * 1.1**power) for power in range(int(math.log(_MOST_PIECE / least, 1.1)))] or [
            least
        ]
        fitting = bisect.bisect_right(sizes, most, key=lambda piece: needed(partition, piece))
        piece = min(ranks.allgather(sizes[max(fitting - 1, 0)]))
        return cls(_demands(ranks, needed(partition, piece), allowed), piece, piece)


def _demands(ranks: Ranks, needed: int, allowed: int | None) -> list[memory.Demand]:
    return memory.demands(ranks, needed, memory.Limit(math.inf if allowed is None else allowed, "--memory"))


def _spare(demands: list[memory.Demand]) -> float:
    """What every rank could take more."""
    shared = (
        (min(each.of_node.bytes for each in node) - sum(each.bytes for each in node)) / len(node)
        for node in memory.by_node(demands)
    )
    return min(*shared, *(own.of_rank.bytes - own.bytes for own in demands))


def _columns(ranks: Ranks, schema: Schema, table: Observations) -> int:
    """Collective. At how many places H may need whole columns."""
    if not (schema.derived or schema.verticals):
        return 0
    places = len(np.unique(table.coords @ np.array([1, 1j][: table.coords.shape[1]])))
    return sum(ranks.allgather(places)) if table._is_share else places
