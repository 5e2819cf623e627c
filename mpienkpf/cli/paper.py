"""Reproduce the five figures of Robert and Künsch (2017), and check each of the paper's claims.

The folder gets the data (example.h5, conjugate.h5, lorenz96.h5), figure1.png to figure5.png, and claims.md.
On SIGUSR1 or SIGTERM the finished runs are saved, and the exit status is 75.
"""

import argparse
import importlib
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from mpienkpf.cli import status
from mpienkpf.cli.console import say
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.cli.sweep import Restart, complete, prepare
from mpienkpf.experiments.paper import claims, setups
from mpienkpf.experiments.paper.findings import Findings
from mpienkpf.experiments.sweep_job import SweepJob
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.lock import locked
from mpienkpf.options import SWITCH, TEXT, option
from mpienkpf.parallel.ranks import Ranks

EXAMPLES = """\
examples:
  mpienkpf paper --quick --output quick
  mpirun -n 16 mpienkpf paper --output paper --resume"""

_DERIVED = ["example.h5", *(f"figure{number}.png" for number in range(1, 6)), "claims.md"]


@dataclass(frozen=True)
class Flags(Restart):
    output: str = option("paper", TEXT, "The folder to write to. It is made if need be.", "FOLDER")
    quick: bool = option(False, SWITCH, "All cases, with few repeats and cycles: about a minute of one core.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_options(parser, Flags, "the paper")


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    began, flags = time.monotonic(), from_flags(arguments, Flags)
    folder = Path(flags.output)
    with ranks.together():
        if ranks.rank == 0:
            importlib.import_module("mpienkpf.plots.paper")  # A missing matplotlib shows before the work.
            atomic.make_folder(folder)
    outputs = {folder / f"{name}.h5": sweep for name, sweep in setups.sweeps(ranks, flags.quick).items()}
    jobs = {output: SweepJob(sweep, ranks, output) for output, sweep in outputs.items()}
    with ExitStack() as locks:
        for output, job in jobs.items():
            locks.enter_context(locked(ranks, output))
            prepare(job, flags, ranks, [])
        with ranks.together(), atomic.writing(folder):
            if ranks.rank == 0:
                _clear(folder, jobs, flags)
        for output, job in jobs.items():
            say(ranks, f"{output} is finished." if job.up_to_date else f"Working on {output}.")
            if not complete(job, ranks):
                return status.STOPPED
        with ranks.together():
            if ranks.rank == 0 and not all((folder / name).exists() for name in _DERIVED):
                verdicts = _conclude(folder, Findings(*(sweep.record for sweep in outputs.values())))
                yes, no, unclear = map(verdicts.count, ("yes", "no", "unclear"))
                say(ranks, f"Of {len(verdicts)} checks, {yes} hold, {no} do not, and {unclear} are unclear.")
    say(ranks, f"The figures and claims.md are in {folder} ({time.monotonic() - began:.1f} s).")
    return status.DONE


def _clear(folder: Path, jobs: dict[Path, SweepJob], flags: Flags) -> None:
    """Remove what is about to be replaced, so that new data never stand beside old data or figures."""
    for name in _DERIVED:
        atomic.remove_leftovers(folder / name)
        atomic.check_target(folder / name, overwrite=flags.resume or flags.overwrite)
    if not all(job.up_to_date for job in jobs.values()):
        for name in _DERIVED:
            (folder / name).unlink(missing_ok=True)
    for output, job in jobs.items() if flags.overwrite else ():
        output.unlink(missing_ok=True)
        job.checkpoints.clear()


def _conclude(folder: Path, found: Findings) -> list[str]:
    from mpienkpf.plots import paper
    from mpienkpf.plots.canvas import picture

    setups.write_example(folder / "example.h5")
    with picture(folder / "figure1.png", overwrite=True) as figure:
        paper.example(figure, folder / "example.h5")
    for number, draw in paper.FIGURES.items():
        with picture(folder / f"figure{number}.png", overwrite=True) as figure:
            draw(figure, found)
    text, verdicts = claims.table(found)
    with atomic.replacing(folder / "claims.md", overwrite=True) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return verdicts
