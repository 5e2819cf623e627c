"""Write one HTML page on one or many outputs of analyse: a verdict, and the figures behind it.

The page holds its own pictures, and needs no network. Writing it needs matplotlib.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

from mpienkpf.cli import status
from mpienkpf.cli.console import say
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import escaped
from mpienkpf.io.safety import atomic
from mpienkpf.options import SWITCH, TEXT, option
from mpienkpf.parallel.ranks import Ranks

EXAMPLES = """\
examples:
  mpienkpf report analysis.h5
  mpienkpf report cycles/*/analysis.h5 --output january.html"""


@dataclass(frozen=True)
class Flags:
    output: str = option("report.html", TEXT, "The page to write.", "PAGE")
    overwrite: bool = option(False, SWITCH, "Replace the page if it exists.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="Outputs of analyse, in any order.")
    add_options(parser, Flags, "the page")


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    from mpienkpf.report.page import page

    flags, paths = from_flags(arguments, Flags), list(map(Path, arguments.files))
    if Path(flags.output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The name of the page {flags.output} must end in .html.")
    atomic.check_target(flags.output, overwrite=flags.overwrite, inputs=[p for p in paths if p.is_file()])
    text, verdict = page(paths)
    with atomic.replacing(flags.output, overwrite=flags.overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
    say(ranks, escaped(f"Wrote {flags.output}. {verdict.headline} {verdict.reason}"))
    return status.DONE
