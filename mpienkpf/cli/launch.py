"""Sets up the process: its threads, and MPI if a launcher started it."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

from mpienkpf.errors import InputError, RunError
from mpienkpf.parallel.ranks import Ranks

# The variables in which launchers give the job's size, the rank, and the rank within its node. SLURM
# comes last because mpirun may start its helpers through srun, whose variables the ranks then inherit.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK", "Open MPI's mpirun"),
    "PMI_SIZE": ("PMI_RANK", "MPI_LOCALRANKID", "MPICH's mpirun or srun --mpi=pmi2"),
    "SLURM_STEP_NUM_TASKS": ("SLURM_PROCID", "SLURM_LOCALID", "srun"),
}
# Launchers that do not give the size: Hydra by port, Cray's PALS and ALPS, MVAPICH; and any by PMIx or PMI.
_SIZELESS = ("PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")
_OTHER_RANK_VARIABLES = (*_SIZELESS, "PMIX_RANK", "PMI_RANK")


def limit_threads() -> None:
    """One BLAS thread a rank, unless the user says otherwise. It acts only before NumPy is imported.

    OpenBLAS, MKL and BLIS all follow OMP_NUM_THREADS where their own variable is not set.
    """
    os.environ["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS") or "1"
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", os.environ["OMP_NUM_THREADS"])


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _size_variables() -> list[str]:
    """Those that are set, the innermost launcher's first. A step of one task may just be the user's shell."""
    found = [variable for variable in _LAUNCHERS if _number(variable)]
    within = any(_number(variable) is not None for variable in _SIZELESS)
    return [variable for variable in found if not (within and _number(variable) == 1)]


def launcher() -> tuple[str, int] | None:
    """The launcher's name and the number of processes that it started, where it says so."""
    return next(((_LAUNCHERS[size][2], int(os.environ[size])) for size in _size_variables()), None)


def launched_rank() -> int | None:
    """This process's number according to the launcher, which is known even when MPI is broken."""
    numbers = map(_number, [*(_LAUNCHERS[size][0] for size in _size_variables()), *_OTHER_RANK_VARIABLES])
    return next((number for number in numbers if number is not None), None)


def first_on_node() -> bool:
    variables = (_LAUNCHERS[size][1] for size in _size_variables())
    return _number(next(variables, "")) == 0


def load_mpi() -> Any:
    """mpi4py's MPI module, with the library loaded but not yet started."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():  # Every process would warn of a wrong launcher, which we refuse.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as problem:
        cause = str(problem).partition("\n")[0]
        raise RunError(
            f"No MPI library could be loaded ({cause}). On a cluster, load the site's MPI module; on a "
            f"machine without MPI, run `{sys.executable} -m pip install mpich` and use the mpirun that it "
            "installs. On one process, mpienkpf runs without MPI."
        ) from None
    return MPI


def uses_mpich_wheel() -> bool:
    from importlib.metadata import distributions

    return load_mpi().get_vendor()[0] == "MPICH" and any(distributions(name="mpich"))


def right_launcher() -> str:
    """A sentence that says how to start ranks for the MPI library in use."""
    vendor, own = load_mpi().get_vendor()[0], Path(sys.executable).with_name("mpirun")
    mpirun = str(own) if own.exists() else f"the mpirun of {vendor}"
    return (
        f"mpi4py uses {vendor}, so use {mpirun} or `srun --mpi={'pmix' if vendor == 'Open MPI' else 'pmi2'}`."
    )


def _would_crash(vendor: str) -> bool:
    """Pairs of library and launcher in which starting MPI ends the process, with an obscure message."""
    if "PMIX_RANK" in os.environ:
        return uses_mpich_wheel()
    return vendor == "Open MPI" and "SLURM_STEP_NUM_TASKS" in os.environ and "PMI_RANK" not in os.environ


def _forget_outer_launcher() -> None:
    """MPICH's mpirun passes on the PMIx variables of an srun around it, and with them MPICH cannot start."""
    if "MPI_LOCALRANKID" in os.environ and {"PMI_FD", "PMI_PORT"} & os.environ.keys():
        for variable in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[variable]


def connect() -> Ranks:
    """The job's ranks. A single process does without MPI."""
    name, size = launcher() or ("", None)
    if size == 1 or (size is None and launched_rank() is None):
        return Ranks()
    _forget_outer_launcher()
    mpi = load_mpi()
    if not mpi.Is_initialized() and not (size and _would_crash(mpi.get_vendor()[0])):
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    if size and (not mpi.Is_initialized() or mpi.COMM_WORLD.Get_size() == 1):
        raise InputError(
            f"Wrong launcher: the {size} processes from {name} cannot join into one job. {right_launcher()}"
        )
    return Ranks(mpi.COMM_WORLD)
