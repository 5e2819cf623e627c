"""Refuses a job that cannot fit in memory, and says what it would need."""

import bisect
import math
import os
import resource
import socket
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.extents import TILE_BYTES
from mpienkpf.parallel.ranks import Ranks

if TYPE_CHECKING:
    from mpienkpf.experiments.footprint import Footprint

# What a rank's libraries take and do not share with the other ranks.
_LIBRARY_BYTES = 70 * 10**6
_MIB = 2**20
_SMALLER = "take fewer members or sites"


@dataclass(frozen=True, order=True)
class Limit:
    bytes: float
    source: str


@dataclass(frozen=True)
class Demand:
    """What a rank needs, and the limits on its node and on itself."""

    node: str
    bytes: int
    of_node: Limit
    of_rank: Limit


def with_overhead(state_bytes: int) -> int:
    """A rank's state, its libraries, and the tiles in which it reads and writes."""
    return state_bytes + _LIBRARY_BYTES + 4 * min(state_bytes, TILE_BYTES)


def size(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1) * 1.0005)) // 3, 0), 5)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def node_limit(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> Limit:
    physical = Limit(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "the node's memory")
    return min([physical, *_cgroup_limits(root), *_slurm_limits(environment)])


def _cgroup_limits(root: Path) -> Iterator[Limit]:
    """Of this process's group and all above it, in version 1 or 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / ("memory" if controllers else "")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            value = _text(mount / folder / ("memory.limit_in_bytes" if controllers else "memory.max")).strip()
            if value.isdecimal():
                yield Limit(int(value), "the limit of this job's cgroup")


def _slurm_limits(environment: Mapping[str, str]) -> Iterator[Limit]:
    """SLURM counts in MiB, and takes 0 for all there is."""
    per_node, per_cpu, cpus = (
        int(value) if (value := environment.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if per_node:
        yield Limit(per_node * _MIB, "SLURM's --mem")
    if per_cpu and cpus:
        yield Limit(per_cpu * cpus * _MIB, "SLURM's --mem-per-cpu")


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _rank_limit() -> Limit:
    limits = [
        Limit(soft, f"ulimit {flag}")
        for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d"))
        if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]
    return min(limits, default=Limit(math.inf, ""))


def demands(ranks: Ranks, needed: int, *asked: Limit) -> list[Demand]:
    """Collective. The user may have ``asked`` for a lower limit on each rank."""
    return ranks.allgather(Demand(socket.gethostname(), needed, node_limit(), min([_rank_limit(), *asked])))


def by_node(all_ranks: list[Demand]) -> list[list[Demand]]:
    nodes: dict[str, list[Demand]] = {}
    for demand in all_ranks:
        nodes.setdefault(demand.node, []).append(demand)
    return list(nodes.values())


def fullest_node(all_ranks: list[Demand]) -> tuple[int, Limit]:
    """The bytes that its ranks need together, and its limit."""
    loads = [(sum(d.bytes for d in node), min(d.of_node for d in node)) for node in by_node(all_ranks)]
    return max(loads, key=lambda load: load[0] / load[1].bytes)


def check_run(ranks: Ranks, footprint: "Footprint") -> None:
    """Collective."""

    def needed_with(count: int) -> int:
        return footprint.bytes(count) + _LIBRARY_BYTES

    check_fit(demands(ranks, needed_with(ranks.size)), footprint.rows, needed_with, "run")


class WholeRuns:
    """For a sweep, in which a rank does a run alone. ``admit`` sees this rank's share of the cases."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._limit, self._largest = ranks, min(node_limit(), _rank_limit()), 0

    def admit(self, footprint: "Footprint") -> None:
        self._largest = max(self._largest, needed := footprint.bytes(1) + _LIBRARY_BYTES)
        if needed > self._limit.bytes:
            raise InputError(
                f"A run needs about {size(needed)} on one rank, and {self._limit.source} is "
                f"{size(self._limit.bytes)}. Use `run`, which spreads it over nodes, or ask for more memory, "
                f"or {_SMALLER}."
            )

    def check(self, runs: int) -> None:
        """Collective. The largest case is done first, on as many ranks as there are runs of it."""
        largest = max(self._ranks.allgather(self._largest))
        load, limit = fullest_node(demands(self._ranks, largest)[: max(runs, 1)])
        if load > limit.bytes:
            raise InputError(
                f"A run needs about {size(largest)}, which makes {size(load)} on a node, and {limit.source} "
                f"is {size(limit.bytes)}. Use at most {_some(int(limit.bytes // largest), 'rank')} on a node."
            )


def check_fit(
    all_ranks: list[Demand],
    rows: int,
    needed_with: Callable[[int], int],
    work: str = "analysis",
    smaller: str = _SMALLER,
) -> None:
    """``needed_with(n)`` is what a rank would need if n ranks shared the rows evenly."""
    load, limit = fullest_node(all_ranks)
    tightest = max(all_ranks, key=lambda demand: demand.bytes / demand.of_rank.bytes)
    own = tightest.of_rank
    if load > limit.bytes:
        problem = (
            f"This {work} needs about {size(load)} on a node, and {limit.source} is {size(limit.bytes)}."
        )
    elif tightest.bytes > own.bytes:
        problem = f"A rank needs about {size(tightest.bytes)}, and {own.source} allows {size(own.bytes)}."
    else:
        return
    otherwise = f"for more memory, or {smaller}."
    smallest = needed_with(rows)
    if smallest > min(limit.bytes, own.bytes):
        raise InputError(f"{problem} With only one row a rank still needs {size(smallest)}. Ask {otherwise}")
    nodes = len({demand.node for demand in all_ranks})
    each = math.ceil(len(all_ranks) / nodes)
    if load <= limit.bytes:
        wanted = max(_least(lambda count: needed_with(count) <= own.bytes, rows), len(all_ranks) + 1)
        raise InputError(f"{problem} Use at least {wanted} ranks, or ask {otherwise}")
    # As many ranks on a node as now, if their fixed costs leave half of it for the ensemble.
    fewer = max(1, min(each, int(limit.bytes / 2 // smallest)))
    wanted = _least(lambda count: needed_with(count * fewer) <= min(limit.bytes / fewer, own.bytes), rows)
    wanted = max(wanted, nodes + (fewer == each))
    raise InputError(
        f"{problem} Use at least {_some(wanted, 'such node')} with {_some(fewer, 'rank')} on each, or ask "
        + otherwise
    )


def _least(enough: Callable[[int], bool], most: int) -> int:
    return 1 + bisect.bisect_left(range(1, most + 1), True, key=enough)


def _some(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
