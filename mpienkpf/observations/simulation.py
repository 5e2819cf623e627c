"""The part of H that is computed: derived quantities, and observations among levels that are a field."""

from collections.abc import Iterator

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.sites import CORNERS
from mpienkpf.observations import vectors
from mpienkpf.observations.arrivals import Arrivals
from mpienkpf.observations.batch import Batch
from mpienkpf.observations.levels import Tolerance
from mpienkpf.observations.status import Status
from mpienkpf.state.expressions import VECTORS
from mpienkpf.state.fields import Fields
from mpienkpf.state.heights import Heights
from mpienkpf.state.schema import QUANTITIES, Observable, Schema


def check_vectors(schema: Schema, name: str) -> None:
    """Refuse a derived quantity whose directions cannot be known."""
    for key, terms in schema.observables[name].parts.items():
        for term in terms if key.split()[0] in VECTORS else ():
            try:
                vectors.check_directions(schema.sets[term.number or 0].sites, "normal" in key)
            except InputError as problem:
                raise InputError(f"The derived quantity {name}: {problem}") from None


class Simulator:
    """Every method is collective."""

    def __init__(self, fields: Fields, tolerance: Tolerance) -> None:
        self._fields, self._tolerance = fields, tolerance
        self._observables = list(fields.schema.observables.values())

    def simulate(self, rows: Arrivals, *, lenient: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members' values, the status and the nearest level. ``lenient`` admits rows beyond the ends."""
        values = np.empty((len(rows), self._fields.partition.members))
        status, level = np.zeros(len(rows), np.int8), rows.level.copy()
        for at, observable, batch in self._batches(rows, self._observables, lenient):
            values[at] = batch.value_of(observable)
            status[at] = batch.status
            level[at] += batch.cells_above_first(observable)
        values[status != Status.USED] = np.nan
        return values, status, level

    def heights(self, rows: Arrivals, heights: Heights) -> np.ndarray:
        """Of rows that give their level in another coordinate, or lie at the surface."""
        found, observables = np.empty(len(rows)), [*self._observables, Observable.along(heights.main)]
        for at, observable, batch in self._batches(rows, observables, lenient=True):
            found[at] = batch.height_in(heights, heights.axis_among(observable.axes))
        return heights.measured(found)

    def _batches(
        self, rows: Arrivals, observables: list[Observable], lenient: bool
    ) -> Iterator[tuple[np.ndarray, Observable, Batch]]:
        """Rows of one kind and one vertical coordinate. The last observable stands for all higher kinds.

        All ranks go through the same batches, even empty ones, as others need their sites.
        """
        partition, quantities = self._fields.partition, ["", *QUANTITIES]
        group = np.minimum(rows.kind, len(observables) - 1) * len(quantities) + rows.by
        for code in np.unique(np.concatenate(partition.ranks.allgather(np.unique(group)))).tolist():
            kind, by = divmod(code, len(quantities))
            observable, own = observables[kind], np.flatnonzero(group == code)
            # Neighbours go together, as they share their sites.
            own = own[np.argsort(partition.domains[observable.number].sites.turns(rows.sites[own, 0]))]
            for run in self._fields.runs(len(own), CORNERS):
                part = rows.take(own[run])
                batch = Batch(self._fields, part, observable.number, quantities[by], self._tolerance, lenient)
                yield own[run], observable, batch
