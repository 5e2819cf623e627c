"""Grids that CF and UGRID describe, and the flags that say what files do not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from files.cases import same_bits
from native import globe
from native.globe import Spot
from native.layouts import COLUMNS, EAST, NORTH, ROWS, I, J, rough, save
from native.trials import SHIFTS, Probe, Trial, Where, check_bits, check_h, check_one_observation, ensemble

import mpienkpf

slow = pytest.mark.slow


def ugrid(folder, start=0, transposed=False):
    """Only the nodes have positions, and the file's order means nothing."""
    lat, lon, triangles, edges = globe.bay()
    topology = {"cf_role": "mesh_topology", "topology_dimension": 2, "node_coordinates": "lon lat"}
    fields = {"h": ("node", rough(len(lat)))}
    for part, corners in (("face", triangles), ("edge", edges)):
        topology |= {f"{part}_node_connectivity": f"{part}_nodes", f"{part}_dimension": part}
        dims, values = (
            (f"{part}_corner {part}", corners.T) if transposed else (f"{part} {part}_corner", corners)
        )
        fields[f"{part}_nodes"] = (dims, values + start, {"start_index": start})
        fields[f"on_{part}"] = (part, rough(len(corners)))
    path = save(
        folder / "mesh.nc",
        mesh=("", 0, topology),
        lat=("node", lat, NORTH),
        lon=("node", lon, EAST),
        **fields,
    )
    members, f = ensemble(folder, [path], {"h": 1, "on_face": 1, "on_edge": 1})
    spot = Spot(triangles[44], [0.6, 0.25, 0.15])
    probes, places = (
        [Probe({"variable": "h", **spot.position(lat, lon)}, spot.of(f["h"]))],
        {"h": Where(lat, lon)},
    )
    for name, corners in (("on_face", triangles), ("on_edge", edges)):
        places[name] = Where(*globe.middles(lat, lon, corners))
        row = {"variable": name, "latitude": places[name].lat[45], "longitude": places[name].lon[45]}
        probes.append(Probe(row, f[name][:, 45]))
    return Trial(members, probes, places, 35)


def points(folder):
    lat, lon, triangles, _ = globe.ball(500)
    path = save(
        folder / "points.nc", t=("cell", rough(500)), lat=("cell", lat, NORTH), lon=("cell", lon, EAST)
    )
    (members, f), spot = ensemble(folder, [path], {"t": 1}), Spot(triangles[7], [0.6, 0.25, 0.15])
    probe = Probe({"variable": "t", **spot.position(lat, lon)}, spot.of(f["t"]), 1e-9)
    return Trial(members, [probe], {"t": Where(lat, lon)}, 3000)


def stereographic(x, y):
    """Of km from the north pole, on a sphere, with the meridian 0 pointing down."""
    return 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / (2 * globe.EARTH_KM))), np.degrees(
        np.arctan2(x, -y)
    )


def projected(folder):
    x, y = 100 + 10 * I, -200 + 10 * J
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": 90.0,
        "straight_vertical_longitude_from_pole": 0.0,
        "scale_factor_at_projection_origin": 1.0,
        "earth_radius": 1000 * globe.EARTH_KM,
    }
    fields = {
        name: ("y x", size * rough(ROWS, COLUMNS), {"standard_name": f"{axis}_wind", "grid_mapping": "crs"})
        for name, axis, size in (("u", "x", 3), ("v", "y", -2))
    }
    axes = {
        name: (name, own, {"units": "km", "standard_name": f"projection_{name}_coordinate"})
        for name, own in (("x", x), ("y", y))
    }
    members, f = ensemble(
        folder, [save(folder / "polar.nc", crs=("", 0, mapping), **fields, **axes)], {"u": 1}
    )
    spot, (lat, lon) = Spot.in_cell(4.25, 6.6), stereographic(166.0, -157.5)
    u, v, row, turn = spot.of(f["u"]), spot.of(f["v"]), {"latitude": lat, "longitude": lon}, np.radians(lon)
    probes = [
        Probe({"variable": "u", **row}, u, 1e-9),
        Probe({"variable": "eastward_wind", **row}, u * np.cos(turn) + v * np.sin(turn), 0.03),
        Probe({"variable": "northward_wind", **row}, v * np.cos(turn) - u * np.sin(turn), 0.03),
    ]
    return Trial(members, probes, {"u": Where(*stereographic(x, y[:, None]))}, 35)


def apart(folder):
    """Each member's variables are in two files, and the grid is in a third, under other names."""
    lat, lon = globe.slanted(J, I)
    grid = save(folder / "grid.nc", lat=("nj ni", lat, NORTH), lon=("nj ni", lon, EAST))
    files = [
        save(folder / f"{name}.nc", **{name: ("y x", len(name) * rough(ROWS, COLUMNS))})
        for name in ("t", "rain")
    ]
    (members, f), spot = ensemble(folder, files, {"t": 1, "rain": 1}), Spot.in_cell(4.25, 6.6)
    probes = [
        Probe({"variable": name, **spot.position(lat, lon)}, spot.of(f[name])) for name in ("t", "rain")
    ]
    return Trial(members, probes, dict.fromkeys(("t", "rain"), Where(lat, lon)), 35, flags=["--grid", grid])


def ugrid_from_1_and_transposed(folder):
    return ugrid(folder, 1, True)


KINDS = [ugrid, ugrid_from_1_and_transposed, points, projected, apart]


@pytest.mark.parametrize("kind", [pytest.param(own, marks=[slow] * (n != 1)) for n, own in enumerate(KINDS)])
def test_h_and_one_observation(bench, kind):
    trial = kind(bench.folder)
    assert "--grid" not in check_h(bench, trial).err
    check_one_observation(bench, trial)


@slow
@pytest.mark.mpi
def test_the_bits_are_the_same_on_1_3_and_7_ranks(bench):
    commands = []
    for kind in KINDS:
        (bench.folder / kind.__name__).mkdir()
        own = kind(bench.folder / kind.__name__)
        commands.append(
            bench.words(own.members, own.table(own.probes), *own.words(), radius=f"{own.radius}km")
        )
    commands.append(bench.words(with_drag(), station(), "--variables", "t,drag"))
    check_bits(commands, bench.folder)


@slow
def test_a_projected_grid_still_takes_its_own_coordinates(bench):
    trial = projected(bench.folder)
    trial.probes = [Probe({"variable": "u", "x": 166.0, "y": -157.5}, trial.probes[0].expected, 1e-9)]
    check_h(bench, trial)


@slow
@pytest.mark.parametrize(
    ("kind", "name", "change", "words"),
    [
        (
            projected,
            "crs",
            {"straight_vertical_longitude_from_pole": 45.0},
            "grid mapping has another straight",
        ),
        (points, "lat", None, "other coordinates"),
        (ugrid_from_1_and_transposed, "face_nodes", {"start_index": 0}, "start_index = 1"),
    ],
)
def test_a_member_on_another_grid_is_refused(bench, kind, name, change, words):
    trial = kind(bench.folder)
    ds = xr.load_dataset(trial.members[2])
    ds[name].attrs |= change or {}
    ds[name].values *= 1 if change else 0.99
    ds.to_netcdf(trial.members[2])
    message = bench.refusal(trial.members, trial.table(trial.probes))
    assert "mem2" in message and words in message


def plain(**fields):
    """t(member, z, lat, lon) on whole degrees, with these further fields."""
    t = 10 + rough(4, ROWS, COLUMNS) + SHIFTS[:, None, None, None]
    depth = ("z", [5.0, 15, 25, 35], {"units": "m", "positive": "down"})
    return xr.Dataset(
        {"t": (("member", "z", "lat", "lon"), t), **fields},
        {"lat": ("lat", 40 + J, NORTH), "lon": ("lon", I, EAST), "z": depth},
    )


def station(**columns):
    usual = {"variable": "t", "lat": [44.0], "lon": 5.25, "z": 15.0, "value": 13.0, "error": 1.0}
    return pd.DataFrame({name: own for name, own in (usual | columns).items() if own is not None})


SEA = np.int8(np.tile(I < 6, (ROWS, 1)))
SHELF = np.int8(np.tile(np.array([9, 6, 4, 2])[:, None, None] > I, (1, ROWS, 1)))


@pytest.mark.parametrize("mask", [pytest.param(SEA, marks=slow), SHELF], ids=["2-D", "3-D"])
def test_a_mask_keeps_land_out_of_h_and_as_it_was(bench, mask):
    ds = plain(wet=(("z", "lat", "lon")[-mask.ndim :], mask))
    outcome = bench.analyse(ds, station(lat=44.0, lon=[5.25, 5.75]), "--mask", "wet")
    assert outcome.status == ["used", "masked"]
    assert outcome.rows.forecast_mean[0] == pytest.approx(ds.t[:, 1, 4, 5].mean().item())
    changed = (outcome.root.t != ds.t).any("member").values
    assert np.array_equal(changed[:, 4, 3:8], np.broadcast_to(mask, changed.shape)[:, 4, 3:8])


@slow
@pytest.mark.parametrize(
    ("kind", "standard_name", "blank_levels", "flags", "is_masked"),
    [
        ("sea", "sea_water_temperature", 0, [], True),
        ("land", "sea_water_temperature", 0, [], True),
        ("land", "sea_water_temperature", 0, ["--mask", "none"], False),
        ("land", "air_temperature", 0, [], False),
        ("land", "", 0, [], False),
        ("land", "", 1, [], False),
        ("land", "", 4, [], True),
    ],
)
def test_a_cf_mask_serves_the_sea_and_not_the_air(bench, kind, standard_name, blank_levels, flags, is_masked):
    ds = plain(
        lsm=(("lat", "lon"), SEA if kind == "sea" else 1 - SEA, {"standard_name": f"{kind}_binary_mask"})
    )
    ds.t.attrs["standard_name"] = standard_name
    ds.t[:, :blank_levels, :, 6:] = 0
    outcome = bench.analyse(ds, station(lat=44.0, lon=[2.0, 8.0]), *flags)
    assert outcome.status == ["used", "masked" if is_masked else "used"]


@slow
def test_a_level_tolerance_admits_what_lies_just_above_the_first_level(bench):
    ds, rows = plain(), station(lat=44.0, lon=5.0, z=[0.5, -3.0])
    assert bench.analyse(ds, rows).status == ["outside_levels"] * 2
    outcome = bench.analyse(ds, rows, "--level-tolerance", "5m")
    assert outcome.status == ["used", "outside_levels"]
    assert outcome.rows.forecast_mean[0] == pytest.approx(ds.t[:, 0, 4, 5].mean().item())


def with_drag():
    return plain(drag=("member", 2 + 0.1 * SHIFTS))


@slow
@pytest.mark.parametrize("how", ["flag", "description"])
def test_a_parameter_moves_as_the_kalman_filter_says(bench, how):
    ds, row = with_drag(), station(lon=5.0)
    (bench.folder / "own.toml").write_text('parameters = ["drag"]')
    flags = ["--variables", "t,drag"] if how == "flag" else ["--model", bench.folder / "own.toml"]
    bench.analyse(
        bench.save_members(ds), row, *flags, "--method", "letkf", "--write-back", bench.folder / "new"
    )
    drag = [xr.load_dataset(bench.folder / f"new/member_{n}.nc").drag.item() for n in range(4)]
    variance = SHIFTS.var(ddof=1)
    gain = 0.1 * variance / (variance + 1)
    assert np.mean(drag) == pytest.approx(2 + gain * (13 - ds.t[:, 1, 4, 5].mean().item()))


@slow
def test_a_zarr_store_of_points_gives_what_netcdf_does(bench):
    pytest.importorskip("zarr", minversion="3", reason="the extra `zarr` is not installed")
    trial = points(bench.folder)
    for path in trial.members:
        xr.load_dataset(path).to_zarr(path.with_suffix(".zarr"), zarr_format=2)
    expected = check_h(bench, trial).root.t
    trial.members = [path.with_suffix(".zarr") for path in trial.members]
    assert same_bits(check_h(bench, trial).root.t, expected)


@slow
def test_a_dataset_takes_the_same_keywords(bench):
    height = (
        ("z", "lat", "lon"),
        100 * np.arange(4)[:, None, None] + 9 * rough(4, ROWS, COLUMNS),
        {"units": "m"},
    )
    ds = with_drag().drop_vars("z")
    grid = bench.save(xr.Dataset({"wet": (("lat", "lon"), SEA), "zg": height}))
    (model := bench.folder / "own.toml").write_text('[derived]\nkelvin = "t + 273"')
    rows = station(variable=["kelvin", "twice"], lat=44.0, z=None, height=[150.0, 0.0], value=[286.0, 25.0])
    keywords = {
        "grid": grid,
        "model": model,
        "mask": "wet",
        "vertical_coordinate": "zg",
        "variables": "t,drag",
    }
    keywords |= {"derive": "twice=2*t", "vertical_radius": "120m", "level_tolerance": "20m"}
    flags = [word for key, own in keywords.items() for word in (f"--{key.replace('_', '-')}", own)]
    outcome, analysis = (
        bench.analyse(ds, rows, *flags),
        mpienkpf.analyse_dataset(ds, rows, radius="400km", **keywords),
    )
    assert outcome.status == ["used", "used"]
    for name in ("t", "drag"):
        assert same_bits(analysis[name], outcome.root[name]) and not same_bits(analysis[name], ds[name])


@slow
def test_a_grid_file_of_no_use_is_mentioned(bench):
    grid = bench.save(xr.Dataset({"lat2": (("a", "b"), rough(3, 3), NORTH)}))
    assert "Nothing in --grid" in bench.analyse(plain(), station(), "--grid", grid).err


@slow
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--mask", "wett"], ["wett", "--grid", "wet"]),
        (["--mask", "line"], ["not on the sites"]),
        (["--vertical-coordinate", "wet"], ["units", "[vertical]"]),
        (["--vertical-coordinate", "orog"], ["no vertical dimension", "--vertical-dim"]),
        (["--vertical-radius", "100hPa"], ["pressure", "--vertical-coordinate"]),
        (["--level-tolerance", "10hPa"], ["pressure", "bare number"]),
        (["--derive", "s=hypot(t, w)"], ["uses w"]),
        (["--variables", "t,line"], ["no field of the members"]),
        (["--grid", "absent.nc"], ["absent.nc"]),
    ],
)
def test_a_flag_that_cannot_be_met_is_refused(bench, flags, words):
    ds = plain(wet=(("lat", "lon"), SEA), line=("lat", J), orog=(("lat", "lon"), 1.0 * SEA, {"units": "m"}))
    message = bench.refusal(ds, station(), *flags)
    assert all(word in message for word in words), message


@slow
def test_the_stacked_faces_of_a_geos_restart_do_not_pass_for_degrees(bench):
    fields = {name: (("member", "lev", "lat", "lon"), rough(4, 2, 72, 12)) for name in ("U", "PT", "PKZ")}
    fields["PE"] = (("member", "edges", "lat", "lon"), rough(4, 3, 72, 12))
    ds = xr.Dataset(fields, {"lat": ("lat", np.arange(1.0, 73), NORTH), "lon": ("lon", I + 1, EAST)})
    assert "geos has sites along nf x Ydim x Xdim" in bench.refusal(ds, station(variable="PT"))
