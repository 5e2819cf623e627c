"""Carries the field of adaptive inflation from one analysis to the next."""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.agreement import grid_difference
from mpienkpf.io.forecast.ensemble import open_ensemble
from mpienkpf.io.forecast.understanding import Choices
from mpienkpf.io.reading.sources import open_source
from mpienkpf.state.domain import Domain


def read_inflation(path: str, domain: Domain) -> np.ndarray:
    """Collective. The field (owned site,) in an earlier output."""
    owned = domain.slabs.owned
    with domain.ranks.together(), open_source(path, group="diagnostics") as source:
        if source.attrs.get("kind") != "analysis" or "inflation" not in source.items:
            raise InputError(
                f"--inflation-from names {path}, which has no /diagnostics/inflation. Give the output of an "
                "analysis with --inflation adaptive, or drop the flag to start afresh."
            )
        field = source.read("inflation", slice(owned.start, owned.stop)).ravel()
    earlier = open_ensemble([path], Choices(), domain.ranks).understanding.grid
    if clause := grid_difference(earlier, domain.grid):
        raise InputError(f"--inflation-from names {path}, but {clause}. Drop the flag to start afresh.")
    return field
