import numpy as np
import pytest
from launch import DATA, needs_data

from mpienkpf import Grid, InputError
from mpienkpf.geometry.grid import sites_of
from mpienkpf.geometry.space import EARTH_RADIUS, on_sphere


def mesh(lat, lon):
    return np.meshgrid(np.asarray(lat, float), np.asarray(lon, float), indexing="ij")


def degrees(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def tilted(lat, lon, angle):
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return degrees(on_sphere(lat, lon) @ np.array([[c, 0, s], [0, 1, 0], [-s, 0, c]]))


def stereographic():
    y, x = mesh(np.linspace(-0.3, 0.3, 14), np.linspace(-0.4, 0.3, 17))
    return degrees(np.stack([x, y, np.ones_like(x)], axis=-1))


def sheared():
    y, x = mesh(np.linspace(0, 1, 9) ** 2 * 3, np.linspace(0, 30, 12))
    return 40 + y + 0.3 * x, 170 + x + 4 * y


GLOBE = mesh(np.linspace(-90, 90, 19), np.arange(0, 360, 5))
GRIDS = {
    "globe": (*GLOBE, (False, True)),
    "globe, transposed": (GLOBE[0].T, GLOBE[1].T, (True, False)),
    "globe with a repeated column": (*mesh(np.linspace(-80, 80, 9), np.arange(0, 361, 10)), (False, True)),
    "displaced poles": (*tilted(*mesh(np.linspace(-88, 88, 45), np.arange(0, 360, 3)), 25), (False, True)),
    "around the pole": (*stereographic(), (False, False)),
    "sheared, across the date line": (*sheared(), (False, False)),
    "across longitude 0": (*mesh(np.arange(60, 40, -2), np.arange(-20, 20, 2) % 360), (False, False)),
    "most of a belt": (*mesh([-10, 0, 10], np.arange(0, 340, 10)), (False, False)),
}


def locate(grid, lat, lon):
    sites = sites_of(grid)
    return sites.brackets(sites.space.tidy(np.stack([np.ravel(lat), np.ravel(lon)], axis=1).astype(float)))


def interpolate(field, rows, columns):
    return sum(
        field[i, j] * (u * v)[:, None]
        for i, u in ((rows.lower, 1 - rows.share), (rows.upper, rows.share))
        for j, v in ((columns.lower, 1 - columns.share), (columns.upper, columns.share))
    )


def directions(points):
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def scattered(grid, nodes, count):
    """Positions at random shares of random cells."""
    rng = np.random.default_rng(1)
    i, j = (
        rng.integers(0, n - (not closed), count) for n, closed in zip(grid.shape, grid.periodic, strict=True)
    )
    s, t = rng.random((2, count, 1))
    down, right = (i + 1) % grid.shape[0], (j + 1) % grid.shape[1]
    top, bottom = ((1 - t) * nodes[row, j] + t * nodes[row, right] for row in (i, down))
    return directions((1 - s) * top + s * bottom)


@pytest.mark.parametrize("name", GRIDS)
def test_the_brackets_lead_back_to_the_position(name):
    lat, lon, periodic = GRIDS[name]
    grid, nodes = Grid.latlon(lat, lon), on_sphere(lat, lon)
    assert grid.periodic == periodic
    wanted = scattered(grid, nodes, 3000)
    rows, columns = locate(grid, *degrees(wanted))
    assert rows.inside.all() and columns.inside.all()
    assert all(((axis.share >= 0) & (axis.share < 1)).all() for axis in (rows, columns))
    np.testing.assert_allclose(directions(interpolate(nodes, rows, columns)), wanted, atol=1e-9)
    alone = locate(grid, *degrees(wanted[::-77]))
    for together, apart in zip((*rows, *columns), (*alone[0], *alone[1]), strict=True):
        np.testing.assert_array_equal(together[::-77], apart)


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("stored", [np.float64, np.float32])
def test_a_node_needs_no_neighbour(name, stored):
    lat, lon, _ = GRIDS[name]
    rows, columns = locate(Grid.latlon(lat.astype(stored), lon.astype(stored)), lat, lon)
    assert rows.inside.all() and not rows.share.any() and not columns.share.any()
    assert (rows.lower == rows.upper).all() and (columns.lower == columns.upper).all()
    nodes = on_sphere(lat, lon)
    np.testing.assert_allclose(nodes[rows.lower, columns.lower], nodes.reshape(-1, 3), atol=1e-6)


def test_a_globe_holds_every_position_and_a_region_is_not_wrapped():
    anywhere = degrees(np.random.default_rng(2).normal(size=(5000, 3)))
    assert locate(Grid.latlon(*GLOBE), *anywhere)[0].inside.all()
    belt = Grid.latlon(*GRIDS["most of a belt"][:2])
    inside = locate(belt, [0, 0, 0, 11, 10, -10], [325, 345, -5, 5, 5, 5])[0].inside
    assert inside.tolist() == [True, False, False, False, True, True]
    with pytest.raises(InputError, match="does not close"):
        Grid.latlon(*GRIDS["most of a belt"][:2], periodic=(False, True))


def test_positions_along_the_edges_parallels_are_inside():
    lat, lon = mesh(np.arange(40, 52, 3), np.arange(0, 30, 3))
    rows, _ = locate(Grid.latlon(lat, lon), [40, 49, 39.8], [1.5, 1.5, 1.5])
    assert rows.inside.tolist() == [True, True, False]


def test_cells_without_coordinates_hold_nothing():
    lat, lon = mesh(np.arange(8), np.arange(8))
    lat[2:7, 2:7] = np.nan
    lat[4, 4] = 4
    rows, columns = locate(Grid.latlon(lat, lon), [0.5, 1.5, 3, 4, 4.2, 1], [0.5, 1.5, 3, 4, 4.2, 3])
    assert rows.inside.tolist() == [True, False, False, True, False, True]
    assert (rows.upper[3], columns.upper[3]) == (4, 4)
    assert locate(Grid.latlon(lat, lon), [], [])[0].share.shape == (0,)


@needs_data
def test_an_ocean_model_grid():
    import netCDF4

    with netCDF4.Dataset(DATA / "cesm_sst_land_mask.nc") as file:
        lat, lon = (file[name][:].filled(np.nan) for name in ("TLAT", "TLONG"))
    grid, nodes = Grid.latlon(lat, lon), on_sphere(lat, lon) / EARTH_RADIUS
    assert grid.periodic == (False, False)
    wanted = scattered(grid, nodes, 2000)
    np.testing.assert_allclose(
        directions(interpolate(nodes, *locate(grid, *degrees(wanted)))), wanted, atol=1e-9
    )
    assert not locate(grid, [-5, 5], [100, 260])[0].inside.any()


@pytest.mark.parametrize("name", ["globe", "displaced poles", "around the pole"])
def test_the_last_bits_of_a_position_hardly_ever_matter(name):
    lat, lon, _ = GRIDS[name]
    grid = Grid.latlon(lat, lon)
    angles = np.radians(degrees(scattered(grid, on_sphere(lat, lon), 2000)))
    nudged = angles + np.spacing(angles) * np.random.default_rng(3).choice([-2, 2], angles.shape)
    one, other = (np.concatenate(locate(grid, *np.degrees(given))) for given in (angles, nudged))
    assert (one != other).any(axis=0).sum() <= 2


def test_a_position_equally_near_several_cells_is_found():
    lat, lon = mesh([-7, -1, 0, 1, 7], [-7, -1, 0, 1, 7])
    assert locate(Grid.latlon(lat, lon), *mesh(*2 * [np.arange(-7, 7.1, 0.5)]))[0].inside.all()
