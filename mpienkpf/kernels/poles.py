"""x^-1/2 = sum of weight / (x + shift), by the quadrature of Hale, Higham and Trefethen (2008)."""

import math
from functools import cache

import numpy as np


@cache
def poles(decades: int, fewest: int = 4) -> np.ndarray:
    """Row d serves 1 <= x <= 1 + 10^d, with ``fewest`` + 4 d poles. With 4, the error is about 1e-13.

    It has the shifts, the weights, and the weights that give (x + x^1/2)^-1 instead. Near x = 1, those
    take 8 for a like error.
    """
    rows = np.zeros((decades + 1, 3, fewest + 4 * decades))
    for decade in range(1, decades + 1):
        count, least = fewest + 4 * decade, 1 / (1 + 10.0**decade)
        step = _quarter_period(math.sqrt(least)) / count
        shifts = np.array([_sc((pole + 0.5) * step, math.sqrt(least)) for pole in range(count)]) ** 2
        weights = 2 / math.pi * step * np.sqrt((1 + shifts) * (1 + least * shifts))
        rows[decade, :, :count] = shifts, weights, weights / (1 + shifts)
    return rows


# SciPy has these two, but its import takes longer than many an analysis. Both take the complementary modulus.
def _quarter_period(modulus: float) -> float:
    """The elliptic integral K, from Gauss's arithmetic-geometric mean."""
    high, low = 1.0, modulus
    while high - low > 1e-10 * high:
        high, low = (high + low) / 2, math.sqrt(high * low)
    return math.pi / (high + low)


def _sc(argument: float, modulus: float) -> float:
    """Jacobi's sn / cn, by Landen's transformation."""
    if modulus < 1e-40:
        return math.sinh(argument)
    smaller = (modulus / (1 + math.sqrt(1 - modulus**2))) ** 2
    inner = _sc(argument / (1 + smaller), smaller)
    return (1 + smaller) * inner / (1 - smaller * inner**2)
