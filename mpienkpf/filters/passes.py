"""Observations used in equal shares, with new forecasts between them (Emerick and Reynolds 2013)."""

import math
from typing import NamedTuple


class Pass(NamedTuple):
    """Pass ``number`` of ``total``, from 1. All but the last update the start of the forecast.

    Inflation is learnt in the first, whose forecast has not yet seen the observations. It acts in the last.
    """

    number: int = 1
    total: int = 1

    @property
    def is_first(self) -> bool:
        return self.number == 1

    @property
    def is_last(self) -> bool:
        return self.number == self.total

    @property
    def error_factor(self) -> float:
        return math.sqrt(self.total)

    def stream(self, cycle: int) -> int:
        """Stands for the cycle in the random draws, so that each pass has its own."""
        return (cycle - 1) * self.total + self.number


ONLY_PASS = Pass()
