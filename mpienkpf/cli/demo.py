"""With no command: cycle the block filter on a Lorenz-96 ring, and say what to try next."""

import argparse
from pathlib import Path

from mpienkpf.cli.console import say
from mpienkpf.cli.run import perform
from mpienkpf.experiments.config import packaged_file, parse_config, read_config
from mpienkpf.io.safety.atomic import free_name
from mpienkpf.parallel.ranks import Ranks

_NEXT = """
Next, try:
  python -m mpienkpf plot {output:28}# draw this run
  python -m mpienkpf sample --help                    # files to try `analyse` on
  python -m mpienkpf analyse --help                   # analyse an ensemble of your own
  python -m mpienkpf run lorenz96-hard                # the paper's Lorenz-96 experiment"""


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    source = packaged_file("lorenz96-demo")
    output = ranks.broadcast(free_name(Path("mpienkpf-demo.h5")))
    # The name is free, so only the checkpoints of a demo that was killed can be overwritten.
    status = perform(parse_config(*read_config(str(source))), source, output, ranks, overwrite=True)
    say(ranks, _NEXT.format(output=f"{output} "))
    return status
