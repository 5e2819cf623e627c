"""Carries the fields of adaptive inflation from one analysis to the next."""

from functools import partial

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.sites import Sites
from mpienkpf.io.analysis.sites import GROUP, per_site_name
from mpienkpf.io.forecast.agreement import close, grid_difference
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.survey import open_ensemble
from mpienkpf.io.reading.signatures import DIAGNOSTICS
from mpienkpf.io.reading.sources import open_source
from mpienkpf.parallel.ranks import Ranks


def read_inflation(path: str, holdings: Holdings) -> list[np.ndarray]:
    """Collective. Each set's field (owned site,) in an earlier output. One that it lacks starts afresh."""
    partition, fields = holdings.partition, []
    with partition.ranks.together(), open_source(path, group="diagnostics") as source:
        if source.attrs.get("kind") not in ("analysis", DIAGNOSTICS) or "inflation" not in source.items:
            raise InputError(
                f"--inflation-from names {path}, which has no /diagnostics/inflation. Give the output of an "
                "analysis with --inflation adaptive, or drop the flag to start afresh."
            )
        main = partition.schema.sets[0]
        if partition.ranks.rank == 0 and (clause := _difference(path, main.name, main.sites)):
            raise InputError(f"--inflation-from names {path}, but {clause}. Drop the flag to start afresh.")
    with open_source(path, group="diagnostics") as source:
        for number, domain in enumerate(partition.domains):
            name = per_site_name("inflation", partition.schema, number)
            if name in source.items and source.items[name].shape == domain.sites.shape:
                fields.append(holdings.from_sites(number, partial(source.read, name)))
            else:
                fields.append(np.ones(len(domain.turns)))
    return fields


def _difference(path: str, name: str, sites: Sites) -> str:
    """An output that does not record its sites shows them as a forecast does."""
    with h5py.File(path, "r") as file:
        if GROUP in file:
            own = file[GROUP].get(name, {})
            stored = (
                own.get(f"coordinate_{axis}", np.zeros(0))[...] for axis in range(len(sites.coordinates))
            )
            return (
                ""
                if all(map(close, stored, sites.coordinates))
                else "its grid has another size or other coordinates"
            )
    return grid_difference(
        open_ensemble([path], Choices(), Ranks()).understanding.schema.sets[0].sites, sites
    )
