"""The output of an analysis: the ensemble at the root, with /diagnostics and /observations beside it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.analysis.root import Root, in_turns
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.forecast.extents import Extent, Slab, index, overlap, shape_of, tiles
from mpienkpf.io.reading.items import sizes_of
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import Output, create
from mpienkpf.observations.status import flag_attributes
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Domain

if TYPE_CHECKING:
    from mpienkpf.assimilation.steps import Report

_ROW = "observation"
_NAN = {"_FillValue": np.nan}
_PER_SITE = {
    "gamma": "gamma: 0 is the particle filter, 1 the EnKF",
    "ess": "effective sample size, as a share of the members",
    "inflation": "adaptive inflation factor",
}
_PER_ROW = {
    "value": "observed value",
    "error": "standard deviation of the observation's error",
    "forecast_mean": "mean of the forecast at the observation",
    "forecast_spread": "standard deviation of the forecast at the observation",
    "analysis_mean": "mean of the analysis at the observation",
}
_MOMENTS = {"forecast_mean": "mean of the forecast", "forecast_spread": "standard deviation of the forecast"}


def check_names(ensemble: Ensemble) -> None:
    first = ensemble.parts[0]
    for name in ("diagnostics", "observations"):
        if name in first.items or name in sizes_of(first.items):
            raise InputError(
                f"{first.path} has a variable or dimension called {name}, which the output needs for a "
                "group. Rename it, for instance with ncrename."
            )


class AnalysisFile:
    """An output that is being written. The forecast's part comes first, since the analysis overwrites it."""

    def __init__(
        self, ensemble: Ensemble, domain: Domain, settings: Settings, observations: Observations
    ) -> None:
        self._ensemble, self._domain, self._settings = ensemble, domain, settings
        self._observations = observations
        self._root = Root(ensemble, domain)
        self._per_site = [
            name for name in _PER_SITE if name != "inflation" or settings.inflation == "adaptive"
        ]

    @property
    def left_out(self) -> list[str]:
        """The variables and groups of the forecast that the output cannot hold."""
        ensemble = self._ensemble
        kept = {*self._root.items, ensemble.member_dim}
        groups = () if "mpienkpf_version" in ensemble.attrs else ensemble.groups
        return [name for name in (*ensemble.parts[0].items, *groups) if name not in kept]

    @contextmanager
    def writing(
        self, path: str | Path, attrs: Mapping[str, Any], *, overwrite: bool, compress: bool
    ) -> Iterator[Output]:
        """Collective. The file appears when the block ends well."""
        contents, ranks = Contents(), self._domain.ranks
        with ranks.together():
            if ranks.rank == 0:
                self._root.declare(contents)
                contents.attributes("", attrs)
                self._declare_diagnostics(contents)
                self._declare_observations(contents)
        with create(ranks, path, contents, overwrite=overwrite, compress=compress) as output:
            yield output

    def _declare_diagnostics(self, contents: Contents) -> None:
        for name in self._per_site:
            attrs = {"long_name": _PER_SITE[name], "units": "1", **_NAN}
            contents.field(f"diagnostics/{name}", self._domain.grid.dims, np.float64, attrs)
        for group, meaning in _MOMENTS.items():
            for name in self._ensemble.understanding.fields:
                item = self._root.items[name]
                dims = [dim for dim in item.dims if dim != self._ensemble.member_dim]
                units = {"units": item.attrs["units"]} if "units" in item.attrs else {}
                attrs = {"long_name": meaning, **units, **_NAN}
                contents.field(f"diagnostics/{group}/{name}", dims, item.dtype, attrs)

    def _declare_observations(self, contents: Contents) -> None:
        observations, understood = self._observations, self._ensemble.understanding
        contents.dimension(f"observations/{_ROW}", len(observations))
        flags = {"long_name": "what became of the observation", **flag_attributes()}
        contents.field("observations/status", (_ROW,), np.int8, flags)
        for name, meaning in _PER_ROW.items():
            contents.field(f"observations/{name}", (_ROW,), np.float64, {"long_name": meaning, **_NAN})
        for name in self._places():
            own = understood.attrs.get(name, {})
            attrs = {key: own[key] for key in ("standard_name", "units", "calendar") if key in own}
            if name in understood.coordinates and understood.grid._space.spherical:
                attrs["units"] = "degrees_north" if name == understood.coordinates[0] else "degrees_east"
            contents.field(f"observations/{name}", (_ROW,), np.float64, attrs | _NAN)
        # Characters, since a million strings of variable length take seconds and 40 bytes each.
        names, which = np.unique(variables_of(observations, self._domain), return_inverse=True)
        text = np.array([name.encode(errors="replace")[:255] for name in names.tolist()], bytes)[which]
        contents.dimension("observations/character", text.itemsize)
        letters = text.view("S1").reshape(len(text), text.itemsize)
        contents.small("observations/variable", (_ROW, "character"), letters, {"_Encoding": "utf-8"})

    def _places(self) -> dict[str, np.ndarray]:
        observations = self._observations
        places = dict(zip(self._ensemble.understanding.coordinates, observations.coords.T, strict=True))
        taken = ("status", "variable", "character", _ROW, *_PER_ROW)
        return {name: column for name, column in (places | observations.levels).items() if name not in taken}

    def write_forecast(self, output: Output, state: np.ndarray) -> None:
        """Collective. The forecast's mean and spread."""
        member_dim, members = self._ensemble.member_dim, self._ensemble.members
        for name in self._ensemble.understanding.fields:
            slab, share = self._root.slab(name, state), self._root.share(name)
            del share[member_dim]
            for tile in in_turns(self._domain.ranks, tiles(share, state.itemsize * members)):
                blocks = _moments(slab, tile, member_dim) if tile else (None, None)
                for group, block in zip(_MOMENTS, blocks, strict=True):
                    output.write(f"diagnostics/{group}/{name}", self._root.start(name, tile or {}), block)

    def write_analysis(self, output: Output, state: np.ndarray, report: "Report") -> Counter[str]:
        """Collective. Returns how many of this rank's values of each variable lay beyond its valid range."""
        domain, observations = self._domain, self._observations
        corner = (domain.slabs.owned.start, 0)[: len(domain.slab_shape)]
        for name in self._per_site:
            output.write(f"diagnostics/{name}", corner, getattr(report, name).reshape(domain.slab_shape))
        given = {"value": observations.value, "error": observations.error, **self._places()}
        columns = {name: column[report.rows.start : report.rows.stop] for name, column in given.items()}
        columns |= {name: getattr(report, name) for name in ("status", *_PER_ROW) if name not in given}
        for name, column in columns.items():
            output.write(f"observations/{name}", (report.rows.start,), column)
        return self._root.write(output, state, self._settings.bounds)


def variables_of(observations: Observations, domain: Domain) -> np.ndarray:
    if observations.variable is None:
        return np.broadcast_to(domain.layout.names[0], len(observations))
    return observations.variable


def _moments(slab: Slab, tile: Extent, member_dim: str) -> tuple[np.ndarray, np.ndarray]:
    """Summed member by member, so that the bits do not depend on the tile's shape."""
    mean, spread = np.full((2, *shape_of(tile)), np.nan)
    held = overlap(tile, slab.box)
    if 0 in shape_of(held):
        return mean, spread
    box = {member_dim: slab.box[member_dim], **held}
    members = np.empty(shape_of(box), slab.view(box).dtype)
    slab.copy(box, members)
    total, squares, anomaly = np.zeros((3, *shape_of(held)))
    for member in members:
        total += member
    total /= len(members)
    for member in members:
        np.subtract(member, total, out=anomaly)
        squares += np.square(anomaly, out=anomaly)
    place = index(held, [*tile], tile)
    mean[place], spread[place] = total, np.sqrt(squares) / math.sqrt(len(members) - 1)
    return mean, spread
