"""What became of each observation. The numbers are written to files: add to them, never change them."""

from enum import IntEnum

import numpy as np


class Status(IntEnum):
    USED = 0
    BAD_VALUE = 1
    BAD_ERROR = 2
    BAD_POSITION = 3
    UNKNOWN_VARIABLE = 4
    OUTSIDE_GRID = 5
    OUTSIDE_LEVELS = 6
    OUTSIDE_TIME = 7
    MASKED = 8
    OUTLIER = 9
    HELD_OUT = 10
    THINNED = 11
    REJECTED_BY_SOURCE = 12
    BAD_SIMULATED = 13
    OUT_OF_REACH = 14
    DUPLICATE = 15
    MERGED = 16


REASONS = {
    Status.USED: "used",
    Status.BAD_VALUE: "value missing or not finite",
    Status.BAD_ERROR: "error missing, zero or negative",
    Status.BAD_POSITION: "a coordinate missing or not finite",
    Status.UNKNOWN_VARIABLE: "not a variable of the state",
    Status.OUTSIDE_GRID: "outside the grid",
    Status.OUTSIDE_LEVELS: "outside the forecast's levels",
    Status.OUTSIDE_TIME: "outside the forecast's times",
    Status.MASKED: "needs a cell that is missing in the forecast",
    Status.OUTLIER: "too far from the forecast",
    Status.HELD_OUT: "held out for verification",
    Status.THINNED: "thinned",
    Status.REJECTED_BY_SOURCE: "rejected by the file's own quality flag",
    Status.BAD_SIMULATED: "a member's simulated value missing or not finite",
    Status.OUT_OF_REACH: "no site within the radius",
    Status.DUPLICATE: "an exact duplicate of another row",
    Status.MERGED: "merged into another row's superob",
}


def reject(status: np.ndarray, faulty: np.ndarray | np.bool_, reason: Status) -> None:
    """A row keeps the first reason that is found against it."""
    if faulty.any():
        status[faulty & (status == Status.USED)] = reason


def flag_attributes() -> dict[str, object]:
    """The statuses as CF flags."""
    meanings = " ".join(status.name.lower() for status in Status)
    return {"flag_values": np.array(list(Status), np.int8), "flag_meanings": meanings}
