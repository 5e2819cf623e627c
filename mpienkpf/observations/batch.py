"""Computes H for some observations of one kind.

Values and the vertical coordinate are first interpolated along each level, on their own sites. That gives
each member a profile at the observation, in which the observation's level is then found.
"""

import math

import numpy as np

from mpienkpf.geometry.bracket import Bracket
from mpienkpf.geometry.sites import Stencil
from mpienkpf.observations import vectors
from mpienkpf.observations.arrivals import Arrivals
from mpienkpf.observations.interpolation import MOSTLY
from mpienkpf.observations.levels import (
    Tolerance,
    along_axis,
    among_levels,
    level_names,
    on_levels,
    within_site,
)
from mpienkpf.observations.status import Status, reject
from mpienkpf.state.expressions import VECTORS
from mpienkpf.state.fields import Fields
from mpienkpf.state.heights import Heights
from mpienkpf.state.labelled import MEMBER, SITE, Labelled, evaluate, total
from mpienkpf.state.layout import Axis
from mpienkpf.state.profiles import Within, coordinate_profiles, flat_axes, restaggered, surface_of, wet_sums
from mpienkpf.state.schema import Observable, Term, Vertical

_ALL = 1 - 1e-9


class Batch:
    """Rows on the set ``number``, whose level is given as this ``quantity``, or else as the model's.

    Whatever interpolates is collective, and notes in ``status`` the rows for which it fails.
    """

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

    def value_of(self, observable: Observable) -> np.ndarray:
        """(n, member)"""
        parts = {
            key: Labelled(self._part(key.split()[0], terms), (SITE, MEMBER))
            for key, terms in observable.parts.items()
        }
        return evaluate(observable.outer, parts.__getitem__, {}).arranged((SITE, MEMBER)).values

    def cells_above_first(self, observable: Observable) -> np.ndarray:
        """After ``value_of``: how many cells of a site the nearest true level lies beyond the first."""
        cells = np.zeros(len(self._rows))
        for axis in observable.axes:
            cells *= len(axis.values)
            if self._quantity and (found := self._brackets.get(axis.name)):
                cells += np.where(found.share > 0.5, found.upper, found.lower)[:, 0]
        return cells

    def height_in(self, heights: Heights, axis: Axis | None) -> np.ndarray:
        """The members' mean, on the levels of this axis or else at the surface."""
        members = self._fields.partition.members
        if axis is None:
            mean = total(self._coordinate(heights.fields[heights.main.name]), 2) / members
            return surface_of(mean, heights.quantity)
        if axis.name in heights.fields:
            profiles = self._coordinate_on(axis, heights.fields[axis.name])
        else:
            profiles = np.tile((axis.values * heights.scale(axis))[:, None], (len(self._rows), 1, 1))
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
        self, term: Term, stencil: Stencil, factors: np.ndarray | None = None, least: float = MOSTLY
    ) -> np.ndarray:
        """(n, member). The wet corners must have more than the ``least`` share of the weight."""
        reject(self.status, ~stencil.inside, Status.OUTSIDE_GRID)
        sums, wet = wet_sums(self._fields, term, stencil, self._within(term), factors=factors)
        reject(self.status, (wet[..., 0] <= least).all(axis=1), Status.MASKED)
        sums, wet = self._picked(sums, term.vertical), self._picked(wet, term.vertical)
        reject(self.status, (wet <= least).any(axis=1), Status.MASKED)
        with np.errstate(all="ignore"):
            return sums / wet

    def _part(self, head: str, terms: tuple[Term, ...]) -> np.ndarray:
        if head not in VECTORS:
            return self._interpolated(terms[0], self._stencil(terms[0].number))
        from_grid = self._from_normals if head.endswith("normal") else self._from_axes
        return from_grid(*terms, northward=head.startswith("north"))

    def _from_axes(self, along_x: Term, along_y: Term, *, northward: bool) -> np.ndarray:
        x_set, y_set = (self._schema.sets[term.number or 0] for term in (along_x, along_y))
        x, y = self._stencil(along_x.number), self._stencil(along_y.number)
        directions = [
            x_set.sites.direction(x.sites.ravel(), x_set.x_axis),
            y_set.sites.direction(y.sites.ravel(), -3 - y_set.x_axis),
        ]
        on_x, on_y = self._factors([x, y], directions, northward)
        return self._interpolated(along_x, x, on_x) + self._interpolated(along_y, y, on_y)

    def _from_normals(self, across: Term, angle: Term, *, northward: bool) -> np.ndarray:
        """No edge may be dry: the others point elsewhere, and cannot stand in for it."""
        sites = self._schema.sets[across.number or 0].sites
        edges = vectors.edges_around(sites, self._rows.points)
        ids = edges.sites.ravel()
        angles = self._fields.fetch(angle, angle.axes, ids)[0].astype(np.float64)
        normals = vectors.normals(sites, ids, angles.reshape(len(ids), math.prod(angles.shape[1:]))[:, 0])
        return self._interpolated(across, edges, self._factors([edges], [normals], northward)[0], _ALL)

    def _factors(
        self, stencils: list[Stencil], directions: list[np.ndarray], north: bool
    ) -> list[np.ndarray]:
        return vectors.factors(
            self._schema.space.geographic(self._rows.coords),
            [own.reshape(*at.sites.shape, 3) for own, at in zip(directions, stencils, strict=True)],
            [stencil.weights for stencil in stencils],
            north,
        )

    def _coordinate_on(self, axis: Axis, vertical: Vertical) -> np.ndarray:
        return restaggered(self._coordinate(vertical), len(axis.values), vertical.quantity == "pressure")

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
        with np.errstate(invalid="ignore"):
            return (1 - share) * on_levels(profiles, lower) + share * on_levels(profiles, upper)

    def _bracket(self, axis: Axis) -> Bracket:
        """Its arrays are (n, member), or (n, 1) for the model's own levels."""
        vertical = self._schema.vertical_for(axis, self._quantity)
        if vertical is None:
            found = along_axis(axis, self._levels[axis.name], self._tolerance)
            return Bracket(*(part[:, None] for part in found))
        profiles = self._coordinate_on(axis, vertical)
        reject(self.status, np.isnan(profiles).all(axis=(1, 2)), Status.MASKED)
        slack = np.inf if self._lenient else self._tolerance.in_quantity(self._quantity)
        found = among_levels(
            profiles, self._levels[f" {self._quantity}"], slack, self._quantity == "pressure"
        )
        reject(self.status, ~found.inside.all(axis=1), Status.OUTSIDE_LEVELS)
        return found
