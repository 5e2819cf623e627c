"""The command line: finds the command, starts MPI, and turns the outcome into an exit status.

Nothing heavy is imported at the top: threads and signals must be set up before NumPy and MPI start.
"""

import gc
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from mpienkpf.cli import launch, signals, status
from mpienkpf.cli.console import say, show
from mpienkpf.cli.failure import Failure, Lifeline, end_unconnected
from mpienkpf.cli.flags import HelpWanted, Parser
from mpienkpf.errors import InputError
from mpienkpf.io.safety import hdf5_locks
from mpienkpf.options import suggestion
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.version import VERSION


@dataclass(frozen=True)
class Command:
    """``cli/<name>.py`` has ``add_arguments(parser)`` and ``run(arguments, ranks)``, and the help text."""

    summary: str
    parallel: bool = True
    checkpoints: bool = False


COMMANDS = {
    "analyse": Command("Analyse a forecast ensemble with a table of observations (or: analyze)."),
    "tune": Command("Choose the radius and other settings from the observations themselves."),
    "sample": Command("Write a small forecast and observation table to try and to copy.", parallel=False),
    "run": Command("Cycle a filter on a model, from a config or a packaged experiment.", checkpoints=True),
    "sweep": Command("Run an experiment over a grid of settings.", checkpoints=True),
    "paper": Command("Reproduce the figures of the local EnKPF paper.", checkpoints=True),
    "plot": Command("Draw a picture of any output file.", parallel=False),
    "report": Command("Write an HTML page on whether one or many analyses are any good.", parallel=False),
    "check": Command("Show MPI, HDF5, kernels and threads as this job sees them."),
}
_ALIASES = {"analyze": "analyse"}
_DEMO = Command("With no command, a built-in Lorenz-96 run shows that all is well.")

_HELP = """\
usage: [mpirun -n RANKS] mpienkpf [COMMAND ...]

Ensemble data assimilation with local ensemble Kalman particle filters, parallel over MPI.
{demo}

commands:
{commands}

`mpienkpf COMMAND --help` lists a command's flags; `mpienkpf --version` gives the version.

example:
  mpirun -n 4 mpienkpf analyse forecast.nc --obs obs.csv --radius 1200km --output analysis.h5

exit status: 0 done, 2 bad input, 75 stopped at a checkpoint, 1 anything else"""


def main(words: Sequence[str] | None = None) -> int:
    if words is None:
        outcome = _main(sys.argv[1:])
        signals.finish()
        return outcome
    with signals.restored():
        return _main([str(word) for word in words])


def _main(words: list[str]) -> int:
    launch.limit_threads()
    hdf5_locks.take_over()
    try:
        name, command, words = _find(words)
        signals.install(command.checkpoints)
        if not command.parallel and launch.launched_rank():
            return status.DONE
        ranks = launch.connect() if command.parallel else Ranks()
        signals.install(command.checkpoints)
    except HelpWanted as text:
        if not launch.launched_rank():
            show(str(text), sys.stdout)
        return status.DONE
    except Exception as problem:
        return end_unconnected(Failure.of(problem))
    lifeline = Lifeline(ranks)
    try:
        return _run(name, words, ranks)
    except BaseException as problem:  # Even a sys.exit() in a user's model must not strand the other ranks.
        return lifeline.end(Failure.of(problem))


def _find(words: list[str]) -> tuple[str, Command, list[str]]:
    """The command's module, its row of the table, and its own words."""
    if not words:
        return "demo", _DEMO, []
    first, *rest = words
    if first in ("--version", "-V"):
        raise HelpWanted(f"mpienkpf {VERSION}")
    if first in ("--help", "-h", "help"):
        if rest:
            return _find([rest[0], "--help"])
        commands = "\n".join(f"  {name:9}{command.summary}" for name, command in COMMANDS.items())
        raise HelpWanted(_HELP.format(demo=_DEMO.summary, commands=commands))
    name = _ALIASES.get(first, first)
    if name.startswith("-"):
        raise InputError(f"A command must come before {name}. Choose from: {', '.join(COMMANDS)}.")
    if name not in COMMANDS:
        raise InputError(f"There is no command {name!r}. {suggestion(name, COMMANDS)}")
    return name, COMMANDS[name], rest


def _module(name: str) -> Any:
    collects = gc.isenabled()
    gc.disable()  # Imports make many objects, and no garbage.
    try:
        return import_module(f"mpienkpf.cli.{name}")
    finally:
        if not gc.get_freeze_count():  # This makes them old, which spares them the next collections.
            gc.freeze()
            gc.unfreeze()
        if collects:
            gc.enable()


def parser_of(name: str) -> Parser:
    module = _module(name)
    parser = Parser(f"mpienkpf {name}", module.__doc__, getattr(module, "EXAMPLES", None))
    if name in COMMANDS:
        module.add_arguments(parser)
    return parser


def _run(name: str, words: list[str], ranks: Ranks) -> int:
    try:
        arguments = parser_of(name).parse(words)
    except HelpWanted as text:
        say(ranks, str(text))
        return status.DONE
    return _module(name).run(arguments, ranks)
