"""Finds what kind of output a file is, and draws it."""

from collections.abc import Mapping
from pathlib import Path

import h5py
from matplotlib.figure import Figure

from mpienkpf.errors import InputError
from mpienkpf.io.reading.signatures import DIAGNOSTICS
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.sweep_file import CHECKPOINT, PART, WHOLE, check_version, read_sweep
from mpienkpf.plots import analysis, diagnostics, paper, run, sweep

_TAKES = {
    "analysis": ("variable", "select"),
    DIAGNOSTICS: ("variable",),
    "run": ("variable", "select", "score"),
    WHOLE: ("variable", "score"),
    "example": (),
}
_UNFINISHED = {
    PART: "is one part of a sweep. Join the parts with `sweep --merge`, and plot the result",
    CHECKPOINT: "is a checkpoint. Finish the sweep with --resume, and plot its output",
}


def draw(
    figure: Figure, path: Path, variable: str | None, select: Mapping[str, str], score: str | None
) -> str:
    """Returns a description of what was drawn."""
    with open_source(path) as source:  # It has the words for a file that is missing, truncated or foreign.
        kind = str(source.attrs.get("kind")) if "format_version" in source.attrs else ""
    if kind not in _TAKES or not h5py.is_hdf5(path):
        raise InputError(
            f"{path} {_UNFINISHED.get(kind, 'is not an output of analyse, run, sweep or paper')}."
        )
    for key, value in {"variable": variable, "select": select, "score": score}.items():
        if value and key not in _TAKES[kind]:
            held = f"{'an' if kind[0] in 'ae' else 'a'} {'file of ' * (kind == DIAGNOSTICS)}{kind}"
            raise InputError(f"{path} holds {held}, which takes no --{key}.")
    try:
        with h5py.File(path, "r") as file:
            check_version(path, file)
            if kind == "analysis":
                return analysis.draw(figure, file, variable, select)
            if kind == DIAGNOSTICS:
                return diagnostics.draw(figure, file, variable)
            if kind == "run":
                return run.draw(figure, file, variable, select, score)
    except (KeyError, OSError) as problem:
        raise InputError(
            f"{path} is damaged, a checkpoint, or a copy without its groups ({problem}). Plot the output as "
            "it was written."
        ) from None
    if kind == WHOLE:
        return sweep.draw(figure, read_sweep(path)[0], variable, score)
    paper.example(figure, path)
    return "the example ensembles"
