"""The spaces in which variables are analysed, or compared with observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.kernels.functions import atan2, cos, exp, log, sin
from mpienkpf.options import TEXT, Kind, list_of, require
from mpienkpf.state.labelled import total


@dataclass(frozen=True)
class Transform:
    """Of one variable. Values have the members along their last axis, and angles are in degrees.

    A value below the ``floor`` first becomes 0 for a root, and the floor for a logarithm.
    """

    name: str
    kind: str
    floor: float | None = None

    def __str__(self) -> str:
        return f"{self.name}={self.kind}" + (f":{self.floor!r}" if self.floor is not None else "")

    @property
    def limits(self) -> tuple[float, float]:
        """The values that it can map lie strictly between these."""
        return {"log": (0, np.inf), "logit": (0, 1)}.get(self.kind, (-np.inf, np.inf))

    def forward(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, np.float64)
        with np.errstate(all="ignore"):
            if self.kind == "sqrt":
                return np.sqrt(np.where(values < (self.floor or 0), 0.0, values))
            if self.kind == "angle":
                return nearest_turn(values, _mean_direction(values)[..., None])
            return log(values / (1 - values) if self.kind == "logit" else np.maximum(values, self.floor or 0))

    def back(self, mapped: np.ndarray, dtype: np.dtype, least_angle: float = 0.0) -> np.ndarray:
        """Rounding to the type never takes a value out of the limits."""
        mapped, info = np.asarray(mapped, np.float64), np.finfo(dtype)
        if self.kind == "sqrt":
            return np.square(np.maximum(mapped, 0))
        if self.kind == "angle":
            return (mapped - least_angle) % 360 + least_angle
        if self.kind == "log":
            return np.clip(exp(mapped), info.tiny, info.max)
        return np.clip(1 / (1 + exp(-mapped)), info.tiny, 1 - float(info.epsneg))


def nearest_turn(angles: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The same directions, within half a turn of some others."""
    return angles - 360 * np.rint((angles - near) / 360)


def _mean_direction(angles: np.ndarray) -> np.ndarray:
    radians = np.radians(angles)
    return np.degrees(atan2(total(sin(radians), angles.ndim - 1), total(cos(radians), angles.ndim - 1)))


def transforms(*kinds: str, floors: bool = False) -> Kind:
    """For an option of words VAR=KIND[:FLOOR], or a mapping."""

    def check(given: Any) -> tuple[Transform, ...]:
        pairs = (
            given.items()
            if isinstance(given, Mapping)
            else (word.rsplit("=", 1) for word in list_of(TEXT).check(given))
        )
        found = []
        for name, text in pairs:
            kind, colon, floor = TEXT.check(text).strip().partition(":")
            require(name.strip() and kind in kinds and (not colon or (floors and 0 < float(floor) < np.inf)))
            found.append(Transform(name.strip(), kind, float(floor) if colon else None))
        require(len({each.name for each in found}) == len(found))
        return tuple(found)

    return Kind(
        f"VAR={'|'.join(kinds)}{'[:FLOOR] with FLOOR above 0' * floors}, once per variable", check, str
    )
