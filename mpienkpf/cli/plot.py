"""Draw a picture of an output of analyse, run, sweep or paper. It needs matplotlib, and no display.

Of a large file, only as many sites and cycles are read at a time as the picture can show.
Missing cells are grey. A colour scale leaves out the farthest few values, and then ends in an arrow.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpienkpf.cli import status
from mpienkpf.cli.console import say
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.errors import InputError
from mpienkpf.io.safety import atomic
from mpienkpf.options import SWITCH, TEXT, Kind, option, require
from mpienkpf.parallel.ranks import Ranks

EXAMPLES = """\
examples:
  mpienkpf plot analysis.h5 --variable t --select pressure=500 --output t500.png
  mpienkpf plot sweep.h5 --score crps"""


def _check_selection(given: Any) -> tuple[tuple[str, str], ...]:
    pairs = {dim.strip(): value.strip() for dim, value in (entry.split("=", 1) for entry in given)}
    require(len(pairs) == len(given) and all(pairs) and all(pairs.values()))
    return tuple(pairs.items())


@dataclass(frozen=True)
class Flags:
    output: str | None = option(
        None, TEXT, "A .png, .pdf, .svg or .jpg file. Default: the file's name with .png.", "PICTURE"
    )
    variable: str | None = option(
        None,
        TEXT,
        "A variable, or a derived quantity that was observed. Default: an analysis's most observed, a "
        "run's first, or all of a sweep.",
        "NAME",
    )
    select: tuple[tuple[str, str], ...] = option(
        (),
        Kind("DIM=VALUE, once for each dimension", _check_selection, str),
        "A level or time, by its coordinate or date. Default: the most observed, or a run's last.",
        "DIM=VALUE",
        repeat=True,
    )
    score: str | None = option(None, TEXT, "The score of a run or a sweep to draw.", "NAME")
    overwrite: bool = option(False, SWITCH, "Replace the picture if it exists.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="The output to draw.")
    add_options(parser, Flags, "the picture")


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    from mpienkpf.plots.canvas import picture, picture_format, plain
    from mpienkpf.plots.output import draw

    flags, source = from_flags(arguments, Flags), Path(arguments.file)
    if source.is_dir():
        raise InputError(f"{source} is a folder. Name one of the .h5 files in it.")
    target = source.with_suffix(".png") if flags.output is None else Path(flags.output)
    picture_format(target)
    if source.exists():
        atomic.check_target(target, overwrite=flags.overwrite, inputs=[source])
    with picture(target, flags.overwrite) as figure:
        drawn = draw(figure, source, flags.variable, dict(flags.select), flags.score)
    say(ranks, f"Wrote {target}: {plain(drawn, 400)}.")
    return status.DONE
