"""Finds the members that are of another time than the rest, however the model marks that."""

import re
from collections import Counter

import numpy as np

from mpienkpf.io.forecast.axes import shown
from mpienkpf.io.forecast.composition import Understanding
from mpienkpf.io.forecast.roles import has_dates
from mpienkpf.io.reading.sources import Source

# These tell the present. The members of a lagged ensemble differ in their starts and counts of steps.
_VARIABLES = re.compile(
    r"x?times?|(valid|current|model)_?(time|date)|itime2?|n?date(sec)?|ndastp", re.IGNORECASE
)
_ATTRIBUTES = re.compile(r"(restart|valid|current)_?(time|date)", re.IGNORECASE)
_MOST_VALUES = 4096


def marks_of(source: Source, found: Understanding) -> dict[str, str]:
    """What a member's files say of their time, as text."""
    marks = {key: str(value) for key, value in source.attrs.items() if _ATTRIBUTES.fullmatch(key)}
    for name, axis in found.axes.items():
        if axis.kind == "time" and " since " in str(found.attrs[name].get("units")):
            marks[name] = shown(axis.values, found.attrs[name])
    for name, item in source.items.items():
        is_own = name not in found.axes and found.member_dim not in item.dims and not has_dates(item)
        if (
            is_own
            and _VARIABLES.fullmatch(name)
            and item.dtype.kind in "fiuSO"
            and 0 < np.prod(item.shape) <= _MOST_VALUES
        ):
            values = source.raw(name, tuple(found.selected.get(dim, slice(None)) for dim in item.dims) or ...)
            marks[name] = (
                values.tobytes().decode(errors="replace").strip("\0 ")
                if item.dtype.kind == "S"
                else str(values.tolist())
            )
    return marks


def stale(marks: list[dict[str, str]]) -> dict[int, str]:
    """A clause for each part that differs from the majority."""
    found: dict[int, str] = {}
    for name in marks[0]:
        usual, count = Counter(own[name] for own in marks if name in own).most_common(1)[0]
        for number, own in enumerate(marks):
            if own.get(name, usual) != usual and (2 * count > len(marks) or len(marks) == 2):
                found.setdefault(number, f"its {name} is {own[name][:80]} instead of {usual[:80]}")
    return found
