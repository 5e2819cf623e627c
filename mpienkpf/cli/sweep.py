"""Run an experiment for many settings and seeds, and tabulate the means and standard errors of its scores.

The config is that of `run` with a [sweep] table. Each rank does whole runs, and all cases share their truths
and observations. On SIGUSR1 or SIGTERM the finished runs are saved, and the exit status is 75.
"""

import argparse
import time
from dataclasses import dataclass

from mpienkpf.cli import memory, status
from mpienkpf.cli.console import say, warn
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.cli.progress import Progress
from mpienkpf.cli.signals import stop_requested
from mpienkpf.errors import InputError
from mpienkpf.experiments.config import locate, output_for, packaged, read_config
from mpienkpf.experiments.sweep import Sweep
from mpienkpf.experiments.sweep_job import SweepJob, part_path
from mpienkpf.experiments.sweep_table import printed
from mpienkpf.experiments.trials import Cycled
from mpienkpf.io.safety.lock import locked
from mpienkpf.options import SWITCH, TEXT, Kind, option, require
from mpienkpf.parallel.ranks import Ranks

EXAMPLES = """\
examples:
  mpirun -n 4 mpienkpf sweep lorenz96-radius --output radius.h5
  mpienkpf sweep tuning.toml --output tuning.h5 --part 3/8 --resume
  mpienkpf sweep tuning.toml --output tuning.h5 --merge"""


def _check_part(given: str) -> tuple[int, int]:
    number, count = map(int, given.split("/"))
    require(1 <= number <= count)
    return number, count


@dataclass(frozen=True)
class Restart:
    resume: bool = option(
        False,
        SWITCH,
        "Do only the runs that are missing, on any number of ranks. Seeds, cases and values may be added.",
    )
    overwrite: bool = option(False, SWITCH, "Start again, and replace the output and its checkpoints.")


@dataclass(frozen=True)
class Flags(Restart):
    output: str | None = option(
        None, TEXT, "The file to write. Default: the config's name with .h5, in the current folder.", "FILE"
    )
    part: tuple[int, int] | None = option(
        None,
        Kind("I/N with I from 1 to N, such as 3/8", _check_part, str),
        "Do only part I of N, as a task of a job array, and write it beside the output.",
        "I/N",
    )
    merge: bool = option(False, SWITCH, "Run nothing: write the output from its parts.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(name for name in packaged() if "sweep" in read_config(name)[0])
    parser.add_argument("config", metavar="CONFIG", help=f"A TOML file, or one of: {names}.")
    add_options(parser, Flags, "the sweep")


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    began, flags = time.monotonic(), from_flags(arguments, Flags)
    if flags.part and flags.merge:
        raise InputError("--part runs a part and --merge joins them all. Drop one.")
    with ranks.together():
        keys, folder = read_config(arguments.config)
    room = memory.WholeRuns(ranks)
    sweep, source = Sweep(keys, Cycled(folder, room.admit), ranks), locate(arguments.config)
    output = output_for(source, flags.output)
    output = part_path(output, flags.part) if flags.part else output
    job = SweepJob(sweep, ranks, output, flags.part)
    with locked(ranks, output):
        prepare(job, flags, ranks, [str(source)])
        room.check(0 if flags.merge else min(job.total - job.done, len(sweep.record.seeds)))
        if flags.merge and not job.up_to_date:
            job.merge()
        elif not complete(job, ranks):
            return status.STOPPED
    if ranks.rank == 0 and not flags.part:
        say(ranks, f"\n{printed(sweep.record)}\n")
    if job.up_to_date:
        say(ranks, f"{output} is finished: it has all {job.total} runs.")
    else:
        then = " When all parts are done, give --merge in place of --part." if flags.part else ""
        say(ranks, f"Wrote {output} ({time.monotonic() - began:.1f} s).{then}")
    return status.DONE


def prepare(job: SweepJob, flags: Restart, ranks: Ranks, inputs: list[str]) -> None:
    job.prepare(
        resume=flags.resume, overwrite=flags.overwrite, inputs=inputs, warn=lambda text: warn(ranks, text)
    )
    for text in job.sweep.warnings:
        warn(ranks, text)


def complete(job: SweepJob, ranks: Ranks) -> bool:
    """Do the missing runs, with progress. False if the job was stopped."""
    if job.up_to_date:
        return True
    record, before = job.sweep.record, job.done
    every = len(record.labels) * len(record.seeds)
    share = f", {job.total} of them in this part" if job.total < every else ""
    resumed = f" {before} are done already." if before else ""
    size = f"Cases: {len(record.labels)}. Seeds: {len(record.seeds)}. Runs: {every}{share}."
    say(ranks, f"{size} Ranks: {ranks.size}.{resumed}")
    if 0 < job.total - before < ranks.size:
        warn(ranks, f"Each rank does whole runs, so {ranks.size - job.total + before} will be idle.")
    with Progress(ranks, job.total, before, "run") as progress:
        if job.run(stop_requested, progress.update):
            return True
    say(ranks, f"Stopped with {job.done} of {job.total} runs in a checkpoint. Go on with --resume.")
    if job.done == before:
        warn(ranks, "No run was finished, and only finished runs are saved: give the job time for one.")
    return False
