"""Random numbers that do not depend on the ranks: each is a function of seed, cycle, purpose and index."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError
from mpienkpf.kernels.dispatch import compiled


class Purpose(IntEnum):
    """Streams that must be independent. Changing a number changes every seeded result."""

    PERTURBATION = 0
    RESAMPLING = 1
    INITIAL = 2
    OBSERVATION = 3
    MODEL = 4
    TRUTH = 5
    RANK = 16
    TIES = 17
    FOLDS = 18


def normals(seed: int, cycle: int, purpose: int, index: ArrayLike, count: int) -> np.ndarray:
    """(len(index), count). A row depends on its own index only, and a larger count appends columns."""
    return compiled("random").numbers(
        seed, cycle, purpose, np.ascontiguousarray(index, np.int64), count, True
    )


def uniforms(seed: int, cycle: int, purpose: int, index: ArrayLike, count: int) -> np.ndarray:
    """As ``normals``, but uniform between 0 and 1. The two are not independent within one purpose."""
    return compiled("random").numbers(
        seed, cycle, purpose, np.ascontiguousarray(index, np.int64), count, False
    )


@dataclass(frozen=True, eq=False)
class Draws:
    """The random numbers of one analysis, used as given in place of the seeded ones.

    eps1, eps2: standard normal, (observation, member), with a row for every input row.
    uniform: the offset of the balanced resampling, in [0, 1).
    """

    eps1: ArrayLike
    eps2: ArrayLike
    uniform: float

    def _check(self, observations: int, members: int) -> None:
        for name, given in (("eps1", self.eps1), ("eps2", self.eps2)):
            if np.shape(given) != (observations, members):
                raise InputError(
                    f"Draws: {name} must be (observation, member) = {(observations, members)}; "
                    f"got shape {np.shape(given)}."
                )
            if not np.isfinite(given).all():
                raise InputError(f"Draws: {name} must be finite.")
        if np.size(self.uniform) != 1 or not 0 <= self.uniform < 1:
            raise InputError(f"Draws: uniform must be one number in [0, 1); got {self.uniform!r}.")

    def _noise(self, rows: np.ndarray, members: int) -> tuple[np.ndarray, float]:
        noise = np.zeros((len(rows), 2, -(-members // 4) * 4))
        noise[:, 0, :members], noise[:, 1, :members] = (
            np.asarray(self.eps1)[rows],
            np.asarray(self.eps2)[rows],
        )
        return noise, float(np.ravel(self.uniform)[0])


def seeded_noise(
    seed: int, cycle: int, index: np.ndarray, members: int, gamma: float | None, *, promised: bool = False
) -> tuple[np.ndarray, float]:
    """The perturbations (observation, 2, padded member), as many as this gamma needs, and the offset.

    ``promised`` ones are left for ``Gain`` to draw, in the blocks that turn out to need them.
    """
    random, sets = compiled("random"), 0 if gamma == 0 else 1 if gamma == 1 else 2
    noise = random.perturbations(seed, cycle, Purpose.PERTURBATION, index, members, sets, promised)
    return noise, random.uniform(seed, cycle, Purpose.RESAMPLING)
