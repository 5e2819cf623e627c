"""The names by which a table may refer to the sites of a mesh or a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError


@dataclass(frozen=True, eq=False)
class SiteIds:
    """Each of the ``columns`` has a number or a word for every site.

    Unless they were ``declared`` as ids, they count only for a table that gives no positions.
    """

    columns: dict[str, np.ndarray]
    declared: bool

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], count: int, declared: bool) -> "SiteIds":
        settled = {}
        for name, values in columns.items():
            if values.dtype == "S1" and values.ndim == 2:
                values = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
            if values.shape != (count,):
                raise InputError(
                    f"{name} has the shape {values.shape}, and so cannot name {count:,} sites. Give the "
                    "grid of this forecast."
                )
            if values.dtype.kind not in "fiu":
                values = np.array(
                    [
                        (word if isinstance(word, bytes) else str(word).encode()).strip(b" \0")
                        for word in values
                    ]
                )
            settled[name] = values
        return cls(settled or {"the index": np.arange(float(count))}, declared)

    def find(self, words: Sequence[str]) -> np.ndarray:
        """Each word's site, or -1. Text must match to the letter, and comes before numbers."""
        found = np.full(len(words), -1)
        for name, values in sorted(self.columns.items(), key=lambda pair: pair[1].dtype.kind != "S"):
            if values.dtype.kind == "S":
                wanted = np.array(
                    [word.strip().encode(errors="surrogateescape") or b"\n" for word in words], bytes
                )
            else:
                wanted = np.array(
                    [float(word) if word.strip().removesuffix(".0").isdecimal() else -0.5 for word in words]
                )
            order = np.argsort(values, kind="stable")
            first, last = (np.searchsorted(values[order], wanted, side) for side in ("left", "right"))
            for at in np.flatnonzero((found < 0) & (last - first > 1))[:1]:
                raise InputError(
                    f"{last[at] - first[at]} sites have the {name} {words[at]!r}. Name the site by another "
                    "of its ids."
                )
            new = (found < 0) & (last > first)
            found[new] = order[first[new]]
        return found
