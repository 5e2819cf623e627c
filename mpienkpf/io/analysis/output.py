"""The output of an analysis: the ensemble at the root, with /diagnostics and /observations beside it."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.analysis.root import Root, in_turns
from mpienkpf.io.analysis.sites import declare_sites, per_site_name, write_boxes, write_sites
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.forecast.extents import Extent, Slab, overlap, shape_of, tiles
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.reading.items import sizes_of
from mpienkpf.io.reading.plain_copy import Copies
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import Output, create
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.status import flag_attributes
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import State
from mpienkpf.state.fields import Fields
from mpienkpf.state.schema import QUANTITIES, Schema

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
    "analysis_spread": "standard deviation of the analysis at the observation",
}
_COUNTS = {
    "source": "the observation's table, from 0: those of obs, and then those of verify",
    "rank": "how many members, with the observation's error added, lie below the value; -1 if unknown",
    "nearest_level": "index of the level nearest to a true pressure, height or depth; -1 for other rows",
}
_TRUE_PLACES = {
    name: {"units": unit}
    for name, unit in (QUANTITIES | {"latitude": "degrees_north", "longitude": "degrees_east"}).items()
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
    """An output that is being written. A piece's forecast comes before its analysis, which overwrites it."""

    def __init__(
        self,
        ensemble: Ensemble,
        holdings: Holdings,
        settings: Settings,
        observations: Observations,
        increments: bool,
        *,
        with_state: bool,
    ) -> None:
        self._ensemble, self._holdings, self._settings = ensemble, holdings, settings
        self._schema, self._ranks = holdings.partition.schema, holdings.partition.ranks
        self._observations = observations
        self._root = Root(ensemble, self._ranks, increments, with_state)
        self._fields = {
            name: own for name, own in ensemble.understanding.fields.items() if name in self._root.items
        }
        self.beyond = self._root.beyond
        self._per_site = [
            name for name in _PER_SITE if name != "inflation" or settings.inflation == "adaptive"
        ]

    @property
    def left_out(self) -> list[str]:
        """The variables and groups of the forecast that the output cannot hold."""
        ensemble = self._ensemble
        kept = {*self._root.items, ensemble.member_dim}
        groups = () if "mpienkpf_version" in ensemble.attrs else ensemble.parts[0].view.groups
        return [name for name in (*ensemble.parts[0].view.own_items, *groups) if name not in kept]

    @property
    def of_first(self) -> list[str]:
        return self._root.of_first

    @contextmanager
    def writing(
        self, path: str | Path, attrs: Mapping[str, Any], *, overwrite: bool, compress: bool, scattered: bool
    ) -> Iterator[Output]:
        """Collective. The file appears when the block ends well."""
        contents, ranks = Contents(), self._ranks
        with ranks.together():
            if ranks.rank == 0:
                self._root.declare(contents)
                contents.attributes("", attrs)
                self._declare_diagnostics(contents)
                self._declare_observations(contents)
        with create(
            ranks, path, contents, overwrite=overwrite, compress=compress, scattered=scattered
        ) as output:
            yield output

    def _declare_diagnostics(self, contents: Contents) -> None:
        declare_sites(contents, self._schema, self._ensemble.understanding.coordinates)
        for number, each in enumerate(self._schema.sets):
            for name in self._per_site if each.layout.width else ():
                attrs = {"long_name": _PER_SITE[name], "units": "1", **_NAN}
                contents.field(
                    f"diagnostics/{per_site_name(name, self._schema, number)}",
                    each.sites.dims,
                    np.float64,
                    attrs,
                )
        if absent := [name for name in self._ensemble.understanding.fields if name not in self._fields]:
            stated = (self._ensemble.parts[0].items[name].text("units") for name in absent)
            contents.attributes("diagnostics", {"variables": shlex.join(absent), "units": shlex.join(stated)})
        for group, meaning in _MOMENTS.items():
            for name in self._fields:
                item = self._root.items[name]
                dims = [dim for dim in item.dims if dim != self._ensemble.member_dim]
                units = {"units": item.attrs["units"]} if "units" in item.attrs else {}
                attrs = {"long_name": meaning, **units, **_NAN}
                contents.field(f"diagnostics/{group}/{name}", dims, item.dtype, attrs)

    def _declare_observations(self, contents: Contents) -> None:
        observations, understood = self._observations, self._ensemble.understanding
        contents.dimension(f"observations/{_ROW}", observations._total)
        flags = {"long_name": "what became of the observation", **flag_attributes()}
        contents.field("observations/status", (_ROW,), np.int8, flags)
        for name, meaning in _PER_ROW.items():
            contents.field(f"observations/{name}", (_ROW,), np.float64, {"long_name": meaning, **_NAN})
        for name, meaning in _COUNTS.items():
            contents.field(f"observations/{name}", (_ROW,), np.int32, {"long_name": meaning})
        for name in self._places():
            own = understood.attrs.get(name, _TRUE_PLACES.get(name, {}))
            own = observations._times[name][1] if name in observations._times else own
            attrs = {key: own[key] for key in ("standard_name", "units", "calendar") if key in own}
            if (
                name in understood.coordinates
                and self._schema.space.spherical
                and not self._schema.space.projection
            ):
                attrs["units"] = "degrees_north" if name == understood.coordinates[0] else "degrees_east"
            contents.field(f"observations/{name}", (_ROW,), np.float64, attrs | _NAN)
        # Characters, since a million strings of variable length take seconds and 40 bytes each.
        contents.dimension("observations/character", self._names()[1].itemsize)
        contents.field("observations/variable", (_ROW, "character"), "S1", {"_Encoding": "utf-8"})
        observables = self._schema.observables
        if derived := [f"{name}={observables[name].variable}" for name in self._schema.derived]:
            units = [understood.meanings[name].units for name in self._schema.derived]
            contents.attributes(
                "observations", {"derived": shlex.join(derived), "derived_units": shlex.join(units)}
            )

    def _names(self) -> tuple[list[str], np.ndarray]:
        """Of all variables in the table, and as they are stored."""
        names = self._observations._variables() or self._schema.names[:1]
        return names, np.array([name.encode(errors="replace")[:255] for name in names], bytes)

    def _places(self) -> dict[str, np.ndarray]:
        observations = self._observations
        places = dict(zip(self._ensemble.understanding.coordinates, observations.coords.T, strict=True))
        taken = ("status", "variable", "character", _ROW, *_PER_ROW, *_COUNTS)
        places |= observations.levels | {name: own for name, (own, _) in observations._times.items()}
        true = dict(observations._vertical)
        if self._schema.space.projection and self._schema.space.projection.is_usable:
            true["latitude"], true["longitude"] = self._schema.space.geographic(observations.coords).T
        places |= {name: column for name, column in true.items() if name not in places}
        return {name: column for name, column in places.items() if name not in taken}

    def write_forecast(self, output: Output, holdings: Holdings, state: State, members: list[int]) -> None:
        """Collective. The mean and spread of these members, in a piece."""
        ensemble, fields = self._ensemble, Fields(holdings.partition, state)
        for name, field in self._fields.items():
            slabs, masks = holdings.slabs(field, holdings.values_of(name, state), all_members=True), None
            if field.number is not None and (own := fields.wet[field.number]) is not None:
                columns = self._schema.sets[field.number].layout.columns(name)
                masks = holdings.slabs(field, own[:, columns, None], all_members=True)
            whole = {dim: span for dim, span in ensemble.extent(name).items() if dim != ensemble.member_dim}
            size = ensemble.dtype.itemsize * ensemble.members
            jobs = [
                (n, tile) for n, slab in enumerate(slabs) for tile in tiles(overlap(whole, slab.box), size)
            ]
            for job in in_turns(self._ranks, jobs):
                blocks = job and _moments(
                    slabs[job[0]], masks and masks[job[0]], job[1], ensemble.member_dim, members
                )
                for group, block in zip(_MOMENTS, blocks or (None, None), strict=True):
                    output.write(
                        f"diagnostics/{group}/{name}", self._root.start(name, job[1] if job else {}), block
                    )
            del slabs  # They may be copies, for which the next variable's need the room.

    def write_analysis(self, output: Output, holdings: Holdings, state: State, plain: Copies) -> None:
        """Collective. Of a piece, whose forecast must still be in any ``plain`` copies."""
        self._root.write(output, holdings, state, self._settings.bounds, plain)

    def write_rest(self, output: Output, report: "Report") -> None:
        """Collective."""
        observations = self._observations
        write_sites(output, self._holdings)
        self._root.write_unanalysed(output)
        for number, each in enumerate(self._schema.sets):
            for name in self._per_site if each.layout.width else ():
                parts = self._holdings.on_sites(number, getattr(report, name)[number])
                write_boxes(
                    output, self._ranks, f"diagnostics/{per_site_name(name, self._schema, number)}", parts
                )
        given = {"error": observations.error, **self._places()}
        given["source"] = observations._source
        columns = {name: column[observations._part(report.rows)] for name, column in given.items()}
        columns |= report.details
        columns |= {name: getattr(report, name) for name in ("status", *_PER_ROW) if name not in columns}
        for name, column in columns.items():
            output.write(f"observations/{name}", (report.rows.start,), column)
        names, stored = self._names()
        text = stored[
            np.searchsorted(names, variables_of(observations, self._schema)[observations._part(report.rows)])
        ]
        output.write(
            "observations/variable", (report.rows.start, 0), text.view("S1").reshape(-1, text.itemsize)
        )


def variables_of(observations: Observations, schema: Schema) -> np.ndarray:
    if observations.variable is None:
        return np.broadcast_to(schema.names[0], len(observations))
    return observations.variable


def _moments(
    slab: Slab, wet: Any, tile: Extent, member_dim: str, chosen: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """NaN where not wet."""
    box = {**tile, member_dim: slab.box[member_dim]}
    members = slab.take(box)
    members = members if len(chosen) == members.shape[-1] else members.take(chosen, -1)
    both = compiled("cells").moments(members.reshape(-1, 1, len(chosen)))
    mean, spread = (own.reshape(shape_of(tile)) for own in both)
    if wet:
        dry = ~wet.view(box | {member_dim: range(1)})[..., 0]
        mean[dry] = spread[dry] = np.nan
    return mean, spread
