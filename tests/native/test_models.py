"""The models' own files: the real ones, and small ones in the same layouts."""

import functools
import importlib.util

import numpy as np
import pytest
import xarray as xr
from launch import DATA, mpienkpf, needs_data
from native import atmospheres, globe, layouts, waters
from native.trials import check_bits, check_h, check_one_observation, ensemble, stacked

NATIVE = DATA / "native"


def real(*patterns):
    return lambda folder: [path for pattern in patterns for path in sorted(NATIVE.glob(pattern))]


MADE = {
    "wrfout": (atmospheres.wrf, layouts.wrf),
    "wrfrst": (atmospheres.wrf, functools.partial(layouts.wrf, restart=True)),
    "mpas": (atmospheres.mpas, layouts.mpas_mesh),
    "icon": (atmospheres.icon, layouts.icon),
    "icon-restart": (atmospheres.icon_restart, layouts.icon_restart),
    "geos": (atmospheres.geos, layouts.geos),
    "fv3": (atmospheres.fv3, layouts.fv3),
    "unified": (atmospheres.unified, layouts.unified),
    "roms": (waters.roms, layouts.roms),
    "nemo": (waters.nemo, layouts.nemo),
    "nemo-restart": (waters.nemo, functools.partial(layouts.nemo, restart=True)),
    "fvcom": (waters.fvcom, layouts.fvcom),
    "fesom": (waters.fesom, layouts.fesom),
    "fesom-restart": (waters.fesom, functools.partial(layouts.fesom, restart=True)),
    "river": (waters.river, layouts.river),
}
REAL = {
    "real-wrf": (atmospheres.wrf, real("wrf/wrfout.nc")),
    "real-mpas": (atmospheres.mpas, real("mesh/mpas_mesh.nc")),
    "real-icon": (atmospheres.icon, real("mesh/icon.nc")),
    "real-geos": (atmospheres.geos, real("cubed/geos_c12.nc4")),
    "real-fv3": (atmospheres.fv3, real("cubed/fv_core*")),
    "real-unified": (atmospheres.unified, real("rotated/um_hybrid.nc")),
    "real-roms": (waters.roms, real("roms/xroms_his.nc")),
    "real-nemo": (waters.nemo, real("nemo/gyre_T.nc", "nemo/gyre_mesh_mask.nc")),
    "real-fvcom": (waters.fvcom, real("mesh/fvcom.nc")),
    "real-fesom": (waters.fesom, real("mesh/fesom_temp.nc", "mesh/fesom_mesh.nc")),
    "real-river": (waters.river, real("river/hydro_rst.nc", "river/routelink.nc")),
}
GRIB = {
    "real-era5": (atmospheres.era5, real("grib/era5.grib")),
    "real-reduced-gaussian": (atmospheres.reduced_gaussian, real("grib/reduced_gg.grib")),
}
HAS_GRIB = importlib.util.find_spec("cfgrib") is not None
needs_grib = pytest.mark.skipif(not HAS_GRIB, reason="the extra `grib` is not installed")


def cases(*quick):
    return pytest.mark.parametrize(
        "name",
        [
            *(pytest.param(name, marks=[] if name in quick else pytest.mark.slow) for name in MADE),
            *(pytest.param(name, marks=[needs_data, pytest.mark.slow]) for name in REAL),
            *(pytest.param(name, marks=[needs_data, needs_grib, pytest.mark.slow]) for name in GRIB),
        ],
    )


def trial_of(name, folder):
    make, files = (MADE | REAL | GRIB)[name]
    (folder / name / "one").mkdir(parents=True)
    return make(folder / name, files(folder / name / "one"))


@cases("wrfrst", "roms", "mpas", "river")
def test_h_is_the_value_worked_out_here_and_one_observation_changes_only_what_is_near(bench, name):
    trial = trial_of(name, bench.folder)
    assert "--grid" not in check_h(bench, trial).err
    check_one_observation(bench, trial)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.timeout(900)
@pytest.mark.filterwarnings("ignore:Duplicate dimension names")
@pytest.mark.parametrize(
    "names",
    [[*MADE], pytest.param([*REAL, *(GRIB if HAS_GRIB else ())], marks=needs_data)],
    ids=["made", "real"],
)
def test_the_bits_are_the_same_on_1_3_and_7_ranks(bench, names):
    trials = [trial_of(name, bench.folder) for name in names]
    commands = [
        bench.words(own.members, own.table(own.probes), *own.words(), radius=f"{own.radius}km")
        for own in trials
    ]
    check_bits(commands, bench.folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wrfout", "fv3", "fesom-restart", "unified"])
def test_an_output_is_a_forecast_and_hands_on_its_inflation(bench, name):
    trial = trial_of(name, bench.folder)
    flags, radius = [*trial.words(), "--inflation", "adaptive", "--method", "letkf"], f"{trial.radius}km"
    table = trial.table(trial.probes[:1])
    table["value"] += 5
    first = bench.analyse(trial.members, table, *flags, radius=radius)
    carried = bench.analyse(
        first.path, table.assign(value=float("nan")), *flags, "--inflation-from", first.path, radius=radius
    )
    again = bench.analyse(first.path, table, *flags, radius=radius)
    assert again.rows.forecast_mean.item() == pytest.approx(first.rows.analysis_mean.item(), abs=0.2)
    assert abs(first.rows.analysis_mean.item() - first.rows.forecast_mean.item()) > 1
    before, after = first.group("diagnostics"), carried.group("diagnostics")
    fields = [own for own in before.data_vars if own.startswith("inflation")]
    assert fields and all(before[own].max() > 1 for own in fields[:2])
    for own in fields:
        assert ((after[own] > 1) == (before[own] > 1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "flags", "words"),
    [
        (layouts.wrf, [], ["The grid moves", "--time Time=last"]),
        (lambda folder: layouts.nemo(folder, restart=True)[:1], [], ["gphiu", "mesh_mask.nc by --grid"]),
        (lambda folder: layouts.nemo(folder)[:1], [], ["tmask", "--mask none"]),
        (lambda folder: layouts.fesom(folder)[:1], [], ["fesom.mesh.diag.nc by --grid"]),
        (layouts.fv3, [], ["grid_spec", "--grid"]),
        (lambda folder: layouts.river(folder)[:1], ["--grid", "Route_Link.nc"], ["(99)", "(97)", "--grid"]),
        (layouts.roms, ["--model", "wrf"], ["state in the description wrf", "--model none"]),
        (layouts.roms, ["--model", "rooms"], ["roms"]),
        (
            layouts.roms,
            ["--model", "roms", "--horizontal", "eta_rho,xi_rho"],
            ["--horizontal", "would be ignored"],
        ),
        pytest.param(
            real("river/hydro_rst.nc"),
            ["--grid", NATIVE / "river/routelink.nc"],
            ["11248", "11141"],
            marks=needs_data,
        ),
        pytest.param(real("wrf/wrfout.nc"), [], ["The grid moves", "--time"], marks=needs_data),
    ],
)
def test_what_cannot_be_understood_is_refused_with_its_cure(bench, monkeypatch, files, flags, words):
    monkeypatch.chdir(bench.folder)
    message = bench.refusal(ensemble(bench.folder, files(bench.folder), {})[0], None, *flags)
    assert all(word in message for word in words) and len(message) < 500, message


@pytest.mark.slow
@pytest.mark.mpi
@needs_data
def test_soundings_go_into_wrf_with_one_command(tmp_path):
    trial = trial_of("real-wrf", tmp_path)
    files = [path.rename(tmp_path / f"wrf_{n}.nc").name for n, path in enumerate(trial.members)]
    soundings = trial.table(trial.probes[:2]).assign(pressure=850)
    soundings.rename(columns={"pressure": "pressure (hPa)"}).to_csv(tmp_path / "soundings.csv", index=False)
    flags = "--obs soundings.csv --time last --radius 100km --vertical-radius 200hPa --output analysis.h5"
    mpienkpf(4, "analyse", *files, *flags.split(), "--write-back", "restart", cwd=tmp_path)
    rows = xr.load_dataset(tmp_path / "analysis.h5", engine="netcdf4", group="observations")
    np.testing.assert_allclose(rows.value - rows.forecast_mean, 1, atol=0.01)
    assert (abs(rows.value - rows.analysis_mean) < 0.9).all()
    before, after = (
        stacked([folder / name for name in files]) for folder in (tmp_path, tmp_path / "restart")
    )
    assert {name for name in before if not np.array_equal(before[name], after[name])} == {*trial.places}


@pytest.mark.slow
def test_fv3_needs_only_the_centres_of_a_grid_spec(bench):
    trial = trial_of("fv3", bench.folder)
    for tile, (lat, lon) in enumerate(zip(*(own[:, 1::2, 1::2] for own in globe.cube(12)), strict=True), 1):
        dims = "grid_yt grid_xt"
        layouts.save(bench.folder / f"grid_spec.tile{tile}.nc", grid_latt=(dims, lat), grid_lont=(dims, lon))
    trial.flags = ["--grid", bench.folder / "grid_spec.tile?.nc"]
    check_h(bench, trial)


@pytest.mark.slow
@pytest.mark.parametrize("units", ["", "minutes since simulation start"])
def test_an_old_wrf_file_has_no_date_in_its_time(bench, units):
    trial = trial_of("wrfout", bench.folder)
    for path in trial.members:
        ds = xr.load_dataset(path, decode_cf=False)
        ds.XTIME.attrs["units"] = units
        ds.to_netcdf(path)
    check_h(bench, trial)
