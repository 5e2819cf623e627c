"""Small forecasts and tables, and a way to put them through `analyse` within this process."""

import itertools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from launch import python

from mpienkpf.cli.main import main

LATITUDE = np.arange(40.0, 50.0)
LONGITUDE = np.arange(10.0, 22.0)


def noise(*shape, seed=0):
    """Unit variance, with neighbours along the last two axes correlated."""
    white = np.random.default_rng(seed).standard_normal(shape)
    axes = range(max(1, len(shape) - 2), len(shape))
    for axis in axes:
        white = sum(np.roll(white, shift, axis) for shift in range(-2, 3)) / np.sqrt(5)
    return white


def forecast(lat=LATITUDE, lon=LONGITUDE, members=8, dtype="f8", seed=0):
    """t(member, lat, lon) around 280 K."""
    t = (280 + noise(members, len(lat), len(lon), seed=seed)).astype(dtype)
    return xr.Dataset(
        {"t": (("member", "lat", "lon"), t, {"units": "K"})},
        {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})},
        {"title": "a test forecast"},
    )


def with_levels(ds):
    """Adds u(member, level, lat, lon), which is correlated with t."""
    u = (ds.t.values[:, None] - 280) + 0.5 * noise(ds.sizes["member"], 3, *ds.t.shape[1:], seed=5)
    ds = ds.assign(u=(("member", "level", "lat", "lon"), u.astype(ds.t.dtype)))
    return ds.assign_coords(level=("level", [850.0, 700.0, 500.0], {"units": "hPa"}))


def table(**columns):
    usual = {
        "variable": "t",
        "lat": [42.3, 45.0, 47.6],
        "lon": [12.5, 16.0, 19.2],
        "value": 281.0,
        "error": 0.5,
    }
    return pd.DataFrame({name: column for name, column in (usual | columns).items() if column is not None})


@dataclass
class Outcome:
    path: Path
    out: str
    err: str

    def group(self, name=None, **how):
        return xr.load_dataset(self.path, engine="netcdf4", group=name, **how)

    @property
    def root(self):
        return self.group()

    @property
    def rows(self):
        return self.group("observations")

    @property
    def status(self):
        status = self.rows.status
        return [status.flag_meanings.split()[code] for code in status.values]


class Bench:
    """A folder to work in."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys, self._count = folder, capsys, itertools.count()

    def save(self, ds, name=None, **how):
        path = self.folder / (name or f"forecast{next(self._count)}.nc")
        path.parent.mkdir(exist_ok=True)
        ds.to_netcdf(path, engine="netcdf4", **how)
        return path

    def save_members(self, ds, pattern="member_{}.nc", **how):
        return [self.save(ds.isel(member=i), pattern.format(i), **how) for i in range(ds.sizes["member"])]

    def words(self, ensemble, obs=None, *flags, radius="400km"):
        """The command's words. They end with the output."""
        files = self.save(ensemble) if isinstance(ensemble, xr.Dataset) else ensemble
        if not isinstance(obs, Path):
            frame, obs = table() if obs is None else obs, self.folder / f"obs{next(self._count)}.csv"
            frame.to_csv(obs, index=False)
        words = ["analyse", *(files if isinstance(files, list) else [files]), "--obs", obs, *flags]
        words += ["--radius", radius] if radius else []
        words += [] if "--output" in flags else ["--output", self.folder / f"analysis{next(self._count)}.h5"]
        return list(map(str, words))

    def _call(self, words):
        self._capsys.readouterr()
        status = main(words)
        return status, Outcome(Path(words[words.index("--output") + 1]), *self._capsys.readouterr())

    def analyse(self, *given, **how):
        status, outcome = self._call(self.words(*given, **how))
        assert status == 0, outcome.err
        return outcome

    def refusal(self, *given, **how):
        """The message, once it is clear that nothing was written."""
        words = self.words(*given, **how)
        before = set(self.folder.rglob("*"))
        status, outcome = self._call(words)
        assert status == 2, outcome.err
        assert "Traceback" not in outcome.err
        assert set(self.folder.rglob("*")) == before
        return outcome.err


def same_bits(one, other):
    one, other = np.asarray(one), np.asarray(other)
    return one.dtype == other.dtype and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")


def on_ranks(ranks, commands, folder, tile_bytes=2**20, pieces=None):
    """Run the commands in one launch, each into a new output. Returns those outputs."""
    moved = [[*words[:-1], f"{words[-1]}.{ranks}"] for words in commands]
    (folder / "commands.json").write_text(json.dumps(moved))
    given = [folder / "commands.json", tile_bytes, *filter(None, [pieces])]
    python(ranks, Path(__file__).with_name("commands.py"), *given, cwd=folder)
    return [Path(words[-1]) for words in moved]


def assert_same_file(one, other):
    """Every variable of every group."""
    first, second = (xr.open_groups(path, engine="netcdf4", decode_cf=False) for path in (one, other))
    assert first.keys() == second.keys()
    for name, group in first.items():
        with group, second[name]:
            assert group.variables.keys() == second[name].variables.keys()
            for variable in group.variables:
                assert same_bits(group[variable], second[name][variable]), f"{name} {variable} in {other}"
