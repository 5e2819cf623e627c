"""From file to file at operational size: 1e8 values, 20 float32 members, 1e6 observations, 2 ranks.

python scripts/benchmarks/operational.py FOLDER [--side 1000] [--memory 1500MB]

It needs about 18 GB in the folder, and removes what it wrote.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from workloads import print_table, smooth  # isort: skip

import h5py
import netCDF4
import numpy as np
from launching import watched

LEVELS, MEMBERS, RANKS = 100, 20, 2


def state(side: int, seed: int) -> np.ndarray:
    """(level, y, x): two smooth fields, mixed by a phase that turns with height."""
    axis, phase = np.arange(float(side)), np.linspace(0, 3, LEVELS, dtype=np.float32)[:, None, None]
    first, second = (smooth(axis, axis, 2 * seed + part, scale=3).astype(np.float32) for part in (0, 1))
    return np.cos(phase) * first + np.sin(phase) * second


def write_inputs(folder: Path, side: int) -> None:
    with netCDF4.Dataset(folder / "forecast.nc", "w") as file:
        sizes = {"member": MEMBERS, "level": LEVELS, "y": side, "x": side}
        for name, size in sizes.items():
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = np.arange(size)
        values = file.createVariable("t", "f4", tuple(sizes), fill_value=False)
        for member in range(MEMBERS):
            values[member] = state(side, 1 + member)
    random, count = np.random.default_rng(0), side * side
    y, x = random.uniform(0, side - 1, (2, count))
    level, truth = random.integers(LEVELS, size=count), state(side, 0)
    value = random.normal(size=count)
    for row in (y.astype(int), y.astype(int) + 1):
        for column in (x.astype(int), x.astype(int) + 1):
            value += (1 - abs(y - row)) * (1 - abs(x - column)) * truth[level, row, column]
    with netCDF4.Dataset(folder / "obs.nc", "w") as file:
        file.createDimension("row", count)
        for name, column in {"level": level, "y": y, "x": x, "value": value, "error": np.ones(count)}.items():
            file.createVariable(name, "f8", ("row",))[:] = column
        file.createVariable("variable", "S1", ("row", file.createDimension("letter", 1).name))[:] = "t"


def errors(folder: Path, side: int) -> np.ndarray:
    """The RMSE of the forecast and analysis means at each level, where a misplaced write would show."""
    truth, found = state(side, 0), np.empty((2, LEVELS))
    for number, name in enumerate(("forecast.nc", "analysis.h5")):
        with h5py.File(folder / name) as file:
            for level in range(LEVELS):
                found[number, level] = np.sqrt(
                    np.mean((file["t"][:, level].mean(axis=0) - truth[level]) ** 2)
                )
    with h5py.File(folder / "analysis.h5") as file:
        rows = np.array(
            [np.abs(file["t"][member] - truth).mean(axis=(0, 2)).max() for member in range(MEMBERS)]
        )
    print(f"Mean absolute error of the worst row of any member: {rows.max():.2f}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--memory", help="A rank's budget.")
    given = parser.parse_args()
    size = 4 * MEMBERS * LEVELS * given.side**2
    if (free := shutil.disk_usage(given.folder).free) < 2.25 * size:
        raise SystemExit(
            f"{given.folder} has {free / 1e9:.0f} GB free. Choose one with {2.25 * size / 1e9:.0f} GB."
        )
    with tempfile.TemporaryDirectory(dir=given.folder) as scratch:
        write_inputs(Path(scratch), given.side)
        words = ["analyse", "forecast.nc", "--obs", "obs.nc", "--radius", "5", "--output", "analysis.h5"]
        words += ["--memory", given.memory] if given.memory else []
        seconds, peaks = watched(RANKS, Path(scratch), *words, quiet=False)
        peak = sum(peaks)
        before, after = errors(Path(scratch), given.side)
    figures = [f"{seconds:.0f}", f"{peak / 1e9:.1f}", f"{peak / size:.2f}", f"{(after / before).max():.2f}"]
    print_table(
        ["Seconds", "Peak GB", "Over the ensemble", "RMSE over the forecast's, worst level"], [figures]
    )


if __name__ == "__main__":
    main()
