"""An ensemble made from one state, with what its observations should give, and the checks on it."""

import itertools
import json
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
from files.cases import assert_same_file
from launch import TESTS, finish, start
from native.globe import kilometres

from mpienkpf.cli.main import main

# Every cell of a member is shifted alike, so that only the localisation shapes an increment.
SHIFTS = np.array([-1.5, -0.25, 0.75, 1.0])


@dataclass
class Probe:
    """A row of a table; and H for each member, or only its mean."""

    row: dict
    expected: Any
    tolerance: float = 1e-3


@dataclass
class Where:
    """Arrays that broadcast to a variable. ``level`` is in the units of the first probe's."""

    lat: Any
    lon: Any
    level: Any = None
    free: Any = True


@dataclass
class Trial:
    """``places`` has the variables with a spread. The first probe observes the first of them."""

    members: list[Path]
    probes: list[Probe]
    places: dict[str, Where]
    radius: float
    vertical: tuple[str, float] | None = None
    flags: list = field(default_factory=list)
    position: dict | None = None
    is_uniform: bool = True
    pressure_unit: str = "Pa"

    def words(self):
        units = {"pressure": self.pressure_unit, "height": "m", "depth": "m"}
        vertical = (
            ["--vertical-radius", f"{self.vertical[1]}{units[self.vertical[0]]}"] if self.vertical else []
        )
        return [*self.flags, *vertical]

    def table(self, probes):
        return pd.DataFrame(
            [{**each.row, "value": np.mean(each.expected) + 1, "error": 1.0} for each in probes]
        )


def load(member):
    """The variables of a file or folder as stored, with tiles stacked."""
    found = {}
    for path in sorted(member.iterdir()) if member.is_dir() else [member]:
        if path.suffix == ".grib":
            import xarray as xr

            ds = xr.load_dataset(path, engine="cfgrib", indexpath="", values_dtype=np.dtype("f8"))
            return {name: own.values for name, own in ds.variables.items()}
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            for name, variable in file.variables.items():
                if "tile" in path.name and variable.ndim > 1:
                    found[name] = np.array([*found.get(name, []), variable[...]])
                else:
                    found.setdefault(name, variable[...])
    return found


def ensemble(folder, files, spreads):
    """The members' paths, and their variables with the members first. Cells that are 0 or missing stay so."""
    members = []
    for number, shift in enumerate(SHIFTS):
        own = folder / f"mem{number}"
        own.mkdir()
        for path in files:
            with netCDF4.Dataset(shutil.copyfile(path, own / path.name), "r+") as file:
                for name in spreads.keys() & file.variables.keys():
                    values = file[name][...]
                    file[name][...] = values + shift * spreads[name] * (values != 0)
        members.append(own if files[1:] else own / files[0].name)
    return members, stacked(members)


def stacked(members):
    loaded = [load(member) for member in members]
    arrays = {name: np.array([own[name] for own in loaded]) for name in loaded[0]}
    return {name: np.float64(own) if own.dtype.kind == "f" else own for name, own in arrays.items()}


def check_h(bench, trial):
    outcome = bench.analyse(
        trial.members, trial.table(trial.probes), *trial.words(), radius=f"{trial.radius}km"
    )
    rows = outcome.group("observations", decode_times=False)
    assert [rows.status.flag_meanings.split()[code] for code in rows.status.values] == ["used"] * len(
        trial.probes
    )
    for each, mean, spread in zip(
        trial.probes, rows.forecast_mean.values, rows.forecast_spread.values, strict=True
    ):
        assert abs(mean - np.mean(each.expected)) <= each.tolerance, (each, mean)
        if np.ndim(each.expected):
            assert abs(spread - np.std(each.expected, ddof=1)) <= each.tolerance, (each, spread)
    return outcome


def check_one_observation(bench, trial):
    """In the written-back files, against the originals."""
    first, folder = trial.probes[0], bench.folder / "restart"
    flags = [*trial.words(), "--method", "letkf", "--write-back", folder]
    bench.analyse(trial.members, trial.table([first]), *flags, radius=f"{trial.radius}km")
    shared = trial.members[0].parent
    shared = shared.parent if re.fullmatch(r"mem\d", shared.name) else shared
    before, after = (
        stacked(trial.members),
        stacked([folder / own.relative_to(shared) for own in trial.members]),
    )
    assert before.keys() == after.keys()
    for name in before.keys() - trial.places.keys():
        np.testing.assert_array_equal(after[name], before[name], name)
    position = trial.position or first.row
    for number, (name, where) in enumerate(trial.places.items()):
        shape, has_level = before[name].shape[1:], trial.vertical and where.level is not None
        across = kilometres(where.lat, where.lon, position["latitude"], position["longitude"]) / trial.radius
        along = abs(where.level - first.row[trial.vertical[0]]) / trial.vertical[1] if has_level else 0
        across, along, free = (np.broadcast_to(own, shape) for own in (across, along, where.free))
        changed = (np.nan_to_num(after[name]) != np.nan_to_num(before[name])).any(0)
        assert not changed[(across > 1.001) | (along > 1.05) | ~free].any(), name
        if has_level or not trial.vertical:
            # A real ensemble's covariance may soon fall below the step of its packing.
            near = (across < (0.6 if trial.is_uniform else 0.25)) & (along < 0.6) & free
            assert near.any() and changed[near].all(), name
        if number == 0:
            assert ((across > 1.001) & free).any()
            assert not has_level or ((along > 1.05) & (across < 0.6) & free).any()
        if number == 0 and trial.is_uniform:
            increment = np.nan_to_num((after[name] - before[name]).mean(0))
            column = free & (across <= across[free].min() + 1e-9)
            assert increment[column][along[column].argmin()] >= 0.97 * increment.max() > 0.1, name


def check_bits(commands, folder):
    """Each command ends with its output. The launches run side by side, as they mostly wait.

    On 3 ranks the ensemble is streamed, and on 7 a structured grid is shared out in patches.
    """

    def moved(words, ranks):
        return [*words[:-1], f"{words[-1]}.{ranks}", "--write-back", f"{words[-1]}.{ranks}.copies"]

    launches = []
    for ranks, pieces in ((3, [3]), (7, [])):
        listing = folder / f"commands{ranks}.json"
        listing.write_text(json.dumps([moved(words, ranks) for words in commands]))
        launches.append(start(ranks, TESTS / "files" / "commands.py", listing, 2**25, *pieces, cwd=folder))
    try:
        statuses = [main(moved(words, 1)) for words in commands]
    finally:
        done = [finish(each, timeout=420) for each in launches]
    assert not any(statuses) and not any(each.returncode for each in done), [each.stderr for each in done]
    for words, ranks in itertools.product(commands, (3, 7)):
        assert_same_file(f"{words[-1]}.1", f"{words[-1]}.{ranks}")
        ours, theirs = (Path(f"{words[-1]}.{count}.copies") for count in (1, ranks))
        copies = [path for path in ours.rglob("*") if path.is_file()]
        assert copies
        for path in copies:
            if path.read_bytes() != (other := theirs / path.relative_to(ours)).read_bytes():
                assert_same_file(path, other)  # Chunks lie in the order of their writing.
