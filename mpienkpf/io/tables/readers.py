"""The ranks that read one table, a share each. What they decide and say owes nothing to their number."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs

Item = TypeVar("Item")


@dataclass(frozen=True)
class _Failure:
    message: str


class Readers:
    """All but ``part`` is collective. Within ``together`` a rank may raise InputError at any point.

    The others learn of it at their next exchange, where all raise that of the lowest rank: of the first row.
    """

    def __init__(self, ranks: Ranks) -> None:
        self.ranks, self._told = ranks, False

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            if not self._told and self.ranks.size > 1:
                self.each(_Failure(str(problem)))
            raise
        self.check()

    def each(self, item: Item) -> list[Item]:
        items: list[Any] = self.ranks.allgather(item)
        for found in items:
            if isinstance(found, _Failure):
                self._told = True
                raise InputError(found.message) from None
        return items

    def check(self) -> None:
        """Ends a step that can fail on one row, so that no later step's failure comes before it."""
        self.each(None)

    def part(self, count: int) -> range:
        return Slabs.even(self.ranks, count).owned

    def any(self, found: Any) -> bool:
        return any(self.each(bool(np.any(found))))

    def total(self, count: Any) -> int:
        return sum(self.each(int(count)))

    def before(self, count: int) -> int:
        """The sum over the lower ranks."""
        return sum(self.each(count)[: self.ranks.rank])

    def first(self, text: str) -> str:
        return next(filter(None, self.each(text)), "")

    def span(self, values: np.ndarray) -> tuple[float, float]:
        """Of the finite values. If there are none, the low end is above the high one."""
        finite = np.isfinite(values)
        ends = self.each(
            (values.min(where=finite, initial=np.inf), values.max(where=finite, initial=-np.inf))
        )
        return float(min(low for low, _ in ends)), float(max(high for _, high in ends))

    def shared(self, codes: np.ndarray, words: list[str]) -> tuple[np.ndarray, list[str]]:
        """The same text, as indices into the sorted words of all ranks."""
        known = sorted(set().union(*self.each(words)))
        places = {word: place for place, word in enumerate(known)}
        return np.array([places[word] for word in words], np.int32)[codes], known

    def counts(self, codes: np.ndarray, length: int) -> np.ndarray:
        return np.sum(self.each(np.bincount(codes, minlength=length)), axis=0)
