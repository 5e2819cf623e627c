"""Scattered sites and faces, against linear fields and a search of every cell."""

import pickle

import numpy as np
import pytest
from launch import DATA, needs_data

from mpienkpf import Grid, InputError
from mpienkpf.geometry import scattered
from mpienkpf.geometry.faces import Faces
from mpienkpf.geometry.grid import sites_of
from mpienkpf.geometry.scattered import Scattered, checked_cells
from mpienkpf.geometry.space import EARTH_RADIUS, Space, degrees_of, on_sphere

PLANE, SPHERE = Space(), Space(spherical=True)
spaces = pytest.mark.parametrize("space", [PLANE, SPHERE], ids=["plane", "sphere"])


def points(coords, space=SPHERE, cells=None, **how):
    return Scattered(tuple(np.asarray(coords).T), ("site",), space, cells, **how)


def lattice(first, second):
    return np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2).astype(float)


def anywhere(count=400, seed=0):
    return degrees_of(np.random.default_rng(seed).normal(size=(count, 3)))


def within(low, high, count=400, seed=0):
    return np.random.default_rng(seed).uniform(low, high, (count, 2))


def directions(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def locate(sites, coords):
    stencil = sites.locate(sites.space.tidy(np.array(coords, float).reshape(-1, 2)))
    ids, weights = stencil.sites, stencil.weights
    assert ((ids >= 0) & (ids < sites.count)).all() and (weights >= 0).all() and (weights[:, 0] > 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-14)
    assert ((ids[:, :, None] == ids[:, None]) & (weights[:, None] > 0)).any(axis=2).all()
    return stencil


def error(sites, stencil, coords):
    """How far the interpolated position, a linear field, lies from the true one: in radians on a sphere."""
    found = (sites.points(stencil.sites.ravel()).reshape(-1, 4, 3) * stencil.weights[..., None]).sum(axis=1)
    wanted = sites.space.embed(coords)
    return np.linalg.norm(
        directions(found) - directions(wanted) if sites.space.spherical else found - wanted, axis=1
    )


def assert_interpolates(sites, coords, atol=1e-9, reach=np.inf):
    stencil = locate(sites, coords)
    assert stencil.inside.all()
    assert error(sites, stencil, coords).max() < atol
    corners = sites.points(stencil.sites.ravel()).reshape(-1, 4, 3)
    assert np.linalg.norm(corners - sites.space.embed(coords)[:, None], axis=-1).max() < reach


def brute_force(nodes, triangles, coords):
    """Each position's triangle or -1, and its weights there, by solving with every triangle."""
    corners, wanted = (nodes.space.embed(at) for at in (nodes.coords(triangles.ravel()), coords))
    if not nodes.space.spherical:
        corners[:, 2] = wanted[:, 2] = 1
    weights = wanted @ np.linalg.inv(corners.reshape(-1, 3, 3))
    holds = (weights > 0).all(axis=2)
    weights = weights[holds.argmax(axis=0), np.arange(len(coords))]
    return np.where(holds.any(axis=0), holds.argmax(axis=0), -1), weights / weights.sum(axis=1, keepdims=True)


def island_mesh(space):
    """Graded triangles of both orientations round an island, across the date line."""
    rng = np.random.default_rng(4)
    coords = (lattice(range(13), range(13)) + rng.uniform(-0.2, 0.2, (169, 2)) + 1) ** 2 / 10 + [30, 170]
    first = np.array([13 * i + j for i in range(12) for j in range(12) if not (6 < i < 10 and 6 < j < 10)])
    return points(coords, space, np.concatenate([first[:, None] + [0, 1, 14], first[:, None] + [0, 13, 14]]))


def centres_of(nodes):
    centres = nodes.points(nodes.cells.ravel()).reshape(-1, 3, 3).mean(axis=1)
    return points(
        degrees_of(centres) if nodes.space.spherical else centres[:, :2], nodes.space, outline=nodes
    )


def cube(down, across):
    """An equiangular cubed sphere, with sites at these shares of each face."""
    v, u = np.meshgrid(*(np.tan((np.asarray(at) - 0.5) * np.pi / 2) for at in (down, across)), indexing="ij")
    face = np.stack([np.ones_like(u), u, v], axis=-1)
    faces = [sign * np.roll(face, shift, axis=-1) for sign in (1, -1) for shift in range(3)]
    return np.moveaxis(degrees_of(np.array(faces)), -1, 0)


EDGES, MIDDLES = np.arange(13) / 12, (np.arange(12) + 0.5) / 12
DIMS = ("face", "y", "x")


@spaces
def test_a_mesh_interpolates_in_its_own_cells(space):
    nodes, coords = island_mesh(space), within([29, 169], [48, 188])
    stencil, (cell, weights) = locate(nodes, coords), brute_force(nodes, nodes.cells, coords)
    assert nodes.kind == "mesh" and 0.3 < stencil.inside.mean() < 0.8
    np.testing.assert_array_equal(stencil.inside, cell >= 0)
    field = np.random.default_rng(5).normal(size=nodes.count)
    found, wanted = (
        (field[stencil.sites] * stencil.weights).sum(1),
        (field[nodes.cells[cell]] * weights).sum(1),
    )
    np.testing.assert_allclose(found[cell >= 0], wanted[cell >= 0], atol=1e-8)


@spaces
def test_polygons_of_any_size_hold_what_they_should(space):
    coords = [[0, 0], [0, 3], [1, 3], [1, 1], [3, 1], [3, 0], [-2, 0], [-2, 3], [-1, 5]]
    cells = np.array([[2, 3, 4, 5, 0, 1], [0, 1, 7, 6, -1, -1], [1, 7, 8, -1, -1, -1]])
    sites = points(np.array(coords, float), space, cells)
    assert_interpolates(sites, np.array([[0.5, 2.5], [2.5, 0.5], [0.5, 0.5], [-1, 1], [-1, 4]]))
    assert not locate(sites, [[1.5, 1.5], [0, 4.5]]).inside.any()


def test_a_position_on_an_edge_needs_only_its_ends():
    nodes = island_mesh(PLANE)
    stencil = locate(nodes, 0.3 * nodes.coords(nodes.cells[:, 0]) + 0.7 * nodes.coords(nodes.cells[:, 1]))
    assert stencil.inside.all() and not stencil.weights[:, 2:].any()
    np.testing.assert_array_equal(stencil.sites[:, :2], nodes.cells[:, :2])


@spaces
def test_an_outline_says_what_is_inside_for_values_on_faces(space):
    nodes, coords = island_mesh(space), within([29, 169], [48, 188])
    faces = centres_of(nodes)
    stencil, cell = locate(faces, coords), brute_force(nodes, nodes.cells, coords)[0]
    np.testing.assert_array_equal(stencil.inside, cell >= 0)
    alone = stencil.inside & (stencil.weights[:, 0] == 1)
    assert faces.kind == "mesh" and 0 < alone.sum() < 0.2 * stencil.inside.sum()
    np.testing.assert_array_equal(stencil.sites[alone, 0], cell[alone])
    assert error(faces, stencil, coords)[stencil.inside & ~alone].max() < 1e-9
    with pytest.raises(InputError, match="270 cells, but there are 400 sites"):
        points(coords, space, outline=nodes)


@spaces
@pytest.mark.parametrize("stored", ["double", "single", "single, widened"])
def test_a_position_on_a_site_needs_no_triangulation(space, stored, monkeypatch):
    monkeypatch.delattr(scattered, "triangulate")
    coords = anywhere()
    kept = coords if stored == "double" else coords.astype(np.float32)
    stencil = locate(points(kept.astype(float) if "widened" in stored else kept, space), coords)
    assert stencil.inside.all() and (stencil.weights[:, 0] == 1).all()
    np.testing.assert_array_equal(stencil.sites[:, 0], np.arange(400))


def test_radians_in_single_precision_are_recognised():
    coords = anywhere()
    sites = points(np.degrees(np.radians(coords).astype(np.float32).astype(float)))
    assert (locate(sites, coords).weights[:, 0] == 1).all()


def test_river_reaches_serve_only_positions_on_them():
    coords = within([40, -100], [41, -99])
    reaches = points(coords, interpolates=False)
    stencil = locate(reaches, coords.astype(np.float32))
    assert reaches.kind == "points" and stencil.inside.all() and (stencil.sites[:, 0] == np.arange(400)).all()
    assert not locate(reaches, coords + 1e-4).inside.any()


def reduced_gaussian():
    rings = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(24)[0]))
    sizes = 20 + 4 * np.minimum(np.arange(24), np.arange(24)[::-1])
    return np.concatenate(
        [lattice([lat], np.arange(n) * 360 / n) for lat, n in zip(rings, sizes, strict=True)]
    )


def graded(count, seed, least, most):
    rng = np.random.default_rng(seed)
    radius, angle = 10 ** rng.uniform(least, most, count), rng.uniform(0, 2 * np.pi, count)
    return (radius * np.array([np.cos(angle), np.sin(angle)])).T


SQUARE = lattice(range(11), range(11))
NORTH = np.column_stack([np.abs(anywhere()[:, 0]), anywhere()[:, 1]])
BARE = {
    "random globe": (SPHERE, anywhere(2000, 1), anywhere(2000)),
    "random plane": (PLANE, within(0, 1, 1000, 1), within(0.1, 0.9)),
    "poles and a repeated column": (SPHERE, lattice(range(-90, 91, 10), range(0, 361, 10)), anywhere()),
    "narrow cells": (SPHERE, lattice(range(-80, 90, 20), range(0, 360, 2)), anywhere()),
    "flat cells": (PLANE, lattice(range(4), np.linspace(0, 3, 200)), within(0, 3)),
    "reduced Gaussian": (SPHERE, reduced_gaussian(), anywhere(2000)),
    "hemisphere": (SPHERE, lattice(range(0, 91, 10), range(0, 360, 10)), NORTH),
    "octahedron": (SPHERE, lattice([-90, 0, 90], [0, 90, 180, 270]), anywhere()),
    "date line": (SPHERE, SQUARE + np.array([40, 175]), within([40.1, 175], [50, 185])),
    "metres": (SPHERE, SQUARE * 1e-5 + [50, -5e-5], within([50, -5e-5], [50.0001, 5e-5])),
    "metres, projected": (PLANE, SQUARE + 5e6, within(5e6, 5e6 + 10)),
    "graded": (SPHERE, graded(1500, 1, -5, 1), graded(400, 2, -4.5, 0.5)),
    "nested, with twins": (PLANE, np.concatenate([SQUARE, SQUARE / 10 + 4, SQUARE]), within(2, 7)),
    "some unplaced": (PLANE, np.concatenate([[[np.nan, 1]], SQUARE, [[1, np.inf]]]), within(0, 10)),
    "three": (PLANE, np.array([[0.0, 0], [0, 3], [3, 0]]), within(0, 1)),
}


@pytest.mark.parametrize("name", BARE)
def test_bare_points_reproduce_linear_fields(name):
    space, coords, wanted = BARE[name]
    assert_interpolates(points(coords, space), wanted, atol=1e-11 if space.spherical else 1e-7)


def test_the_order_of_bare_points_does_not_matter():
    coords, order = SQUARE + 20, np.random.default_rng(6).permutation(121)
    field = np.random.default_rng(7).normal(size=121)
    one, other = (locate(points(given), within(21, 29)) for given in (coords, coords[order]))
    np.testing.assert_allclose(
        (field[one.sites] * one.weights).sum(axis=1), (field[order][other.sites] * other.weights).sum(axis=1)
    )


@spaces
@pytest.mark.parametrize(
    "coords", [lattice(range(31), range(31)), within(0, 30, 1500)], ids=["lattice", "random"]
)
def test_bays_holes_and_the_way_to_a_stray_site_are_outside(space, coords):
    y, x = coords.T
    land = (np.hypot(y - 8, x - 15) < 5) | ((y > 18) & (np.abs(x - 15) < 5))
    sites = points(np.concatenate([coords[~land], [[15, 100]]]), space)
    gaps = [within([6, 13], [10, 17]), within([22, 12], [30, 18]), within([10, 33], [20, 90])]
    assert not locate(sites, np.concatenate(gaps)).inside.any()
    assert_interpolates(sites, within([3, 3], [27, 8]))


def test_a_belt_is_not_closed_over_the_poles():
    coords = anywhere()
    inside = locate(points(lattice(range(-40, 41, 10), range(0, 360, 10))), coords).inside
    assert inside[np.abs(coords[:, 0]) < 40].all() and not inside[np.abs(coords[:, 0]) > 45].any()


@spaces
@pytest.mark.parametrize(
    "coords",
    [[[0, 1]], [[0, 1], [0, 2]], 5 * [[0, 1]], lattice([0], range(3)), lattice([0], range(0, 360, 20))],
    ids=["one", "two", "one place", "three in line", "equator"],
)
def test_points_that_span_no_area_serve_only_themselves(space, coords):
    sites = points(np.array(coords, float), space)
    assert locate(sites, coords).inside.all() and not locate(sites, anywhere(50)).inside.any()
    assert locate(sites, []).sites.shape == (0, 4)


def test_sites_with_no_position_hold_nothing():
    for cells in (None, np.array([[0, 1, 2]])):
        assert not locate(points(np.full((3, 2), np.nan), cells=cells), anywhere(5)).inside.any()


@pytest.mark.parametrize("shares", [(MIDDLES, MIDDLES), (EDGES, MIDDLES), (MIDDLES, EDGES), (EDGES, EDGES)])
def test_a_cubed_sphere_has_no_gaps(shares):
    lat, lon = cube(*shares)
    faces = Faces(lat, lon, DIMS)
    corners = np.repeat(np.stack(cube([0, 1], [0, 1]), axis=-1).reshape(-1, 2), 20, axis=0)
    coords = np.concatenate([anywhere(1000), corners, corners + within(-5, 5, len(corners))])
    assert_interpolates(faces, coords, reach=0.3 * EARTH_RADIUS)
    stencil = locate(faces, np.stack([lat, lon], axis=-1))
    assert stencil.inside.all() and (stencil.weights[:, 0] == 1).all()
    assert faces.kind == "faces" and sorted(faces.order) == list(range(lat.size))


def test_a_face_is_bilinear_and_a_missing_one_is_outside():
    lat, lon = cube(MIDDLES, MIDDLES)
    faces, coords = Faces(lat[1:], lon[1:], DIMS), within([-25, 65], [25, 115])
    stencil, alone = locate(faces, coords), locate(sites_of(Grid.latlon(lat[1], lon[1])), coords)
    np.testing.assert_array_equal(stencil.sites, alone.sites)
    np.testing.assert_array_equal(stencil.weights, alone.weights)
    assert not locate(faces, within(-25, 25)).inside.any()


@pytest.mark.parametrize("axis", [1, 2])
def test_directions_follow_the_axes_of_each_face(axis):
    faces, step = Faces(*cube(EDGES, MIDDLES), DIMS), 1e-6 * np.eye(3)[axis]
    wanted = on_sphere(*cube(EDGES + step[1], MIDDLES + step[2])) - on_sphere(*faces.coordinates)
    found = faces.direction(np.arange(faces.count), axis)
    np.testing.assert_allclose(directions(found), directions(wanted).reshape(-1, 3), atol=0.01)


KINDS = {
    "mesh": lambda: island_mesh(SPHERE),
    "faces of a mesh": lambda: centres_of(island_mesh(SPHERE)),
    "points": lambda: points(lattice(range(30, 50, 2), range(170, 190, 2))),
    "cube": lambda: Faces(*cube(MIDDLES, MIDDLES), DIMS),
    "curvilinear": lambda: sites_of(Grid.latlon(*cube(MIDDLES, MIDDLES)[:, 3])),
}


@pytest.mark.parametrize("kind", KINDS)
def test_bits_depend_on_neither_strides_nor_other_positions_nor_pickling(kind):
    sites = KINDS[kind]()
    fresh = pickle.dumps(sites)
    coords = SPHERE.tidy(
        np.concatenate([within([29, 169], [48, 188]), lattice(range(30, 48), range(170, 188))])
    )
    together = sites.locate(coords)
    assert together.inside.any() and len(pickle.dumps(sites)) == len(fresh)
    copy = pickle.loads(fresh)
    for part in (np.s_[::-7], np.s_[5:6], np.s_[500:501]):
        for given in (coords[part], np.asfortranarray(coords)[part]):
            for whole, apart in zip(together, copy.locate(SPHERE.tidy(given)), strict=True):
                np.testing.assert_array_equal(whole[part], apart)


def read(path, *names):
    import netCDF4

    with netCDF4.Dataset(DATA / "native" / path) as file:
        file.set_auto_mask(False)
        return [file[name][:] for name in names]


@needs_data
@pytest.mark.parametrize(("path", "name"), [("mesh/fesom_mesh.nc", "elements"), ("mesh/fvcom.nc", "nv")])
def test_real_ocean_meshes(path, name):
    lat, lon, cells = read(path, "lat", "lon", name)
    for wrong, words in ((cells, "Transpose"), (cells.T, "1-based")):
        with pytest.raises(InputError, match=words):
            checked_cells(wrong, len(lat), name)
    nodes = sites_of(Grid.points(lat, lon, cells.T - 1))
    coords = within([lat.min(), lon.min()], [lat.max(), lon.max()], 200)
    stencil, (cell, weights) = locate(nodes, coords), brute_force(nodes, nodes.cells, coords)
    # Single precision blurs a coast by up to 1% of a cell.
    assert (cell >= 0).sum() > 20 and stencil.inside[cell >= 0].all() and stencil.inside[cell < 0].sum() <= 1
    found, wanted = (stencil.sites * stencil.weights).sum(axis=1), (nodes.cells[cell] * weights).sum(axis=1)
    clear = (cell >= 0) & (weights.min(axis=1) > 0.01)
    np.testing.assert_allclose(found[clear], wanted[clear], atol=1e-4)
    np.testing.assert_array_equal(locate(centres_of(nodes), coords).inside, stencil.inside)


@needs_data
def test_a_real_voronoi_mesh():
    names = (
        "latVertex",
        "lonVertex",
        "latCell",
        "lonCell",
        "verticesOnCell",
        "nEdgesOnCell",
        "cellsOnVertex",
    )
    *angles, rings, sizes, dual = read("mesh/mpas_mesh.nc", *names)
    vertices, centres = np.degrees(angles[:2]).T, np.degrees(angles[2:]).T
    nodes = points(vertices, cells=np.where(np.arange(6) < sizes[:, None], rings - 1, -1))
    assert_interpolates(nodes, anywhere(), reach=0.4 * EARTH_RADIUS)
    stencil = locate(points(centres, outline=nodes), anywhere())
    cell = brute_force(points(centres), dual - 1, anywhere())[0]
    np.testing.assert_array_equal(stencil.sites[:, :3], np.sort(dual[cell] - 1))


@needs_data
def test_real_cells_with_corners_and_no_connectivity():
    lat, lon, *corners = map(np.degrees, read("mesh/icon.nc", "clat", "clon", "clat_bnds", "clon_bnds"))
    outline = Scattered(corners, ("cell", "corner"), SPHERE, np.arange(3 * len(lat)).reshape(-1, 3))
    sites = Scattered((lat, lon), ("cell",), SPHERE, outline=outline)
    assert_interpolates(sites, anywhere(), atol=1e-6, reach=0.12 * EARTH_RADIUS)


@needs_data
@pytest.mark.parametrize("names", [("lats", "lons"), ("corner_lats", "corner_lons")])
def test_a_real_cubed_sphere(names):
    faces = Faces(*read("cubed/geos_c12.nc4", *names), DIMS)
    assert_interpolates(faces, anywhere(2000), atol=1e-6, reach=0.3 * EARTH_RADIUS)


@needs_data
def test_a_real_reduced_gaussian_grid():
    eccodes = pytest.importorskip("eccodes")
    message = eccodes.codes_new_from_message((DATA / "native/grib/reduced_gg.grib").read_bytes())
    lat, lon = (eccodes.codes_get_array(message, name) for name in ("latitudes", "longitudes"))
    eccodes.codes_release(message)
    coords = np.concatenate([anywhere(), [[90, 0], [-89.5, 7]]])
    assert_interpolates(sites_of(Grid.points(lat, lon)), coords, reach=0.06 * EARTH_RADIUS)
