"""How close `auto` comes to the best of a wide grid of settings, on ensembles with one member as the truth.

python scripts/benchmarks/tuning.py FILE_OR_PATTERN:VARIABLE:MEMBER_DIM ...
"""

import argparse
import glob
import itertools
import warnings

from workloads import print_table  # isort: skip

import numpy as np
import xarray as xr

from mpienkpf import Grid, Observations, analyse

STATIONS = 1500
RADII = 100 * 1.3 ** np.arange(17)  # km
INFLATIONS = (0.7, 1.0, 1.4, 2.0, 2.8)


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


def compare(grid: Grid, places: np.ndarray, members: np.ndarray, spread: float) -> list[str]:
    random, truth, forecast = np.random.default_rng(0), members[-1].ravel(), members[:-1]
    forecast = forecast.mean(0) + spread * (forecast - forecast.mean(0))
    wet = np.flatnonzero(np.isfinite(members).all(0).ravel())
    seen = random.choice(wet, min(STATIONS, len(wet) // 4), replace=False)

    def error(ensemble: np.ndarray) -> float:
        return float(np.sqrt(np.mean((ensemble.mean(0).ravel() - truth)[wet] ** 2)))

    noise = error(forecast) / 2
    obs = Observations(places[seen], truth[seen] + noise * random.normal(size=len(seen)), noise)
    scores = {
        (radius, factor): error(
            analyse(forecast, obs, grid, radius=f"{radius}km", prior_inflation=factor).ensemble
        )
        for radius, factor in itertools.product(RADII, INFLATIONS)
    }
    auto, best = (
        error(analyse(forecast, obs, grid, radius="auto", prior_inflation="auto").ensemble),
        min(scores, key=scores.get),
    )
    figures = (error(forecast), scores[best], auto)
    return [
        *(f"{figure:.4g}" for figure in figures),
        f"{auto / scores[best] - 1:+.1%}",
        f"{best[0]:.0f} km, {best[1]}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    warnings.simplefilter("ignore")
    rows = (
        [case.split(":")[1], spread, *compare(*load(*case.split(":")), spread)]
        for case in parser.parse_args().cases
        for spread in (1.0, 0.5)
    )
    print_table(["", "spread", "forecast", "best", "auto", "above the best", "best at"], rows)


if __name__ == "__main__":
    main()
