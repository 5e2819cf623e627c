"""Show MPI, HDF5, the kernels and the threads as this job sees them, test the kernels, and try a write.

Start it just as you would start the real job. The exit status is 1 if anything is broken.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from mpienkpf.cli import launch, status
from mpienkpf.cli.console import say, warn
from mpienkpf.errors import RunError
from mpienkpf.kernels import dispatch
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.version import VERSION

EXAMPLES = """\
examples:
  mpienkpf check
  srun mpienkpf check /scratch/results"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", default=".", metavar="FOLDER", help="Where to try the write. Default: here."
    )


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    broken, threads = [], 1
    for label, probe in _PROBES.items():
        found = ranks.allgather(_attempt(probe))
        texts = Counter(text for text, _ in found)
        for text, count in texts.items():
            _show(ranks, label, text if len(texts) == 1 else f"{text} (on {count} of {ranks.size} ranks)")
        if not all(works for _, works in found):
            broken.append(label)
        elif label == "threads":
            threads = _thread_count()
        elif len(texts) > 1:
            warn(ranks, f"The ranks differ in {label}, so the bits may depend on where each one runs.")
    _show_placement(ranks, threads)
    if not {"libraries", "HDF5"} & set(broken):
        from mpienkpf.cli.trial_write import try_folder

        _show_memory(ranks)
        for label, text in try_folder(ranks, Path(arguments.folder)).items():
            _show(ranks, label, text)
    if broken:
        raise RunError(f"The set-up is broken in: {', '.join(broken)}. The lines above say why.")
    say(ranks, "Everything works.")
    return status.DONE


def _show(ranks: Ranks, label: str, text: str) -> None:
    say(ranks, f"{label:11}{text}")


def _attempt(probe: Callable[[], str]) -> tuple[str, bool]:
    try:
        return probe(), True
    except Exception as problem:  # A broken library may raise anything.
        return f"BROKEN: {problem}", False


def _program() -> str:
    return f"{VERSION} in {Path(__file__).parents[1]}, on Python {platform.python_version()}"


def _libraries() -> str:
    names = ("numpy", "scipy", "mpi4py", "h5py", "netCDF4")
    return ", ".join(f"{name} {import_module(name).__version__}" for name in names)


def _mpi() -> str:
    vendor, version = launch.load_mpi().get_vendor()
    text = f"{vendor} {'.'.join(map(str, version))}"
    if launch.uses_mpich_wheel():
        text += " (the mpich wheel: on a cluster, use the site's MPI instead)"
    return text


def _launcher() -> str:
    """With no launcher at work, see whether the mpirun at hand would suit the library."""
    if launch.launched_rank() is not None:
        return (launch.launcher() or ("one that does not name itself",))[0]
    mpirun, ours = shutil.which("mpirun"), Path(sys.executable).with_name("mpirun")
    if mpirun is None:
        return "none, and no mpirun on PATH" + (f"; use {ours}" if ours.exists() else "")
    banner = subprocess.run([mpirun, "--version"], capture_output=True, text=True, timeout=20).stdout
    kind = "Open MPI" if "open-mpi" in banner.lower() else "MPICH" if "HYDRA" in banner else None
    try:
        vendor = launch.load_mpi().get_vendor()[0]
    except RunError:
        kind = vendor = None
    if kind and (kind == "Open MPI") != (vendor == "Open MPI"):
        raise RunError(f"{mpirun}, the first on PATH, belongs to {kind}. {launch.right_launcher()}")
    return f"none; the mpirun on PATH is {mpirun}"


def _hdf5() -> str:
    import h5py

    from mpienkpf.io.writing.writer import parallel_hdf5

    way = "serial: ranks write through MPI-IO, and --compress works on one rank only"
    if parallel_hdf5():
        way = "parallel: ranks write through its mpio driver, and can compress"
    return f"{h5py.version.hdf5_version}, {way}"


def _kernels() -> str:
    for name in dispatch.names():
        dispatch.compiled(name)
    return dispatch.variant()


def _self_test() -> str:
    from mpienkpf.cli.self_test import self_test

    return self_test()


def _pools() -> list[dict]:
    import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas").info()


def _thread_count() -> int:
    return max((pool["num_threads"] for pool in _pools()), default=1)


def _threads() -> str:
    names = sorted({f"{pool['internal_api']} {pool['version']}" for pool in _pools()})
    return f"{_thread_count()} a rank, in {', '.join(names) or 'a BLAS that does not name itself'}"


_PROBES = {
    "mpienkpf": _program,
    "MPI": _mpi,
    "launcher": _launcher,
    "libraries": _libraries,
    "HDF5": _hdf5,
    "kernels": _kernels,
    "self-test": _self_test,
    "threads": _threads,
}


def _show_placement(ranks: Ranks, threads: int) -> None:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    cores: dict[str, set[int]] = {}
    load: Counter[str] = Counter()
    for node, own_cores, own_threads in ranks.allgather((platform.node(), set(allowed), threads)):
        cores.setdefault(node, set()).update(own_cores)
        load[node] += own_threads
    total = sum(map(len, cores.values()))
    _show(ranks, "ranks", f"{ranks.size}, on {len(cores)} node(s), with {total} core(s) in reach")
    if crowded := next((node for node in cores if load[node] > len(cores[node])), None):
        warn(
            ranks,
            f"On {crowded}, {load[crowded]} threads share {len(cores[crowded])} core(s), which is slow. "
            "Use fewer ranks or threads there, or see to the launcher's binding.",
        )


def _show_memory(ranks: Ranks) -> None:
    from mpienkpf.cli import memory

    found = memory.demands(ranks, 0)
    node, own = min(demand.of_node for demand in found), min(demand.of_rank for demand in found)
    each = f"; {memory.size(own.bytes)} a rank ({own.source})" if own.source else ""
    _show(ranks, "memory", f"{memory.size(node.bytes)} a node ({node.source}){each}")
