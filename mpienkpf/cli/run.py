"""Cycle a filter on a model: forecast and analysis in turn, against a simulated truth or real observations.

The settings come from a TOML config, and flags override them. On SIGUSR1 or SIGTERM the run writes a
checkpoint and exits with status 75.
"""

import argparse
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpienkpf.cli import memory, status
from mpienkpf.cli.console import say, warn
from mpienkpf.cli.flags import add_options, from_flags, given
from mpienkpf.cli.progress import Progress
from mpienkpf.cli.run_summary import heading, progress_note, summary, verdict
from mpienkpf.cli.signals import stop_requested
from mpienkpf.experiments.config import Config, locate, output_for, packaged, parse_config, read_config
from mpienkpf.experiments.cycling import Experiment
from mpienkpf.experiments.footprint import Footprint
from mpienkpf.experiments.job import Job
from mpienkpf.filters.settings import METHOD_SPECIFIC, METHODS, Settings
from mpienkpf.io.safety.lock import locked
from mpienkpf.options import SWITCH, TEXT, integer, option
from mpienkpf.parallel.ranks import Ranks

EXAMPLES = """\
examples:
  mpirun -n 2 mpienkpf run lorenz96-hard --members 20 --radius 6
  mpirun -n 64 mpienkpf run long.toml --output long.h5 --resume"""

_OVERRIDES = ("seed", "cycles", "members", "passes", "burn_in")


@dataclass(frozen=True)
class Flags:
    output: str | None = option(
        None, TEXT, "The file to write. Default: the config's name with .h5, in the current folder.", "FILE"
    )
    resume: bool = option(
        False,
        SWITCH,
        "Go on from the last checkpoint, on any ranks. With none, start; if finished, do nothing.",
    )
    overwrite: bool = option(False, SWITCH, "Start again, and replace the output and its checkpoints.")
    seed: int | None = option(None, integer(), "Seed of the truth, the observations and the filter.", "N")
    cycles: int | None = option(None, integer(1), "The number of cycles. A resumed run may have more.", "N")
    members: int | None = option(None, integer(2), "The size of the ensemble.", "N")
    passes: int | None = option(
        None, integer(1), "Use the observations in N shares, each with a forecast.", "N"
    )
    burn_in: int | None = option(None, integer(), "The first cycles, which the means leave out.", "N")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(name for name in packaged() if "sweep" not in read_config(name)[0])
    parser.add_argument("config", metavar="CONFIG", help=f"A TOML file, or one of: {names}.")
    add_options(parser, Flags, "the run")
    add_options(parser, Settings, "the filter, in place of the keys under [filter]", skip=("seed",))


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    flags = from_flags(arguments, Flags)
    with ranks.together():
        keys, folder = read_config(arguments.config)
        keys |= {key: getattr(flags, key) for key in _OVERRIDES if getattr(flags, key) is not None}
        table, dropped = keys.get("filter", {}), []
        if isinstance(table, Mapping):
            overrides = {key: value for key, value in given(arguments, Settings).items() if key != "seed"}
            dropped = _displaced(table, overrides)
            keys["filter"] = {key: value for key, value in table.items() if key not in dropped} | overrides
    memory.check_run(ranks, Footprint.least(keys))
    with ranks.together():
        config = parse_config(keys, folder)
    if dropped:
        say(ranks, f"These flags set aside the config's {', '.join(f'filter.{key}' for key in dropped)}.")
    source = locate(arguments.config)
    output = output_for(source, flags.output)
    return perform(config, source, output, ranks, resume=flags.resume, overwrite=flags.overwrite)


def _displaced(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> list[str]:
    """The keys of [filter] that the flags leave without a use."""
    unused = {rival for key, rival in (("gamma", "ess"), ("ess", "gamma")) if key in overrides}
    if overrides.get("method") in METHODS:
        unused |= METHOD_SPECIFIC - METHODS[overrides["method"]].takes
    return [key for key in table if key in unused and key not in overrides]


def perform(
    config: Config, source: Path, output: Path, ranks: Ranks, *, resume: bool = False, overwrite: bool = False
) -> int:
    began = time.monotonic()
    job = Job(config, ranks, output, [str(source), *config.paths(config.initial + config.observations.file)])
    with locked(ranks, output):
        job.prepare(resume=resume, overwrite=overwrite, warn=lambda text: warn(ranks, text))
        if job.finished:
            say(ranks, f"{output} is finished: it has all {config.cycles} cycles.")
            return status.DONE
        memory.check_run(ranks, Footprint.of(config))
        experiment = Experiment(job.config, ranks)
        state = job.first_state(experiment)
        for line in [heading(config, ranks), *experiment.source.notes]:
            say(ranks, line)
        if job.done:
            say(ranks, f"Resuming after cycle {job.done}.")
        warnings, diverged, first = experiment.source.warnings, False, state.cycle + 1
        with Progress(ranks, config.cycles, state.cycle, "cycle") as progress:
            for batch in job.batches(experiment, state, stop_requested):
                progress.update(state.cycle, progress_note(config, batch))
                if state.tally.diverged_at and not diverged:
                    diverged = True
                    warnings.append(verdict(config, state.tally))
                while warnings:
                    progress.make_room()
                    warn(ranks, warnings.pop(0))
    if not job.finished:
        say(
            ranks, f"Stopped after cycle {job.done} of {config.cycles}, at a checkpoint. Go on with --resume."
        )
        return status.STOPPED
    say(ranks, f"\n{summary(config, state.tally, experiment.source.counts, first)}")
    say(ranks, f"\nWrote {output} ({time.monotonic() - began:.1f} s).")
    return status.DONE
