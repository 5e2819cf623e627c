"""Asks for the extra that a format needs."""

import importlib
from pathlib import Path

from mpienkpf.errors import InputError


def require(module: str, extra: str, path: Path, kind: str) -> None:
    try:
        importlib.import_module(module)
    except (ImportError, RuntimeError) as problem:  # ecCodes raises the second if it finds no library.
        raise InputError(
            f"{path} is {kind}, which needs the extra mpienkpf[{extra}] ({problem}). In your clone of "
            f"mpienkpf, run `python -m pip install '.[{extra}]'`."
        ) from None
