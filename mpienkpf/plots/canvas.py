"""The one look of all pictures. No text is ever read as mathematics, and no window or display is needed."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mpienkpf.errors import InputError
from mpienkpf.io.safety import atomic

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
# The palette of Okabe and Ito, which readers with any kind of colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 11,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "savefig.dpi": 110,
}


def picture_format(path: Path) -> str:
    if (suffix := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"The name of the picture {path} must end in one of: .{', .'.join(FORMATS)}.")
    return suffix


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@contextmanager
def picture(path: Path, overwrite: bool) -> Iterator[Figure]:
    """A figure to draw in, which is saved when the block ends."""
    with styled():
        figure = Figure()
        yield figure
        with atomic.replacing(path, overwrite=overwrite) as temporary:
            figure.savefig(temporary, format=picture_format(path))


def plain(text: Any, width: int = 60) -> str:
    """A user's text, whatever it holds, on at most two lines."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return "\n".join(textwrap.wrap(shown, width, max_lines=2, placeholder="...", break_on_hyphens=False))


def with_units(words: str, units: str) -> str:
    return plain(f"{words} ({units})" if units and units != "1" else words)


def legend(where: Any, handles: dict[str, Any], **placing: Any) -> None:
    """Matplotlib would leave out a label that starts with an underscore, so those get a space."""
    labels = [" " * label.startswith("_") + label for label in map(plain, handles)]
    where.legend(list(handles.values()), labels, **placing)
