"""The real command line, with a command that goes wrong on purpose while it writes a file."""

import os
import resource
import sys
import time
from dataclasses import dataclass

import numpy as np

from mpienkpf.cli import flags, main, signals, status
from mpienkpf.errors import InputError
from mpienkpf.io.writing.contents import Contents
from mpienkpf.options import SWITCH, TEXT, integer, list_of, option

SIZE = 2**17


@dataclass(frozen=True)
class Options:
    fault: str = option("none", TEXT, "What goes wrong.")
    on: tuple = option((), list_of(integer()), "On which ranks.", repeat=True)
    output: str = option("out.h5", TEXT, "The file.")
    compress: bool = option(False, SWITCH, "Compress.")


def add_arguments(parser):
    flags.add_options(parser, Options, "options")


def limit_files(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def run(arguments, ranks):
    from mpienkpf.io.writing.writer import (  # As in a real command, HDF5 starts after MPI.
        check_output,
        create,
    )

    options = flags.from_flags(arguments, Options)
    fault = options.fault if ranks.rank in options.on else "none"
    check_output(ranks, options.output, compress=options.compress)
    if fault == "no-room":
        limit_files(4096)
    contents = Contents()
    contents.dimension("row", ranks.size)
    contents.dimension("column", SIZE)
    contents.field("x", ("row", "column"), "f8")
    row = np.random.default_rng(0).random((1, SIZE))
    with create(ranks, options.output, contents, compress=options.compress) as output:
        if fault == "room-runs-out":
            limit_files(SIZE)
        if fault == "bug":
            raise ZeroDivisionError("a bug")
        if fault == "input":
            raise InputError("A bad input.")
        if fault == "exit":
            sys.exit(0)
        if fault == "wait":
            print(os.getpid(), flush=True)
            while not signals.stop_requested():
                time.sleep(0.01)
        output.write("x", (ranks.rank, 0), row)
    return status.STOPPED if any(ranks.allgather(signals.stop_requested())) else status.DONE


if __name__ == "__main__":
    for name, checkpoints in {"faulty": False, "patient": True}.items():
        main.COMMANDS[name] = main.Command("", checkpoints=checkpoints)
        sys.modules[f"mpienkpf.cli.{name}"] = sys.modules[__name__]
    sys.exit(main.main())
