"""Finds the compiled kernels, in the variant that suits this processor.

A variant's folder joins this package's search path, so a kernel has one name in all variants. That is the
name by which the kernels import each other.
"""

import functools
import importlib
import importlib.machinery
import os
import sys
from pathlib import Path
from typing import Any

from mpienkpf import kernels
from mpienkpf.errors import InputError, RunError

VARIABLE = "MPIENKPF_KERNELS"
_HERE = Path(__file__).parent
_EIGHT_LANES = ("avx512", "eight")


def usable() -> list[str]:
    """The variants that are built and run here, the widest first and those for tests last."""
    built = _built()
    kernels.__path__[:] = dict.fromkeys([*kernels.__path__, str(built)])
    avx2, avx512 = _load("processor").has_avx2(), _load("processor").has_avx512()
    runs = {"avx512": avx512, "avx2": avx2, "portable": True, "eight": avx2, "checked": True}
    return [
        name for name in runs if runs[name] and all(_holds(built / own, "letkf") for own in _folders(name))
    ]


@functools.cache
def variant() -> str:
    """The widest variant that runs here, unless the environment asks for another."""
    choices = usable()
    if not choices:
        raise _not_compiled()
    asked = os.environ.get(VARIABLE) or choices[0]
    if asked not in choices:
        raise InputError(f"{VARIABLE} is {asked!r}, but this machine can run only: {', '.join(choices)}.")
    # These come before the shared kernels, of which the checked variant has its own copies.
    kernels.__path__[:0] = [str(_built() / own) for own in _folders(asked)]
    return asked


@functools.cache
def compiled(name: str) -> Any:
    """The module built from ``name.pyx``."""
    variant()
    return _load(name)


def names() -> list[str]:
    """Of all the kernels."""
    return sorted(path.stem for path in _HERE.rglob("*.pyx"))


def lanes() -> int:
    """The kernels solve at most so many windows at once."""
    return 8 if variant() in _EIGHT_LANES else 4


def _folders(name: str) -> list[str]:
    """Only some kernels gain from eight lanes. The others come from the AVX2 build."""
    return [name, "avx2"] if name in _EIGHT_LANES else [name]


def _load(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


def _built() -> Path:
    return _HERE if _holds(_HERE, "processor") else _installed_twin()


def _holds(folder: Path, name: str) -> bool:
    return any((folder / (name + suffix)).is_file() for suffix in importlib.machinery.EXTENSION_SUFFIXES)


def _installed_twin() -> Path:
    """In a checkout's root, Python imports the unbuilt sources. An install of the same kernels will do."""
    sources = [path.relative_to(_HERE) for kind in ("*.pyx", "*.pxd", "*.h") for path in _HERE.rglob(kind)]
    for entry in sys.path:
        twin = Path(entry, "mpienkpf", "kernels")
        if _holds(twin, "processor") and all(_same(_HERE / source, twin / source) for source in sources):
            return twin
    raise _not_compiled()


def _not_compiled() -> RunError:
    root = _HERE.parents[1]
    return RunError(
        f"The kernels in {root} are not compiled. Run `python -m pip install -e .` in that folder."
    )


def _same(one: Path, other: Path) -> bool:
    return other.is_file() and one.read_bytes() == other.read_bytes()
