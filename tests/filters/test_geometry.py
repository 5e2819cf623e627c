"""Boxes, colours, neighbours and slabs, against brute force."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpienkpf import Grid, Observations
from mpienkpf.assimilation.balance import balanced_slabs
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry import neighbours
from mpienkpf.geometry.boxes import boxes, colours
from mpienkpf.geometry.grid import sites_of
from mpienkpf.geometry.neighbours import Balls, Neighbours
from mpienkpf.options import build
from mpienkpf.state.layout import Layout, Variable
from mpienkpf.state.schema import Schema

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
GRIDS = {
    "plane": (Grid.regular((20, 31)), [0, 0], [19, 30], 1.0),
    "torus": (Grid.regular((20, 31), periodic=True), [0, 0], [20, 31], 1.0),
    "ring": (Grid.regular(23, periodic=True), [0], [23], 1.0),
    "sphere": (Grid.latlon([-90, 0, 90], [0, 120, 240]), [-90, 0], [90, 360], 5e5),
}


def scattered(name, seed, count):
    grid, low, high, unit = GRIDS[name]
    space = sites_of(grid).space
    coords = space.tidy(np.random.default_rng(seed).uniform(low, high, (count, len(low))))
    return space, coords, space.embed(coords), unit


@quick
@given(st.sampled_from(list(GRIDS)), st.floats(0.5, 40), st.floats(0.5, 40), st.integers(0, 1000))
def test_boxes_are_small_and_those_of_one_colour_far_apart(name, side, gap, seed):
    space, coords, points, unit = scattered(name, seed, 300)
    box = boxes(space, coords, side * unit)
    colour = colours(space, box, side * unit, gap * unit)
    distance = space.distance(points[:, None], points)
    same_box, same_colour = ((key[:, :, None] == key[:, None]).all(axis=0) for key in (box, colour))
    assert distance[same_box].max() <= side * unit * (2 if name == "sphere" else space.ndim**0.5)
    assert (distance[same_colour & ~same_box] >= space.straight(gap * unit)).all()


@quick
@given(st.sampled_from(list(GRIDS)), st.floats(0.1, 30), st.integers(0, 1000))
def test_the_neighbours_are_exactly_the_balls_that_touch(name, gap, seed):
    space, _, points, unit = scattered(name, seed, 90)
    radii = unit * np.random.default_rng(seed).exponential(size=90) ** 2
    these, those, most = Balls(points[:30], radii[:30]), Balls(points[30:], radii[30:]), 2 ** (seed % 13)
    with mock.patch.object(neighbours, "PAIRS_AT_ONCE", most):
        found = list(Neighbours(space, these, those, gap * unit))
    assert max(len(items) for _, items in found) <= most + 60
    touch = space.distance(points[:30, None], points[30:]) <= radii[:30, None] + radii[30:] + gap * unit
    np.testing.assert_array_equal(np.hstack(found), np.nonzero(touch))
    near = space.distance(points[:30, None], points[30:]) - gap * unit
    inside = neighbours.touched(space, these, points[30:], gap * unit)
    np.testing.assert_array_equal(inside, (near <= radii[:30, None]).any(axis=0))
    counts = neighbours.count_within(space, points[:30], points[30:], gap * unit)
    np.testing.assert_array_equal(counts, (near <= 0).sum(axis=1))


@pytest.mark.parametrize("name", GRIDS)
def test_points_that_coincide_are_neighbours_at_the_least_gap(name):
    space, _, points, _ = scattered(name, 0, 40)
    balls = Balls.at(np.repeat(points, 10, axis=0))
    these, those = np.hstack(list(Neighbours(space, balls, balls, 1e-100)))
    np.testing.assert_array_equal(
        (these, those), np.nonzero((balls.centres[:, None] == balls.centres).all(2))
    )


def test_slabs_split_crowded_observations():
    coords = np.random.default_rng(0).uniform(0, [64, 255], (16000, 2))
    problem = (
        Schema.single(sites_of(Grid.regular((256, 256))), Layout((Variable("x"),))),
        build(Settings, {"radius": 12}),
    )
    slabs = balanced_slabs(
        SimpleNamespace(size=2, rank=0, broadcast=lambda own: own), *problem, Observations(coords, 0, 1)
    )
    assert 32 <= slabs.edges[1] <= 44
    assert slabs.edges[[0, 2]].tolist() == [0, 256]
