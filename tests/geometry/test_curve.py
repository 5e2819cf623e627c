import numpy as np
import pytest

from mpienkpf.geometry.curve import curve_order
from mpienkpf.geometry.space import degrees_of, on_sphere


def test_the_curve_steps_from_neighbour_to_neighbour():
    y, x = np.indices((128, 128), float).reshape(2, -1)
    order = curve_order(y, x, spherical=False)
    assert (np.abs(np.diff(y[order])) + np.abs(np.diff(x[order])) == 1).all()


def test_the_curve_does_not_jump_between_the_faces_of_the_globe():
    lat, lon = degrees_of(np.random.default_rng(0).normal(size=(20000, 3))).T
    points = on_sphere(lat, lon)[curve_order(lat, lon, spherical=True)]
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).max() < 1e6


@pytest.mark.parametrize("spherical", [True, False])
@pytest.mark.parametrize("run", [16, 64])
def test_runs_are_compact_where_the_spacing_goes_from_centimetres_to_kilometres(spherical, run):
    rng = np.random.default_rng(1)
    radius, angle = 10 ** rng.uniform(-5, 0, 12800), rng.uniform(0, 2 * np.pi, 12800)
    offsets = radius * np.array([np.cos(angle), np.sin(angle)])
    order = curve_order(10 + offsets[0], 180 + offsets[1], spherical)
    spacing = radius[order].reshape(-1, run).mean(axis=1) * np.sqrt(2 * np.pi * np.log(1e5) / 12800)
    widths = np.ptp(offsets[:, order].reshape(2, -1, run), axis=2).max(axis=0) / (spacing * np.sqrt(run))
    assert np.median(widths) < 1.5 and np.quantile(widths, 0.95) < 3


def test_sites_with_no_position_come_last_and_twins_keep_their_order():
    lat = np.array([np.nan, 5, 5, 1, 5])
    assert curve_order(lat, np.array([0, 5, 5, np.nan, 5]), spherical=True).tolist() == [1, 2, 4, 0, 3]
    assert curve_order(lat * np.nan, lat, spherical=False).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("spherical", [True, False])
def test_two_sets_in_one_region_share_a_curve(spherical):
    nodes = np.indices((80, 100)) * 0.1
    faces = nodes[:, :-1, :-1] + 0.05
    of_nodes, of_faces = (
        np.argsort(curve_order(*sites, spherical)).reshape(sites[0].shape) / sites[0].size
        for sites in (nodes, faces)
    )
    assert np.quantile(np.abs(of_nodes[:-1, :-1] - of_faces), 0.9) < 0.03
