"""Choose the radius, the vertical radius, the prior inflation and the method, by cross-validation.

It takes the arguments of analyse, holds out whole stations, and chooses whichever of these you do not give.
It prints the flags to use, and writes no analysis.
"""

import argparse
import importlib.util
from dataclasses import dataclass
from pathlib import Path

from mpienkpf.cli import choice, job, status, summary
from mpienkpf.cli.console import say, warn
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.io.safety import atomic
from mpienkpf.options import TEXT, flag, option
from mpienkpf.parallel.ranks import Ranks

EXAMPLES = """\
examples:
  mpirun -n 4 mpienkpf tune member_*.nc --obs obs.csv
  mpienkpf tune forecast.nc --obs obs.csv --method letkf --picture scores.pdf"""

_FOR_ANALYSE = ("output", "write_back", "compress", "increments", "inflation_from")


@dataclass(frozen=True)
class Flags:
    picture: str | None = option(
        None,
        TEXT,
        "Draw the scores in this file. Default: tune.png or a free name like it, if matplotlib is there.",
        "FILE",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    job.add_arguments(parser)
    add_options(parser, Flags, "picture")


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    target = _picture(from_flags(arguments, Flags).picture, bool(arguments.overwrite), ranks)
    work = job.Job(arguments, ranks, only_tunes=True)
    if unused := [flag(key) for key in _FOR_ANALYSE if getattr(work.files, key)]:
        work.warnings.append(f"tune writes no analysis, and has no use for {' or '.join(unused)}.")
    if not work.finish_dry_run():
        stream, screened = work.read()
        stream.decoded.discard()
        tuning = work.tuned(screened)
        say(ranks, choice.scores(tuning))
        with ranks.together():
            if target is not None and ranks.rank == 0:
                from mpienkpf.plots.canvas import picture
                from mpienkpf.plots.tuning import draw

                with picture(target, work.files.overwrite) as figure:
                    draw(figure, tuning)
        say(
            ranks,
            "\n".join(
                [*[summary.section("wrote", [str(target)])] * bool(target), choice.flags(tuning, "use")]
            ),
        )
    for warning in work.warnings:
        warn(ranks, warning)
    return status.DONE


def _picture(asked: str | None, overwrite: bool, ranks: Ranks) -> Path | None:
    if asked is None and importlib.util.find_spec("matplotlib") is None:
        return None
    from mpienkpf.plots.canvas import picture_format

    target = ranks.broadcast(Path(asked or ("tune.png" if overwrite else atomic.free_name("tune.png"))))
    picture_format(target)
    with ranks.together():
        if ranks.rank == 0:
            atomic.check_target(target, overwrite=overwrite)
    return target
