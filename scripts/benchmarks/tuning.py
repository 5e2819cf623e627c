"""How close `auto` comes to the best of a wide grid of settings, on ensembles with one member as the truth.

python scripts/benchmarks/tuning.py FILE_OR_PATTERN:VARIABLE:MEMBER_DIM ...
"""

import argparse
import glob
import itertools
import warnings
from collections.abc import Callable, Iterator

from workloads import print_table  # isort: skip

import numpy as np
import xarray as xr

from mpienkpf import Grid, Observations, analyse

STATIONS = 1500
RADII = 100 * 1.3 ** np.arange(21)  # km
INFLATIONS = (0.7, 1.0, 1.4, 2.0, 2.8)

# For each draw of the noise, the error of the analysis with a radius and a prior inflation.
Errors = Iterator[Callable[[str, float | str], float]]


def load(pattern: str, name: str, member_dim: str) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid, its positions (site, 2), and the members' last field."""
    parts = [xr.load_dataset(path, decode_times=False) for path in sorted(glob.glob(pattern))]
    field = xr.concat([part[name].reset_coords(drop=True) for part in parts], member_dim, join="override")
    field = field.isel({dim: -1 for dim in field.dims[:-2] if dim != member_dim})
    lat, lon = (
        next(own.values for key, own in parts[0].variables.items() if word in str(key).lower() and own.ndim)
        for word in ("lat", "lon")
    )
    places = np.meshgrid(lat, lon, indexing="ij") if lat.ndim == 1 else (lat, lon)
    return Grid.latlon(lat, lon), np.reshape(places, (2, -1)).T, field.values.astype(float)


def errors(grid: Grid, places: np.ndarray, members: np.ndarray, spread: float, truth: int) -> Errors:
    """The truth's number seeds the choice of stations and their noise."""
    random, field = np.random.default_rng([1, truth]), members[truth].ravel()
    forecast = np.delete(members, truth, 0)
    forecast = forecast.mean(0) + spread * (forecast - forecast.mean(0))
    wet = np.flatnonzero(np.isfinite(members).all(0).ravel())
    seen = random.choice(wet, min(STATIONS, len(wet) // 4), replace=False)

    def error(ensemble: np.ndarray) -> float:
        return float(np.sqrt(np.mean((ensemble.mean(0).ravel() - field)[wet] ** 2)))

    noise = error(forecast) / 2
    while True:
        obs = Observations(places[seen], field[seen] + noise * random.normal(size=len(seen)), noise)
        yield lambda radius, factor, obs=obs: error(
            analyse(forecast, obs, grid, radius=radius, prior_inflation=factor).ensemble
        )


def compare(draws: Errors, count: int) -> tuple[float, float]:
    """The excess of `auto` over the grid's best; and the least mean excess of any one pair over all draws."""
    first = next(draws)
    tables = np.array(
        [
            [error(f"{radius}km", factor) for radius, factor in itertools.product(RADII, INFLATIONS)]
            for error in (first, *itertools.islice(draws, count - 1))
        ]
    )
    excess = tables / tables.min(axis=1, keepdims=True) - 1
    return first("auto", "auto") / tables[0].min() - 1, excess.mean(axis=0).min()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--truths", type=int, default=5, help="so many members, evenly spaced")
    parser.add_argument("--draws", type=int, default=1, help="of the noise; more than 1 adds hindsight")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for case, spread in itertools.product(arguments.cases, (1.0, 0.5)):
        grid, places, members = load(*case.split(":"))
        truths = (2 * np.arange(arguments.truths) + 1) * len(members) // (2 * arguments.truths)
        auto, hindsight = np.transpose(
            [compare(errors(grid, places, members, spread, truth), arguments.draws) for truth in truths]
        )
        figures = (auto.mean(), auto.max(), *[hindsight.mean()] * (arguments.draws > 1))
        rows.append([case.split(":")[1], spread, *(f"{figure:+.1%}" for figure in figures)])
    print_table(["", "spread", "auto, mean", "auto, worst", *["hindsight"] * (arguments.draws > 1)], rows)


if __name__ == "__main__":
    main()
