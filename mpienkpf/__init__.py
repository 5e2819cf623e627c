"""Local ensemble Kalman particle filters, parallel over MPI.

The names in ``__all__`` are the whole public interface; every submodule is private. They load on first
use, so that the command line can set up signals and threads before NumPy starts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpienkpf.errors import InputError
from mpienkpf.version import VERSION

if TYPE_CHECKING:
    from mpienkpf.api.arrays import Analyser, Result, analyse
    from mpienkpf.api.dataset import analyse_dataset
    from mpienkpf.filters.draws import Draws
    from mpienkpf.geometry.grid import Grid
    from mpienkpf.observations.table import Observations

__version__ = VERSION
__all__ = ["Analyser", "Draws", "Grid", "InputError", "Observations", "Result", "analyse", "analyse_dataset"]

_HOMES = {
    "Analyser": "api.arrays",
    "Draws": "filters.draws",
    "Grid": "geometry.grid",
    "Observations": "observations.table",
    "Result": "api.arrays",
    "analyse": "api.arrays",
    "analyse_dataset": "api.dataset",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mpienkpf' has no attribute {name!r}")
    return getattr(import_module(f"mpienkpf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
