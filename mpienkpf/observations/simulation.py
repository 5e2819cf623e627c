"""The part of H that is computed: derived quantities, and observations among levels that are a field.

Values and the vertical coordinate are first interpolated along each level, on their own sites. That gives
each member a profile at the observation, in which the observation's level is then found.
"""

import math
from collections.abc import Iterator

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import Bracket
from mpienkpf.geometry.sites import CORNERS, Stencil
from mpienkpf.kernels.functions import log
from mpienkpf.observations import vectors
from mpienkpf.observations.arrivals import Arrivals
from mpienkpf.observations.interpolation import MOSTLY
from mpienkpf.observations.levels import Tolerance, along_axis, among_levels, level_names, within_site
from mpienkpf.observations.status import Status, reject
from mpienkpf.state.expressions import VECTORS
from mpienkpf.state.fields import Fields
from mpienkpf.state.heights import Heights
from mpienkpf.state.labelled import MEMBER, SITE, Labelled, evaluate, total
from mpienkpf.state.layout import Axis
from mpienkpf.state.profiles import Within, coordinate_profiles, flat_axes, restaggered, surface_of, wet_sums
from mpienkpf.state.schema import QUANTITIES, Observable, Schema, Term, Vertical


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
        for at, kind, batch in self._batches(rows, lenient):
            values[at], status[at] = batch.value_of(self._observables[kind]), batch.status
            level[at] = level[at] if batch.level is None else batch.level
        values[status != Status.USED] = np.nan
        return values, status, level

    def heights(self, rows: Arrivals, heights: Heights) -> np.ndarray:
        """Of rows that give their level in another coordinate, or lie at the surface."""
        found = np.empty(len(rows))
        for at, kind, batch in self._batches(rows, lenient=True):
            axes = self._observables[kind].axes if kind < len(self._observables) else [heights.main]
            found[at] = batch.height_in(
                heights, next((axis for axis in axes if axis.name in heights.axes), None)
            )
        return heights.measured(found)

    def _batches(self, rows: Arrivals, lenient: bool) -> Iterator[tuple[np.ndarray, int, "_Batch"]]:
        """Rows of one kind and one vertical coordinate. Neighbours go together, as they share their sites."""
        partition, codes = self._fields.partition, len(QUANTITIES) + 1
        group = np.minimum(rows.kind, len(self._observables)) * codes + rows.by
        for code in sorted(set().union(*partition.ranks.allgather(set(np.unique(group).tolist())))):
            own, (kind, by) = np.flatnonzero(group == code), divmod(code, codes)
            number = self._observables[kind].number if kind < len(self._observables) else 0
            own = own[np.argsort(partition.domains[number].sites.turns(rows.sites[own, 0]))]
            for run in self._fields.runs(len(own), CORNERS):
                quantity = ["", *QUANTITIES][by]
                yield (
                    own[run],
                    kind,
                    _Batch(self._fields, rows.take(own[run]), number, quantity, self._tolerance, lenient),
                )


class _Batch:
    """Rows on the set ``number``, whose level is given as this ``quantity``, or else as the model's."""

    def __init__(
        self, fields: Fields, rows: Arrivals, number: int, quantity: str, tolerance: Tolerance, lenient: bool
    ) -> None:
        self._fields, self._schema, self._rows, self._quantity = fields, fields.schema, rows, quantity
        self._tolerance, self._lenient = tolerance, lenient
        self._levels = dict(zip(level_names(self._schema), rows.levels.T, strict=True))
        everywhere = np.ones(len(rows), bool)
        self._stencils: dict[int | None, Stencil] = {
            number: Stencil(rows.sites, rows.shares, everywhere),
            None: Stencil.on(np.zeros(len(rows), np.int64), everywhere),
        }
        self._brackets: dict[str, Bracket] = {}
        self.status = np.zeros(len(rows), np.int8)
        self.level: np.ndarray | None = None

    def value_of(self, observable: Observable) -> np.ndarray:
        parts = {}
        for key, terms in observable.parts.items():
            head = key.split()[0]
            values = self._component(head, terms) if head in VECTORS else self._interpolated(terms[0])
            parts[key] = Labelled(values, (SITE, MEMBER))
        return evaluate(observable.outer, parts.__getitem__, {}).arranged((SITE, MEMBER)).values

    def height_in(self, heights: Heights, axis: Axis | None) -> np.ndarray:
        members = self._fields.partition.members
        if axis is None:
            return surface_of(
                total(self._coordinate(heights.fields[heights.main.name]), 2) / members, heights.quantity
            )
        if axis.name in heights.fields:
            profiles = restaggered(
                self._coordinate(heights.fields[axis.name]), len(axis.values), heights.quantity == "pressure"
            )
        else:
            profiles = np.broadcast_to(
                (axis.values * heights.scale(axis))[:, None], (len(self._rows), len(axis.values), 1)
            )
        return total(self._picked(profiles, axis), 1) / members

    def _stencil(self, number: int | None) -> Stencil:
        """Beyond a set's edge, it is that of the nearest sites."""
        if number not in self._stencils:
            sites = self._schema.sets[number or 0].sites
            stencil = self._stencils[number] = sites.locate(self._rows.coords)
            if len(outside := np.flatnonzero(~stencil.inside)):
                stencil.sites[outside], stencil.weights[outside], _ = sites.around(self._rows.points[outside])
        return self._stencils[number]

    def _within(self, term: Term) -> Within:
        return within_site(flat_axes(term), self._levels, np.ones(len(self._rows), bool), self._tolerance)[1:]

    def _interpolated(
        self, term: Term, stencil: Stencil | None = None, factors: np.ndarray | None = None
    ) -> np.ndarray:
        stencil = stencil or self._stencil(term.number)
        reject(self.status, ~stencil.inside, Status.OUTSIDE_GRID)
        sums, wet = wet_sums(self._fields, term, stencil, self._within(term), factors=factors)
        reject(self.status, (wet[..., 0] <= MOSTLY).all(axis=1), Status.MASKED)
        sums, wet = self._picked(sums, term.vertical), self._picked(wet, term.vertical)
        reject(self.status, (wet <= MOSTLY).any(axis=1), Status.MASKED)
        with np.errstate(all="ignore"):
            return sums / wet

    def _component(self, head: str, terms: tuple[Term, ...]) -> np.ndarray:
        sets, rows = [self._schema.sets[term.number or 0] for term in terms], self._rows
        if head.endswith("normal"):
            sites, (angle, terms) = sets[0].sites, (terms[1], terms[:1])
            stencils = [vectors.edges_around(sites, rows.points)]
            ids = stencils[0].sites.ravel()
            angles = self._fields.fetch(angle, angle.axes, ids)[0]
            directions = [
                vectors.normals(sites, ids, angles.reshape(len(ids), math.prod(angles.shape[1:]))[:, 0])
            ]
        else:
            stencils = [self._stencil(term.number) for term in terms]
            along = sets[0].x_axis, -3 - sets[1].x_axis
            directions = [
                each.sites.direction(at.sites.ravel(), axis)
                for each, at, axis in zip(sets, stencils, along, strict=True)
            ]
        factors = vectors.factors(
            self._schema.space.geographic(rows.coords),
            [own.reshape(*at.sites.shape, 3) for own, at in zip(directions, stencils, strict=True)],
            [stencil.weights for stencil in stencils],
            head.startswith("north"),
        )
        return total(
            np.array([self._interpolated(*each) for each in zip(terms, stencils, factors, strict=True)]), 0
        )

    def _coordinate(self, vertical: Vertical) -> np.ndarray:
        term = self._schema.term(vertical.expression)
        return coordinate_profiles(self._fields, term, self._stencil(term.number), self._within(term))

    def _picked(self, profiles: np.ndarray, axis: Axis | None) -> np.ndarray:
        """(n, member): the profiles at the observations' levels."""
        profiles = np.broadcast_to(profiles, (*profiles.shape[:2], self._fields.partition.members))
        if axis is None or len(axis.values) == 1:
            return profiles[:, 0]
        if axis.name not in self._brackets:
            self._brackets[axis.name] = self._bracket(axis)
        lower, upper, share, _ = self._brackets[axis.name]
        first, second = (np.take_along_axis(profiles, at[:, None], axis=1)[:, 0] for at in (lower, upper))
        with np.errstate(invalid="ignore"):
            return (1 - share) * first + share * second

    def _bracket(self, axis: Axis) -> Bracket:
        vertical = self._schema.vertical_for(axis, self._quantity)
        if vertical is None:
            found = Bracket(
                *(part[:, None] for part in along_axis(axis, self._levels[axis.name], self._tolerance))
            )
        else:
            where, is_pressure = self._levels[f" {self._quantity}"], self._quantity == "pressure"
            profiles = restaggered(self._coordinate(vertical), len(axis.values), is_pressure)
            reject(self.status, np.isnan(profiles).all(axis=(1, 2)), Status.MASKED)
            slack = np.inf if self._lenient else self._tolerance.in_quantity(self._quantity)
            found = among_levels(profiles, where, np.full(len(where), slack))
            reject(self.status, ~found.inside.all(axis=1), Status.OUTSIDE_LEVELS)
            if is_pressure:
                first, second = (np.take_along_axis(profiles, at[:, None], axis=1)[:, 0] for at in found[:2])
                with np.errstate(all="ignore"):
                    share = log(where[:, None] / first) / log(second / first)
                found = found._replace(share=np.where(found.share > 0, share, 0.0))
        if self.level is None:
            self.level = np.where(found.share[:, 0] > 0.5, found.upper[:, 0], found.lower[:, 0])
        return found
