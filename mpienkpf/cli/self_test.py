"""A few tiny analyses, by the kernels and again by the textbook's dense formulas.

They lean on what fast maths breaks: the exponential in the weights, the rounding in distances on a ring, and
the tests for NaN.
"""

import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpienkpf.api.arrays import analyse
from mpienkpf.errors import RunError
from mpienkpf.filters.draws import Draws
from mpienkpf.geometry.grid import Grid
from mpienkpf.observations.table import Observations

_SITES, _MEMBERS, _GAMMA, _RADIUS, _ERROR, _UNIFORM = 14, 7, 0.4, 3.5, 0.7, 0.37
_OBSERVED = np.array([0, 1, 3, 4, 6, 7, 11, 12, 13])
_MISSING = 9
_TOLERANCE = 1e-9


def self_test() -> str:
    """Raises RunError where the two differ. The checksum shows whether ranks compute the same bits."""
    worst, checksum, count = 0.0, 0, 0
    for method, found, expected in _comparisons():
        if not np.array_equal(np.isnan(found), np.isnan(expected)):
            raise _miscompiled(f"{method} has NaN in the wrong places")
        if not (error := np.nanmax(np.abs(found - expected))) <= _TOLERANCE:
            raise _miscompiled(f"{method} is off by {error:.1e}")
        worst, checksum, count = max(worst, error), zlib.crc32(found.tobytes(), checksum), count + 1
    return f"{count} filters agree with dense algebra to {worst:.0e}; checksum {checksum:08x}"


def _miscompiled(finding: str) -> RunError:
    return RunError(
        f"{finding}. Install again with GCC or Clang and with no fast maths in CFLAGS; if that does not "
        "help, try another BLAS."
    )


def _comparisons() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Results are (site, member), and the EnKPF's have a last column for the ESS."""
    random = np.random.default_rng(0)
    x, y = random.normal(size=(_SITES, _MEMBERS)), random.normal(size=len(_OBSERVED))
    noise = random.normal(size=(2, len(_OBSERVED), _MEMBERS))
    forecast, known = x.copy(), np.arange(_SITES) != _MISSING
    forecast[~known] = np.nan
    apart = np.abs(np.arange(_SITES)[:, None] - _OBSERVED)
    apart = np.minimum(apart, _SITES - apart)

    def compare(method: str, dense: Any, ring: bool, **settings: Any) -> tuple[str, np.ndarray, np.ndarray]:
        if method != "letkf":
            settings |= {"gamma": _GAMMA, "draws": Draws(noise[0], noise[1], _UNIFORM)}
        table, grid = Observations(_OBSERVED.astype(float), y, _ERROR), Grid.regular(_SITES, periodic=ring)
        with warnings.catch_warnings(action="ignore"):
            result = analyse(forecast.T, table, grid, method=method, **settings)
        found = result.ensemble.T
        if method != "letkf":
            found = np.column_stack([found, np.where(known, result.ess, np.nan)])
        return method, found, np.where(known[:, None], dense, np.nan)

    whole = _enkpf(x, _OBSERVED, y, noise)
    local = [
        _enkpf(x, _OBSERVED[near], y[near], noise[:, near])[at] for at, near in enumerate(apart < _RADIUS)
    ]
    kalman = [_etkf(x, y, _gaspari_cohn(2 * distance / _RADIUS))[at] for at, distance in enumerate(apart)]
    yield compare("enkpf", whole, True)
    yield compare("block-lenkpf", whole, False, radius=1e12)  # One block, and no taper to speak of.
    yield compare("naive-lenkpf", local, True, radius=_RADIUS, taper="none")
    yield compare("letkf", kalman, True, radius=_RADIUS)


def _enkpf(x: np.ndarray, seen: np.ndarray, y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Frei and Künsch (2013): a Kalman step with a share of the likelihood, then a particle step."""
    errors, block = _ERROR**2 * np.eye(len(seen)), np.ix_(seen, seen)

    def gain(covariance: np.ndarray) -> np.ndarray:
        return covariance[:, seen] @ np.linalg.inv(covariance[block] + errors)

    first = gain(_GAMMA * np.cov(x))
    centres, within = x + first @ (y[:, None] - x[seen]), first @ errors @ first.T / _GAMMA
    misfit = y[:, None] - centres[seen]
    weights = np.exp(-(misfit * np.linalg.solve(within[block] + errors / (1 - _GAMMA), misfit)).sum(0) / 2)
    drawn = centres[:, _balanced(weights / weights.sum())] + first @ noise[0] * _ERROR / _GAMMA**0.5
    perturbed = y[:, None] + noise[1] * _ERROR / (1 - _GAMMA) ** 0.5
    ess = weights.sum() ** 2 / (_MEMBERS * (weights**2).sum())
    return np.column_stack(
        [drawn + gain((1 - _GAMMA) * within) @ (perturbed - drawn[seen]), np.full(len(x), ess)]
    )


def _balanced(weights: np.ndarray) -> list[int]:
    """Systematic resampling, in which each survivor keeps its place."""
    picks = np.searchsorted(np.cumsum(weights), (np.arange(1, _MEMBERS + 1) - _UNIFORM) / _MEMBERS).tolist()
    spares = iter(pick for place, pick in enumerate(picks) if pick in picks[:place])
    return [member if member in picks else next(spares) for member in range(_MEMBERS)]


def _etkf(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = x.mean(1, keepdims=True)
    anomalies = x - mean
    weighted = anomalies[_OBSERVED].T * weights / _ERROR**2
    values, vectors = np.linalg.eigh((_MEMBERS - 1) * np.eye(_MEMBERS) + weighted @ anomalies[_OBSERVED])
    shift = vectors / values @ vectors.T @ weighted @ (y[:, None] - mean[_OBSERVED])
    return mean + anomalies @ (shift + vectors * np.sqrt((_MEMBERS - 1) / values) @ vectors.T)


def _gaspari_cohn(z: np.ndarray) -> np.ndarray:
    inner = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    outer = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return np.select([z <= 1, z < 2], [inner, outer])
