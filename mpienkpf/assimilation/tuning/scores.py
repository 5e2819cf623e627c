"""The score of held-out rows, and how far two scores can be told apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True, eq=False)
class Score:
    """Each scored row's CRPS, as a share of the forecast's total spread there.

    Each of ``groupings`` numbers, from 0, the sets of rows that err together, such as a station's.
    """

    crps: np.ndarray
    groupings: tuple[np.ndarray, ...]

    @property
    def mean(self) -> float:
        return float(self.crps.mean())

    def error_against(self, other: "Score") -> float:
        """The standard error of the difference, by the grouping that gives the largest."""
        difference = self.crps - other.crps
        sums = (np.bincount(groups, difference - difference.mean()) for groups in self.groupings)
        variance = max((own * own).sum() * len(own) / max(len(own) - 1, 1) for own in sums)
        return math.sqrt(variance) / len(difference)

    def errors_above(self, other: "Score") -> float:
        """The difference, in its standard errors."""
        gap, error = self.mean - other.mean, self.error_against(other)
        return gap / error if error else math.copysign(math.inf, gap) if gap else 0.0


def crps(miss: np.ndarray, width: np.ndarray, unseen: np.ndarray | float = 0.0) -> np.ndarray:
    """Of a normal distribution. It is the mean over a normal error of size ``unseen``, added to the miss."""
    both = np.hypot(width, unseen)
    z = miss / both
    distance = both * (z * (2 * scipy.special.ndtr(z) - 1) + np.exp(-z * z / 2) * math.sqrt(2 / math.pi))
    return distance - width / math.sqrt(math.pi)


def pooled(one: Sequence[Score], other: Sequence[Score]) -> np.ndarray:
    """Two curves over the same settings, each weighted by the precision of its shape."""

    def noise(curve: Sequence[Score]) -> float:
        level = Score(np.mean([score.crps for score in curve], axis=0), ())
        return sum(score.error_against(level) ** 2 for score in curve)

    first, second = noise(one), noise(other)
    share = first / (first + second) if first else 0.0
    return np.array([(1 - share) * a.mean + share * b.mean for a, b in zip(one, other, strict=True)])
