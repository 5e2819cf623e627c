"""What must hold for every method on every kind of grid."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from problems import EARTH, unit_vectors

from mpienkpf import Draws, Grid, Observations, analyse
from mpienkpf.filters.settings import METHODS

MEMBERS, COUNT = 8, 14
KINDS = ["plane", "ring", "sphere", "curvilinear", "points"]
pytestmark = [
    pytest.mark.parametrize("kind", KINDS),
    pytest.mark.filterwarnings("ignore:.*standard deviations"),
]
quick = settings(max_examples=2, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
seeds = st.integers(0, 2**32)


@dataclass
class World:
    """`sites` and `where` are positions (n, ndim). The radius is in km on a sphere."""

    grid: Grid
    sites: np.ndarray
    radius: float
    spherical: bool
    forecast: np.ndarray
    where: np.ndarray
    value: np.ndarray
    error: np.ndarray

    def analyse(self, method, **how):
        if "radius" in METHODS[method].takes:
            how["radius"] = f"{self.radius}km" if self.spherical else self.radius
        obs = Observations(self.where, self.value, self.error)
        result = analyse(self.forecast, obs, self.grid, method=method, **how)
        assert not result.status.any()
        return result.ensemble

    def rows(self, chosen):
        return replace(self, where=self.where[chosen], value=self.value[chosen], error=self.error[chosen])

    def with_first_error(self, error):
        return replace(self, error=np.append(error, self.error[1:]))

    def distances(self):
        """(site, observation), along the surface."""
        if self.spherical:
            return EARTH * np.arccos(np.clip(unit_vectors(self.sites) @ unit_vectors(self.where).T, -1, 1))
        offset = np.abs(self.sites[:, None] - self.where)
        if self.grid.periodic[0]:
            offset = np.minimum(offset, len(self.sites) - offset)
        return np.linalg.norm(offset, axis=-1)


def grid_of(kind, random):
    """The grid, its sites' positions, a radius, and the two corners of a box inside it."""
    rows, columns = np.indices((7, 9), float)
    if kind == "ring":
        return Grid.regular(40, periodic=True), [np.arange(40.0)], 3.5, ([0], [40])
    if kind == "plane":
        return Grid.cartesian(rows[:, 0] ** 1.1, columns[0]), [rows**1.1, columns], 2.2, ([0, 0], [7, 8])
    if kind == "sphere":
        lat, lon = 90 - 30 * rows, 40 * columns
        return Grid.latlon(lat[:, 0], lon[0]), [lat, lon], 4500, ([-90, -180], [90, 180])
    lat, lon = 50 + rows + 0.02 * columns**2, 174 + 1.5 * columns + 0.2 * rows  # across the date line
    box = ([51.6, 176], [55.7, 185.5])
    if kind == "curvilinear":
        return Grid.latlon(lat, lon), [lat, lon], 190, box
    order = random.permutation(lat.size)
    lat, lon = (each.ravel()[order] + random.uniform(-0.2, 0.2, lat.size) for each in (lat, lon))
    return Grid.points(lat, lon), [lat, lon], 190, box


def world(kind, seed):
    """The first observation lies on a site, which is returned too. The last two share a place."""
    random = np.random.default_rng(seed)
    grid, positions, radius, box = grid_of(kind, random)
    sites = np.column_stack([each.ravel() for each in positions])
    where = random.uniform(*box, (COUNT, sites.shape[1]))
    site = random.choice(np.flatnonzero(((sites > box[0]) & (sites < box[1])).all(1)))
    where[0], where[-1] = sites[site], where[-2]
    forecast = random.normal(size=(MEMBERS, 1)) + random.normal(size=(MEMBERS, len(sites)))
    value, error = random.normal(size=COUNT), random.uniform(0.3, 1.5, COUNT)
    spherical = kind not in ("ring", "plane")
    return World(grid, sites, radius, spherical, forecast.reshape(-1, *grid.shape), where, value, error), site


@quick
@given(seed=seeds)
def test_the_order_of_the_rows_changes_no_bit(kind, seed):
    one, _ = world(kind, seed)
    other = one.rows(np.random.default_rng(seed).permutation(COUNT))
    for method in METHODS:
        expected, found = (each.analyse(method, inflation="adaptive") for each in (one, other))
        np.testing.assert_array_equal(found, expected, err_msg=method)


@quick
@given(seed=seeds)
def test_units_and_offsets_change_nothing(kind, seed):
    (one, _), random = world(kind, seed), np.random.default_rng(seed)
    unit, offset = 10 ** random.uniform(-12, 12), random.uniform(-1000, 1000)
    other = replace(
        one,
        forecast=unit * (one.forecast + offset),
        value=unit * (one.value + offset),
        error=unit * one.error,
    )
    for method in METHODS:
        expected, found = (each.analyse(method, inflation="adaptive") for each in (one, other))
        np.testing.assert_allclose(found / unit - offset, expected, rtol=0, atol=1e-7, err_msg=method)


@quick
@given(seed=seeds)
def test_the_analysis_has_a_limit_as_an_error_vanishes(kind, seed):
    """A Kalman step then fits the observation. A particle filter picks the nearest member."""
    one, site = world(kind, seed)
    members = one.forecast.reshape(MEMBERS, -1)[:, site]
    nearest = members[np.abs(members - one.value[0]).argmin()]
    # At the very edge, the LETKF's weight is as small as the error variance.
    settled = np.abs(one.distances()[:, 0] / one.radius - 1) > 0.05
    for method in METHODS:
        small, tiny = (one.with_first_error(e).analyse(method).reshape(MEMBERS, -1) for e in (1e-6, 1e-250))
        np.testing.assert_allclose(tiny[:, settled], small[:, settled], rtol=0, atol=1e-3, err_msg=method)
        expected = nearest if METHODS[method].gamma == 0 else one.value[0]
        np.testing.assert_allclose(tiny[:, site], expected, atol=1e-2, err_msg=method)


@quick
@given(seed=seeds)
def test_an_observation_with_a_huge_error_is_as_good_as_none(kind, seed):
    (one, _), random = world(kind, seed), np.random.default_rng(seed)
    noise, offset = random.normal(size=(2, COUNT, MEMBERS)), random.random()
    for method in METHODS:
        # The seeded draws go by an observation's number among all.
        whole, rest = ({"draws": Draws(*noise[:, at:], offset)} if method != "letkf" else {} for at in (0, 1))
        expected = one.rows(slice(1, None)).analyse(method, **rest)
        for error in (1e12, 1e300):
            found = one.with_first_error(error).analyse(method, **whole)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9, err_msg=method)


@quick
@given(seed=seeds)
def test_nothing_changes_beyond_the_radius(kind, seed):
    one = world(kind, seed)[0].rows(slice(2))
    distance = one.distances().min(axis=1) / one.radius
    assert (distance > 1.001).any()
    taper = {"taper": f"{one.radius}km" if one.spherical else one.radius}
    for method in (name for name in METHODS if name not in ("pf", "enkpf")):  # those resample everywhere
        result = one.analyse(method, inflation=1.1, rtps=0.5, **(taper if method == "enkf" else {}))
        changed = (result != one.forecast).reshape(MEMBERS, -1).any(axis=0)
        assert not changed[distance > 1.001].any(), method
        assert changed[distance < 0.999].all(), method
