"""The keys [axes], [select], [ghosts], [constants] and [coordinates], on restarts in plain HDF5."""

import h5py
import numpy as np
import pytest
import xarray as xr
from descriptions.restarts import EXACT, INTERIOR, LINES, NX, NY, describe, kalman_mean, rows, stored, write

from mpienkpf.io.forecast import extents

NOW = (0, 1, 2, 1, 0)


def current(values):
    return np.array([own[..., level] for own, level in zip(values, NOW, strict=True)])


def cycled(bench, paths, *flags, radius, obs=None):
    """The outcome, and t as it is written back."""
    flags = [*flags, *EXACT, "--write-back", bench.folder / "next"]
    outcome = bench.analyse(paths, rows() if obs is None else obs, *flags, radius=radius)
    return outcome, stored([bench.folder / "next" / path.name for path in paths])


@pytest.mark.parametrize(
    "rings, tile_bytes", [("", 2**20), ("x", 2**20), ("y", 64), ("xy", 2**20), ("xy", 64)]
)
def test_each_member_gets_the_analysis_at_its_own_level_and_in_the_ghosts_of_rings(
    bench, monkeypatch, rings, tile_bytes
):
    monkeypatch.setattr(extents, "TILE_BYTES", tile_bytes)
    paths, before = write(bench.folder, NOW)
    model = describe(bench.folder, top=f'state = ["t"]\nperiodic = {list(rings)}')
    outcome, after = cycled(bench, paths, *model, radius="1000")

    analysis = outcome.root.t.transpose("member", "x", "y", "z").values
    forecast = current(before)[:, *INTERIOR]
    simulated = 0.75 * forecast[:, 0, 0, 0] + 0.25 * forecast[:, 1, 0, 0]
    np.testing.assert_allclose(analysis.mean(axis=0), kalman_mean(forecast, simulated), atol=1e-10)
    x, y = 2 * ("x" in rings), 1 * ("y" in rings)
    expected = before.copy()
    for own, level, new in zip(expected, NOW, analysis, strict=True):
        own[2 - x : NX + 2 + x, 1 - y : NY + 1 + y, :, level] = np.pad(new, [(x, x), (y, y), (0, 0)], "wrap")
    np.testing.assert_array_equal(after, expected)
    assert ("y has 1 ghost cell at each end; --write-back renews" in outcome.out) == ("y" in rings)


@pytest.mark.parametrize("line, level", [("2", 2), ("-3", 0), ('"now - 1"', 1), ('"mod(leap, 3)"', 1)])
def test_an_index_may_be_given_or_computed(bench, line, level):
    paths, before = write(bench.folder, [2] * 5)
    for path in paths:
        with h5py.File(path, "r+") as file:
            file.attrs["leap"] = 7
    _, after = cycled(bench, paths, *describe(bench.folder, select=f"[select]\nstep = {line}"), radius="3")
    assert np.flatnonzero((after != before).any(axis=(0, 1, 2, 3))).tolist() == [level]


def test_constants_give_positions_depths_and_masks(bench):
    paths, before = write(bench.folder, NOW)
    constants = LINES["constants"] + '\nlat = "50 + index(y)"\nlon = "2 * index(x)"\nwet = "lon + lat < 61"'
    sites = '[sites.all]\ndims = ["y", "x"]\nlatitude = "lat"\nlongitude = "lon"\nmask = "wet"'
    model = describe(bench.folder, constants=constants, sites=sites)
    obs = rows(x=None, y=None, latitude=[52.0], longitude=3.0, depth=15.0)
    _, after = cycled(bench, paths, *model, obs=obs, radius="5000km")

    forecast, analysis = current(before)[:, *INTERIOR], current(after)[:, *INTERIOR]
    wet = np.add.outer(2 * np.arange(NX), 50 + np.arange(NY)) < 61
    simulated = forecast[:, 1:3, 2].mean(axis=1) @ [0.75, 0.25]
    np.testing.assert_allclose(analysis.mean(axis=0)[wet], kalman_mean(forecast, simulated)[wet], atol=1e-10)
    np.testing.assert_array_equal(analysis[:, ~wet], forecast[:, ~wet])


@pytest.mark.parametrize("ghosts", [False, True])
def test_a_grid_file_may_have_the_ghost_cells_or_not(bench, ghosts):
    paths, before = write(bench.folder, NOW)
    east = np.arange(-2.0, NX + 2) if ghosts else np.arange(float(NX))
    grid = bench.save(xr.Dataset({"east": ("x", 10 * east)}), "grid.nc")
    model = describe(bench.folder, sites=LINES["sites"].replace("index(x)", "east"))
    _, after = cycled(bench, paths, *model, "--grid", grid, obs=rows(x=None, east=[30.0]), radius="0.9")
    assert np.argwhere((after != before).any(axis=(0, 3, 4))).tolist() == [[2 + 3, 1]]


def test_a_variable_gives_a_dimension_its_values(bench):
    paths, before = write(bench.folder, NOW, easting=10 * np.arange(-2.0, NX + 2))
    model = describe(
        bench.folder, axes=LINES["axes"] + '\nx = ["easting"]', sites='[coordinates]\nx = "easting"'
    )
    _, after = cycled(bench, paths, *model, obs=rows(x=[30.0]), radius="0.9")
    assert np.argwhere((after != before).any(axis=(0, 3, 4))).tolist() == [[2 + 3, 1]]


def test_the_output_is_a_forecast_under_the_same_description(bench):
    paths, _ = write(bench.folder, NOW)
    first = bench.analyse(paths, rows(), *describe(bench.folder), "--method", "letkf", radius="0.9")
    second = bench.analyse(first.path, rows(x=[4.0]), "--method", "letkf", radius="0.9")
    changed = (second.root.t != first.root.t).any(["member", "z"]).transpose("x", "y")
    assert np.argwhere(changed.values).tolist() == [[4, 0]]


def test_names_that_would_clash_stay_apart(bench):
    paths, _ = write(bench.folder, NOW, **{"a/n": 1.0, "b/n": 2.0, "a_n": 3.0})
    root = bench.analyse(paths, rows(), *describe(bench.folder), radius="3").root
    assert [float(root[name]) for name in ("a_n", "a_n_", "b_n")] == [3, 1, 2]


@pytest.mark.parametrize("others", [{}, {"flux": np.ones((NY + 2, 2))}, {"small": np.ones((4, 5))}])
def test_without_a_description_no_plane_is_guessed(bench, others):
    paths, _ = write(bench.folder, NOW, **others)
    message = bench.refusal(paths, rows(), radius="3")
    assert "Cannot tell" in message and "a description by --model" in message


AXES, CONSTANTS = LINES["axes"], LINES["constants"]
SLIPS = [
    ("axes", '[axes]\n"w x y z step" = ["t"]', "does not fit t, which has dim_0 (11)"),
    ("axes", '[axes]\n"x x z step" = ["t"]', "a name of its own"),
    ("axes", '[axes]\n"" = ["t"]', "a name of its own"),
    ("axes", AXES + '\n"y x" = ["flat"]', "makes x 11 long in t, but it is 8 long in flat"),
    ("axes", AXES + '\n"x y" = ["flot"]', "names flot, which is in none of the files. Did you mean flat?"),
    ("axes", AXES + '\n"x y" = ["twin"]', "Did you mean a_twin or b_twin?"),
    ("axes", "", "names step, which is no dimension of"),
    ("select", '[select]\nstop = "now"', "names stop, which is no dimension"),
    ("select", '[select]\nstep = "nov"', "has no number called nov. Did you mean now?"),
    ("select", '[select]\nstep = "flat"', "flat has 88 different values"),
    ("select", '[select]\nstep = "now / 2"', "it gives 0.5 in"),
    ("select", '[select]\nstep = "now - 1"', "it gives -1 in"),
    ("select", '[select]\nstep = "now + 1"', "gives the index 3, but t in"),
    ("select", "[select]\nstep = -4", "gives the index -4"),
    ("select", "[select]\nstep = true", "an index or an expression"),
    ("select", "[select]\nx = 0", "cannot have ghosts"),
    ("ghosts", "[ghosts]\nX = 2", "names X, which is no dimension"),
    ("ghosts", "[ghosts]\ny = 4", "has 8 values along y, which leaves too few"),
    ("ghosts", "[ghosts]\nx = 4", "has 11 values along x, which leaves too few"),
    ("ghosts", "[ghosts]\nx = -1", "ghosts must be"),
    ("top", 'state = ["t"]\nperiodic = ["lon"]', "names lon, which is no dimension"),
    ("top", 'stat = ["t"]', "Did you mean state?"),
    ("top", "state = [", "is not valid TOML"),
    ("constants", CONSTANTS.replace("30", "30, 50"), "has 3 values, but z has the length 2."),
    ("constants", CONSTANTS.replace('"z"', '"x"'), "has the length 7, without its ghost cells"),
    ("constants", CONSTANTS.replace('"z"', '"k"'), "lies along k, which is no dimension"),
    ("constants", CONSTANTS.replace("30", "nan"), "constants.zt.values must be"),
    ("constants", CONSTANTS + '\nflat = "1"', "has the name of a variable in the files"),
    ("constants", CONSTANTS + '\na = "2 * flat"', "uses flat, which is no constant above it"),
    ("constants", CONSTANTS + '\na = "index(k)"', "constants.a in the description"),
    ("constants", CONSTANTS + "\na = 1", "an expression, or a table"),
    ("sites", LINES["sites"] + '\nmask = "index(x) > 1"', 'Write wet = "index(x) > 1" under [constants]'),
    ("coordinates", '[coordinates]\nz = "zz"', "is zz, which is in none of the files"),
    ("coordinates", '[coordinates]\nx = "zt"', "Name a variable along x alone"),
]


@pytest.mark.slow
@pytest.mark.parametrize("part, text, words", SLIPS, ids=[f"{slip[0]}-{n}" for n, slip in enumerate(SLIPS)])
def test_a_slip_is_refused_with_its_line(bench, part, text, words):
    others = {"flat": np.arange(88.0).reshape(11, 8), "a/twin": 0, "b/twin": 0}
    paths, _ = write(bench.folder, NOW, **others)
    model = describe(bench.folder, **{"top": 'state = ["t"]\nperiodic = ["x"]', part: text})
    message = bench.refusal(paths, rows(), *model, radius="3")
    assert words in message and "model.toml" in message
