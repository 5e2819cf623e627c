"""The analysis as a Python call."""

import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.api.packing import describe, pack, unpack
from mpienkpf.api.series import checked_cycle, checked_inflation
from mpienkpf.assimilation.steps import Assimilation
from mpienkpf.assimilation.tuning.search import tune
from mpienkpf.assimilation.tuning.wishes import Wishes
from mpienkpf.errors import InputError
from mpienkpf.filters.draws import Draws
from mpienkpf.geometry.grid import Grid, sites_of
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain, Partition, State
from mpienkpf.state.layout import Layout
from mpienkpf.state.transfer import Transfer

Forecast = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class Result:
    """What an analysis gives. With a communicator, the fields on the grid are this rank's slab.

    ensemble: the analysis, shaped and typed like the forecast.
    gamma, ess: on the grid, NaN where no observation acted. ess is a share of the members.
    status: for each observation, 0 if it was used.
    inflation: the factor on the grid that ``inflation="adaptive"`` has learnt; otherwise None.
    """

    ensemble: Any
    gamma: np.ndarray
    ess: np.ndarray
    status: np.ndarray
    inflation: np.ndarray | None


class Analyser:
    """Analyses on one grid, cycle after cycle. It takes the arguments of ``analyse``.

    It reuses its plan while the observations stay in their places, and remembers the adaptive inflation.
    """

    def __init__(
        self, grid: Grid, comm: Any = None, levels: ArrayLike | None = None, **settings: Any
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError(
                f"grid must be a Grid, such as Grid.regular((40,)); got a {type(grid).__name__}."
            )
        self._grid, self._levels, self._settings = grid, levels, (wishes := Wishes.of(settings)).settled()
        self._wishes = wishes if wishes.open else None
        self._ranks = Ranks(None if comm is None else _private(comm))
        self._shapes: object = None
        self._inflation: np.ndarray | None = None
        self._cycle = 0

    def analyse(
        self,
        forecast: Forecast,
        obs: Observations,
        *,
        cycle: int | None = None,
        draws: Draws | None = None,
        previous_inflation: ArrayLike | None = None,
    ) -> Result:
        """``cycle`` keys the random draws. By default it starts at 0 and counts the calls."""
        with self._ranks.together():
            arrays, layout = describe(forecast, self._grid, self._levels, whole=self._ranks.size == 1)
            members, rows = len(arrays[0]), arrays[0].shape[-len(self._grid.shape)]
            self._check(obs, members, draws)
            cycle = self._cycle if cycle is None else checked_cycle(cycle)
            if previous_inflation is not None:
                self._inflation = checked_inflation(
                    previous_inflation, self._settings, (rows, *self._grid.shape[1:])
                )
        variables = [(variable.name, variable.shape) for variable in layout.variables]
        shapes = self._ranks.allgather((rows, (members, variables, len(obs))))
        _check_agreement(shapes, self._grid)
        if self._ranks.size > 1:
            _check_same_table(self._ranks.allgather(_checksums(obs)))
        if (now := ([count for count, _ in shapes], members, variables)) != self._shapes:
            self._share_out(np.cumsum([0, *now[0]]), layout, members)
            if previous_inflation is None:
                self._inflation = None
            self._shapes = now
        domain, transfer = self._domain, self._transfer
        state = pack(arrays, domain, transfer)
        earlier = None
        if self._settings.inflation == "adaptive":  # all ranks must take part, even one that was given none
            held = np.ones(len(transfer.ids)) if self._inflation is None else self._inflation.ravel()
            earlier = [transfer.in_slab(held)]
        if self._wishes is not None:
            self._choose(self._wishes, State([state]), obs, cycle)
        report = self._assimilation.run(
            State([state]), obs, cycle=cycle, draws=draws, inflation=earlier, verified=False
        )
        for warning in report.warnings if self._ranks.rank == 0 else []:
            warnings.warn(warning, stacklevel=2)

        def on_grid(fields: list[np.ndarray]) -> np.ndarray:
            return transfer.from_slab(fields[0]).reshape(rows, *self._grid.shape[1:])

        self._inflation = None if report.inflation is None else on_grid(report.inflation)
        self._cycle = cycle + 1
        return Result(
            unpack(transfer.from_slab(state), forecast, arrays, domain),
            on_grid(report.gamma),
            on_grid(report.ess),
            np.concatenate(self._ranks.allgather(report.status)),
            None if self._inflation is None else self._inflation.copy(),
        )

    def _choose(self, wishes: Wishes, state: State, obs: Observations, cycle: int) -> None:
        """The settings that are auto, once."""
        partition = Partition.single(self._domain)
        tuning = tune(wishes, partition, state, obs, cycle)
        self._settings, self._wishes = tuning.settings, None
        self._assimilation = Assimilation(partition, self._settings)
        for warning in tuning.warnings if self._ranks.rank == 0 else []:
            warnings.warn(warning, stacklevel=3)

    def _share_out(self, edges: np.ndarray, layout: Layout, members: int) -> None:
        """Each rank owns as many sites as it was given; on a structured grid, the very ones."""
        self._domain = Domain(sites_of(self._grid), layout, members, Slabs(self._ranks, edges))
        self._assimilation = Assimilation(Partition.single(self._domain), self._settings)
        self._transfer = Transfer(self._domain)

    def _check(self, obs: Observations, members: int, draws: Draws | None) -> None:
        if not isinstance(obs, Observations):
            raise InputError(f"obs must be an Observations; got a {type(obs).__name__}.")
        if draws is not None:
            if self._settings.method == "letkf":
                raise InputError("letkf draws no random numbers, and would ignore draws. Drop them.")
            draws._check(len(obs), members)


def analyse(
    forecast: Forecast,
    obs: Observations,
    grid: Grid,
    *,
    comm: Any = None,
    draws: Draws | None = None,
    levels: ArrayLike | None = None,
    cycle: int = 0,
    previous_inflation: ArrayLike | None = None,
    **settings: Any,
) -> Result:
    """Assimilate observations into an ensemble, which is left unchanged.

    forecast: (member, *grid) or (member, level, *grid), or a dict of such arrays. NaN marks a missing cell.
    comm: an mpi4py communicator. Each rank then passes its own rows, in rank order, and all observations.
    draws: random numbers to use in place of the seeded ones.
    levels: the vertical coordinate; by default 0, 1, 2...
    cycle: keys the random draws, with the seed. Give each analysis of a series its own.
    previous_inflation: the last result's ``inflation``, for ``inflation="adaptive"`` to go on from.
    settings: the flags of the command line, such as ``method="lenkf", radius="800km"``.
    """
    analyser = Analyser(grid, comm, levels, **settings)
    return analyser.analyse(forecast, obs, cycle=cycle, draws=draws, previous_inflation=previous_inflation)


_KEY: list[int] = []


def _private(comm: Any) -> Any:
    """A duplicate, made once and freed with the original, so that our messages never meet the caller's."""
    if not _KEY:
        _KEY.append(type(comm).Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free()))
    if comm.Get_attr(_KEY[0]) is None:
        comm.Set_attr(_KEY[0], comm.Dup())
    return comm.Get_attr(_KEY[0])


def _checksums(obs: Observations) -> dict[str, int]:
    """Of each column but the simulated values, of which a rank needs only some."""
    numbers = {"coords": obs.coords, "value": obs.value, "error": obs.error, "held_out": obs.held_out}
    sums = {
        name: zlib.crc32(np.where(np.isnan(column), np.nan, column + 0.0).tobytes())
        for name, column in (obs.levels | numbers).items()
    }
    names = [] if obs.variable is None else obs.variable.tolist()
    return sums | {"variable": zlib.crc32("\0".join(names).encode(errors="replace"))}


def _check_same_table(checksums: list[dict[str, int]]) -> None:
    for rank, theirs in enumerate(checksums):
        if differing := sorted({name for name, _ in theirs.items() ^ checksums[0].items()}):
            raise InputError(
                f"The observations of rank {rank} differ from those of rank 0 in {', '.join(differing)}. "
                "Give every rank all observations, also those outside its slab, as with comm.bcast."
            )


def _check_agreement(shapes: list[tuple[int, Any]], grid: Grid) -> None:
    for rank, (_, theirs) in enumerate(shapes):
        if theirs != shapes[0][1]:
            raise InputError(
                "All ranks must pass the same members, variables and observations. As (members, variables, "
                f"observations), rank 0 has {shapes[0][1]} and rank {rank} has {theirs}."
            )
    if (total := sum(rows for rows, _ in shapes)) != grid.shape[0]:
        raise InputError(
            f"The ranks' slabs have {total} rows in all, but the grid has {grid.shape[0]}. Give each rank "
            "the whole grid and only its own rows of the forecast, without halos."
        )
