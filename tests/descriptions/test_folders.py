"""Members that are folders: of files that split the variables, and of tiles."""

import numpy as np
import pytest
import xarray as xr
from descriptions.restarts import EXACT, kalman_mean
from files.cases import forecast, table, with_levels

pytestmark = pytest.mark.slow
MEMBERS = 4
TILED = """state = ["t"]
[ghosts]
x = 1
[sites.all]
dims = ["tile", "y", "x"]
latitude = "lat"
longitude = "lon"
"""


def folders(bench, files):
    """``files`` maps a file's name to its data for all members."""
    for name, ds in files.items():
        bench.save_members(ds, f"mem{{}}/{name}")
    return [bench.folder / f"mem{number}" for number in range(MEMBERS)]


def written_back(bench, name):
    paths = [bench.folder / "next" / f"mem{number}" / name for number in range(MEMBERS)]
    return xr.concat([xr.load_dataset(path) for path in paths], "member", data_vars="all")


def tiles(numbers=(1, 2, 3)):
    """Side by side, each 10 x 4 with a ghost column at both ends."""
    whole = forecast(lon=np.arange(9.0, 23.0), members=MEMBERS)
    lat, lon = xr.broadcast(whole.lat, whole.lon)
    plain = xr.Dataset(
        {
            "t": (("member", "y", "x"), whole.t.values),
            "lat": (("y", "x"), lat.values),
            "lon": (("y", "x"), lon.values),
        }
    )
    return {f"core.tile{n}.nc": plain.isel(x=slice(4 * i, 4 * i + 6)) for i, n in enumerate(numbers)}


def model(bench, text=TILED):
    (bench.folder / "model.toml").write_text(text)
    return ["--model", bench.folder / "model.toml"]


def test_files_that_split_the_variables_are_analysed_as_one(bench):
    ds = with_levels(forecast(members=MEMBERS))
    members = folders(bench, {"T.nc": ds[["t"]], "U.nc": ds[["u"]]})
    (members[0] / "namelist").write_text("&run /")
    bench.analyse(members, None, "--write-back", bench.folder / "next")
    whole = bench.analyse(ds).root
    assert (whole.u != ds.u).any()
    np.testing.assert_array_equal(written_back(bench, "T.nc").t, whole.t)
    np.testing.assert_array_equal(written_back(bench, "U.nc").u, whole.u)


@pytest.mark.parametrize("numbers", [(1, 2, 3), (9, 10, 11)])
def test_each_tile_gets_its_part_of_the_analysis(bench, numbers):
    files = tiles(numbers)
    flags = [*model(bench), *EXACT, "--write-back", bench.folder / "next"]
    bench.analyse(folders(bench, files), table(lat=[44.0], lon=15.0, value=2.0), *flags, radius="5000km")
    simulated = list(files.values())[1].t.values[:, 4, 2]
    for name, ds in files.items():
        before, after = ds.t.values, written_back(bench, name).t.values
        np.testing.assert_allclose(
            after.mean(axis=0)[:, 1:-1], kalman_mean(before, simulated)[:, 1:-1], atol=1e-8
        )
        np.testing.assert_array_equal(after[..., [0, -1]], before[..., [0, -1]])


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda ds: ds.isel(y=slice(1, None)), "do not hold t alike"),
        (lambda ds: ds.transpose("member", "x", "y"), "do not hold t alike"),
        (lambda ds: ds.drop_vars("lat"), "do not hold lat alike"),
        (lambda ds: ds.assign(q=ds.t), "do not hold q alike"),
    ],
)
def test_an_odd_tile_is_refused(bench, change, words):
    files = tiles()
    files["core.tile3.nc"] = change(files["core.tile3.nc"])
    assert words in bench.refusal(folders(bench, files), None, *model(bench))


def test_a_missing_tile_is_refused(bench):
    assert "and not by tile 3" in bench.refusal(folders(bench, tiles((1, 2, 4))), None, *model(bench))


def test_tiles_are_not_taken_for_members_or_rings(bench):
    members = folders(bench, tiles())
    assert "look like tiles of one member" in bench.refusal(sorted(members[0].iterdir()), None, *model(bench))
    assert "not from its neighbour" in bench.refusal(
        members, None, *model(bench, 'periodic = ["x"]\n' + TILED)
    )


def test_a_folder_must_be_one_member_at_one_time(bench):
    ds = forecast(members=MEMBERS)
    assert "both hold t" in bench.refusal(folders(bench, {"a.nc": ds, "b.nc": ds + 1}))
    assert "t is in two of its files" in bench.refusal(folders(bench, {"a.nc": ds, "b.nc": ds}))
    (bench.folder / "empty").mkdir()
    assert "is a folder with no" in bench.refusal([bench.folder / "empty", bench.folder / "mem0"])


def test_the_pieces_of_a_decomposed_mesh_are_refused(bench):
    ds = xr.Dataset({"t": (("member", "node"), np.random.default_rng(0).normal(size=(MEMBERS, 9)))})
    members = folders(bench, {"a.nc": ds.isel(node=slice(5)), "b.nc": ds.isel(node=slice(5, None))})
    assert "decomposed" in bench.refusal(members, None, *model(bench, 'state = ["t"]'), radius="2")
