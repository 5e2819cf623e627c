"""What every format's reader offers: named columns, of which each rank loads a share on request."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mpienkpf.io.tables.readers import Readers

# A column that is above 0 where the file's own checks condemn a row.
REJECTED = "rejected"


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, NaN where missing; or text, and then ``values`` are indices into the distinct ``words``.

    ``meanings`` name numbers that are codes, as CF flags do.
    """

    values: np.ndarray
    words: list[str] | None = None
    units: str = ""
    calendar: str = ""
    meanings: dict[float, str] = field(default_factory=dict)
    standard_name: str = ""

    @classmethod
    def of_text(cls, cells: Iterable[str]) -> "Column":
        known: dict[str, int] = {}
        return cls(encode(cells, known), list(known))

    def as_text(self) -> tuple[np.ndarray, list[str]]:
        """Indices and words, in the order in which they first occur, whatever the column holds."""
        if self.words is not None:
            return self.values, self.words
        distinct, codes = distinct_in_order(self.values)
        numbers = distinct.tolist()
        return codes, [
            "" if math.isnan(code) else self.meanings.get(code, f"{code:.15g}") for code in numbers
        ]


def encode(cells: Iterable[str], known: dict[str, int]) -> np.ndarray:
    """Each cell's index among the ``known`` words, to which new ones are added."""
    return np.array([known.setdefault(cell, len(known)) for cell in cells], np.int32)


def distinct_in_order(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values or rows as they first occur, and each one's index among them."""
    axis = 0 if values.ndim > 1 else None
    distinct, first, codes = np.unique(values, return_index=True, return_inverse=True, axis=axis)
    order = np.argsort(first)
    return distinct[order], np.argsort(order).astype(np.int32)[codes.ravel()]


@dataclass(frozen=True, eq=False)
class Members:
    """Simulated values that stay in their file. On any rank, ``read`` gives those of some rising ``keys``."""

    keys: np.ndarray
    count: int
    read: Callable[[np.ndarray], np.ndarray]


class Source(ABC):
    """One table. ``label`` names it in messages, and ``form`` says how it is stored.

    has_roles: the reader named its columns, and ``rejected`` applies. counts_levels: ``level`` starts at 1.
    max_qc: the format's own limit. synonyms: what else a variable's name may mean, best first.
    is_sole: its variable is the only one in its file. remarks: for the user, after ``load``.
    """

    label: str
    form: str
    names: list[str]
    readers: Readers
    has_roles = False
    counts_levels = False
    is_sole = False
    max_qc: float | None = None
    synonyms: Mapping[str, Sequence[str]] = {}
    remarks: Sequence[str] = ()

    @abstractmethod
    def load(self, numbers: Sequence[str], others: Sequence[str]) -> dict[str, Column]:
        """Collective. This rank's share of some columns. The ``others`` may hold text or numbers."""

    @abstractmethod
    def simulated(self, names: Sequence[str]) -> Members:
        """After ``load``: from one 2-D column, or from one column per member."""

    @abstractmethod
    def where(self, row: int) -> str:
        """After ``load``: the place of a row of the share, for a message."""

    def account(self, used: Mapping[str, str]) -> tuple[list[str], list[str]]:
        """For the user: whence the roles come that have these columns, and what is ignored."""
        taken = [f"{role} from {name}" for role, name in used.items() if name != role]
        return taken, [name for name in self.names if name not in used.values()]
