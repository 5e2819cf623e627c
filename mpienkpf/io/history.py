"""H from a model's output at the observations' own times, for an update that goes to other files."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpienkpf.assimilation.excerpt import Excerpt
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup, needed_for
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.composition import Understanding
from mpienkpf.io.forecast.decoding import Decoded, Scratch
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.stream import Stream
from mpienkpf.io.forecast.survey import open_ensemble
from mpienkpf.io.forecast.view import Opener
from mpienkpf.io.reading.sources import open_source
from mpienkpf.observations.intake import Intake
from mpienkpf.observations.observer import Observer
from mpienkpf.observations.status import Status, reject
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition
from mpienkpf.state.fields import Fields


class History:
    """Collective, as are its methods. Tables are read against its ``ensemble``, with all its times."""

    decoded: Decoded  # once it has been read

    def __init__(
        self,
        paths: Sequence[str | Path],
        forecast: Ensemble,
        choices: Choices,
        settings: Settings,
        ranks: Ranks,
        opener: Opener = open_source,
    ) -> None:
        self._paths, self._ranks, self._opener, self._settings = paths, ranks, opener, settings
        self._choices, self._forecast = replace(choices, time=(), variables=()), forecast.understanding
        self.ensemble = self._opened(self._choices)
        if self.ensemble.members != forecast.members:
            raise InputError(
                f"--history has {self.ensemble.members} members, but the forecast has {forecast.members}. "
                "Give the same members, in the same order."
            )
        ours, theirs = self.ensemble.labels, forecast.labels
        if ours is not None and theirs is not None and set(ours) == set(theirs) and (ours != theirs).any():
            raise InputError("--history has the forecast's members in another order. Give both in one order.")
        spaces = [each.understanding.schema.space for each in (self.ensemble, forecast)]
        if (
            len(
                {
                    (each.spherical, each.ndim, each.metres, str(each.projection and each.projection.attrs))
                    for each in spaces
                }
            )
            > 1
        ):
            raise InputError(
                "--history has other kinds of horizontal coordinates than the forecast. Give files of one "
                "model, or latitude and longitude for both by --grid."
            )

    def simulated(
        self, table: Observations, piece_bytes: float = math.inf, scratch: Scratch | None = None
    ) -> Observations:
        """The table with the members' simulated values, and its levels in the forecast's terms.

        The other two are for ``Stream``.
        """
        whole = self.ensemble.understanding.schema
        observed = [name for name in table._variables() if name in whole.observables]
        ensemble = self._holding(observed)
        found = ensemble.understanding
        angles = tuple(
            each for each in self._settings.transform if each.kind == "angle" and each.name in found.fields
        )
        settings = replace(self._settings, vertical_radius=None, log_pressure=False, transform=angles)
        schema = needed_for(found.schema, settings, table)
        setup = Setup.of(
            Partition.of(schema, found.members, Slabs.even(self._ranks, schema.sets[0].sites.rows)), settings
        )
        intake = Intake.of(setup.partition, table, None, setup.tolerance)
        excerpt = Excerpt(setup, intake)
        stream = Stream(
            ensemble, Holdings(found, setup.partition, ensemble.extent), piece_bytes, scratch=scratch
        )
        for piece in stream:
            excerpt.add(piece)
        stream.decoded.discard()
        self.decoded = stream.decoded
        observer = Observer(Fields(setup.partition, excerpt.state), intake, None, setup.tolerance)
        reject(observer.status, ~np.isfinite(observer.forecast).all(axis=1), Status.MASKED)
        status, *members = intake.in_table_order(observer.home.row, observer.status, *observer.forecast.T)
        rows, result = intake.shares.owned, translated(table, self.ensemble.understanding, self._forecast)
        result._status = table._status.copy()
        part = table._part(rows)
        result._status[part] = status
        result.simulated = _Share(np.column_stack(members), part.start, (len(table), found.members))
        return result

    def _opened(self, choices: Choices) -> Ensemble:
        try:
            return open_ensemble(self._paths, choices, self._ranks, self._settings.is_metric, self._opener)
        except InputError as problem:
            raise InputError(f"--history: {problem}") from None

    def _holding(self, observed: list[str]) -> Ensemble:
        """Only the variables that are observed are read."""
        schema = self.ensemble.understanding.schema
        terms = (term for name in observed for term in schema.observables[name].terms)
        used = {name for term in terms for name in term.expression.names}
        names = tuple(name for name in schema.names if name in used) or tuple(schema.names[:1])
        return (
            self.ensemble
            if len(names) == len(schema.names)
            else self._opened(replace(self._choices, variables=names))
        )


def translated(table: Observations, history: Understanding, forecast: Understanding) -> Observations:
    """A row's time no longer matters, and its level serves only to localise."""
    result, axes = copy.copy(table), history.schema.axes
    result.levels = {name: own for name, own in table.levels.items() if axes[name].kind != "time"}
    times = {name: own for name, own in table.levels.items() if axes[name].kind == "time"}
    result._vertical, result._stamp = (
        dict(table._vertical),
        sum(map(np.nan_to_num, times.values()), table._stamp),
    )
    result._times = {name: (own, history.attrs[name]) for name, own in times.items()}
    for name, own in list(result.levels.items()):
        axis, theirs = axes[name], forecast.schema.axes.get(name)
        if axis.quantity:
            result._vertical[axis.quantity] = np.where(
                np.isnan(own), result._vertical.get(axis.quantity, np.nan), own * axis.scale
            )
        if (
            theirs is None
            or (axis.quantity, axis.scale) != (theirs.quantity, theirs.scale)
            or not (axis.quantity or np.array_equal(axis.values, theirs.values))
        ):
            del result.levels[name]
    for name, axis in forecast.schema.axes.items():
        if axis.quantity in result._vertical and name not in result.levels:
            result.levels[name] = result._vertical[axis.quantity] / axis.scale
    fields = {each.quantity for each in forecast.schema.verticals}
    result._vertical = {quantity: own for quantity, own in result._vertical.items() if quantity in fields}
    if table.variable is not None:
        result.variable, renamed = table.variable, {}
        for standard, name in history.aliases.items():
            if name not in forecast.schema.observables and standard in (
                *forecast.aliases,
                *forecast.schema.derived,
            ):
                other = forecast.aliases.get(standard, standard)
                result.variable = np.where(table.variable == name, other, result.variable)
                renamed[name] = other
        result._names = sorted({renamed.get(name, name) for name in table._names})
    if [each.sites.count for each in history.schema.sets] != [
        each.sites.count for each in forecast.schema.sets
    ]:
        result._site = np.broadcast_to(np.int64(-1), len(table))
    return result


@dataclass(frozen=True, eq=False)
class _Share:
    """The simulated values of this rank's rows, which start at ``first``."""

    values: np.ndarray
    first: int
    shape: tuple[int, int]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.values[rows - self.first]
