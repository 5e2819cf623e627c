"""The search for a place in each member's profile, against one that takes a member at a time."""

from itertools import pairwise

import numpy as np
import pytest

from mpienkpf.kernels.dispatch import compiled


def plainly(profile, place):
    layers = [
        (abs(below - above), level)
        for level, (below, above) in enumerate(pairwise(profile))
        if below < place < above or above < place < below
    ]
    if layers and place not in profile:
        return min(layers)[1], True
    known = [(abs(height - place), level) for level, height in enumerate(profile) if not np.isnan(height)]
    return min(known, default=(0, 0))[1], False


@pytest.mark.parametrize(("levels", "members"), [(2, 1), (3, 3), (5, 4), (8, 9)])
def test_the_narrowest_layer_or_the_nearest_level(levels, members):
    """Small whole numbers give ties, empty layers, second crossings and places on a level."""
    chance = np.random.default_rng(0)
    profiles = chance.choice([*range(6), np.nan], (300, levels, members))
    places = chance.integers(-2, 13, 300) / 2
    expected = [[plainly(own, at) for own in row.T] for row, at in zip(profiles, places, strict=True)]
    lower, between = compiled("cells").find_levels(profiles, places)
    np.testing.assert_array_equal(np.stack([lower, between], -1), expected)
    assert between.any() and not between.all()
