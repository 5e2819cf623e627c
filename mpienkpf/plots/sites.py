"""Where an output says that a variable's sites lie."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from mpienkpf.geometry.projection import Projection
from mpienkpf.io.analysis.sites import GROUP
from mpienkpf.io.reading.plain_hdf5 import attributes_of
from mpienkpf.plots.stored import attribute, coordinate, dims_of


@dataclass(frozen=True, eq=False)
class Placement:
    """``coordinates`` are called ``names`` among the observations. One that is None counts the sites.

    suffix: of gamma's name. mesh: a group with cells. network: there is nothing between the sites.
    """

    dims: list[str]
    names: list[str]
    coordinates: list[h5py.Dataset | None]
    spherical: bool
    suffix: str = ""
    projection: Projection | None = None
    mesh: h5py.Group | None = None
    network: bool = False

    @classmethod
    def at_root(cls, file: h5py.File, dims: list[str], names: Sequence[str], spherical: bool) -> "Placement":
        return cls(dims, list(names), [coordinate(file, name) for name in names], spherical)

    @classmethod
    def in_analysis(cls, file: h5py.File, variable: str) -> "Placement | None":
        """None for a parameter. An output with no record of its sites has one set, and it is at the root."""
        names = attribute(file, "horizontal").split(",")
        if GROUP not in file:
            spherical = attribute(file, "geometry") in ("latlon", "curvilinear")
            return cls.at_root(file, dims_of(file["diagnostics/gamma"]), names, spherical)
        for group in file[GROUP].values():
            if variable in shlex.split(attribute(group, "variables")):
                suffix = attribute(group, "suffix").removeprefix("none")
                return cls(
                    dims_of(file[f"diagnostics/gamma{suffix}"]),
                    names,
                    [group[f"coordinate_{axis}"] for axis in range(len(names))],
                    bool(np.any(group.attrs["spherical"])),
                    suffix,
                    _projection(group["projection"]) if "projection" in group else None,
                    group if "cells" in group else None,
                    not np.any(group.attrs.get("interpolates", 1)),
                )
        return None

    @property
    def is_scattered(self) -> bool:
        return len(self.dims) < len(self.names)


def gridded_in(file: h5py.File) -> list[str]:
    """The variables whose sites an output records."""
    return [
        name for group in file.get(GROUP, {}).values() for name in shlex.split(attribute(group, "variables"))
    ]


def _projection(group: h5py.Group) -> Projection:
    attrs = dict(attributes_of(group))
    if "unit_size" not in attrs:
        return Projection("", {})
    unit, x_first = float(attrs.pop("unit_size")), bool(attrs.pop("x_first"))
    return Projection("of the output", attrs, unit, x_first)
