"""Write a small synthetic forecast, its truth and a table of observations, to try and to copy from.

The files are forecast.nc, truth.nc and obs.csv. They hold temperature on three levels, and rain. The folder
members has the same forecast as a model would write it, in a restart file for each member.
"""

import argparse
import shlex
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from mpienkpf.cli import status
from mpienkpf.cli.console import say
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.io.safety import atomic
from mpienkpf.options import SWITCH, TEXT, option
from mpienkpf.parallel.ranks import Ranks


@dataclass(frozen=True)
class Flags:
    output: str = option(".", TEXT, "The folder to write to. Default: the current one.", "FOLDER")
    overwrite: bool = option(False, SWITCH, "Replace files of these names.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_options(parser, Flags, "files")


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    from mpienkpf.io.sample import MEMBERS, write_sample

    flags = from_flags(arguments, Flags)
    folder = Path(flags.output)
    atomic.make_folder(folder)
    forecast, truth, table = paths = [folder / name for name in ("forecast.nc", "truth.nc", "obs.csv")]
    restarts = [folder / "members" / f"restart_{number:02}.nc" for number in range(MEMBERS)]
    for path in paths:
        atomic.check_target(path, overwrite=flags.overwrite)
    atomic.make_folder(restarts[0].parent)
    for path in restarts:
        atomic.check_target(path, overwrite=flags.overwrite)
    paths += restarts
    with ExitStack() as stack:
        write_sample(
            *(stack.enter_context(atomic.replacing(path, overwrite=flags.overwrite)) for path in paths)
        )
    command = ["mpienkpf", "analyse", str(forecast), "--obs", str(table), "--radius", "auto"]
    command += ["--bounds", "rain=0:", "--output", str(atomic.free_name(folder / "analysis.h5"))]
    say(
        ranks,
        f"Wrote {forecast} ({MEMBERS} members, also one by one in {restarts[0].parent}), {truth}, and "
        f"{table} with noisy observations of it. Try:",
    )
    say(ranks, f"\n  {shlex.join(command)}")
    return status.DONE
