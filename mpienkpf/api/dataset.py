"""The analysis of an xarray Dataset, understood just as a file would be."""

import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpienkpf.api.series import checked_cycle, checked_inflation
from mpienkpf.assimilation.screened import Screened
from mpienkpf.assimilation.steps import Report
from mpienkpf.assimilation.tuning.wishes import Wishes
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import needed_for
from mpienkpf.io.analysis.sites import per_site_name
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.directions import directions
from mpienkpf.io.forecast.extents import index, overlap
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.stream import Stream
from mpienkpf.io.forecast.survey import open_ensemble
from mpienkpf.io.history import History
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.read import read_observations
from mpienkpf.io.tables.target import Target
from mpienkpf.observations.status import flag_attributes
from mpienkpf.options import build, options_of, suggestion
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition

if TYPE_CHECKING:
    from xarray import Dataset

# xarray moves these attributes to a variable's encoding when it opens a file.
_REFERENCES = ("bounds", "climatology", "grid_mapping", "cell_measures")
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_VALID = ("valid_range", "valid_min", "valid_max")
_LABEL = Path("The Dataset")
_PER_ROW = ("forecast_mean", "forecast_spread", "analysis_mean")


def analyse_dataset(
    forecast: "Dataset",
    obs: Any,
    *,
    cycle: int = 0,
    previous_inflation: Any = None,
    diagnostics: bool = False,
    history: "Dataset | None" = None,
    increments: bool = False,
    **settings: Any,
) -> "Dataset":
    """Assimilate a table of observations into an xarray Dataset, which is left unchanged. It needs no MPI.

    The result has the forecast's variables, dimension order, coordinates and attributes. With ``time``, the
    other times are copied. A packed variable loses its packing, so that saving cannot wrap a value round.

    forecast: decoded or not. Its analysed variables are loaded whole.
    obs: a DataFrame, a Dataset or mapping of columns, or the path of a table; or a list of such.
    cycle: keys the random draws, with the seed. Give each analysis of a series its own.
    previous_inflation: for adaptive inflation, the last analysis with its diagnostics, or its ``inflation``.
    diagnostics: add ``gamma``, ``ess`` and any adaptive ``inflation`` on the grid; and along ``observation``,
        ``obs_status``, ``obs_value``, ``obs_forecast_mean``, ``obs_forecast_spread``, ``obs_analysis_mean``.
    history: the model's output, with which each observation is compared at its own time.
    increments: give the analysis less the forecast.
    settings: the flags of the command ``analyse``, such as ``radius="800km", member_dim="run"``.
    """
    import xarray

    for role, given in {"forecast": forecast, "history": forecast if history is None else history}.items():
        if not isinstance(given, xarray.Dataset):
            cure = " Use its to_dataset()." if isinstance(given, xarray.DataArray) else ""
            raise InputError(f"The {role} must be an xarray Dataset; got a {type(given).__name__}.{cure}")
    wishes, choices, options = _tables(settings)
    cycle = checked_cycle(cycle)
    source, ranks = _Described(forecast), Ranks()
    ensemble = open_ensemble([_LABEL], choices, ranks, wishes.is_metric, source.opened)
    found = ensemble.understanding
    filtering = wishes.for_schema(found.schema)
    tables = list(obs) if isinstance(obs, list | tuple) else [obs]
    past = (
        None
        if history is None
        else History([_LABEL], ensemble, choices, filtering, ranks, _Described(history).opened)
    )
    reading = read_observations(
        tables, options, Target.of(past.ensemble.understanding if past else found), ranks
    )
    observations = past.simulated(reading.observations) if past else reading.observations
    schema = needed_for(found.schema, filtering, observations)
    partition = Partition.of(schema, found.members, Slabs.even(ranks, schema.sets[0].sites.rows))
    holdings = Holdings(found, partition, ensemble.extent)
    inflation = None if previous_inflation is None else _inflation(previous_inflation, filtering, holdings)

    stream = Stream(ensemble, holdings)
    screened = Screened(
        partition, stream, observations, filtering, ensemble.member_names, choices.broken_members
    )
    doubts = [*found.warnings, *directions(ensemble, filtering), *reading.warnings, *screened.warnings]
    if wishes.open:
        tuning = screened.tune(wishes, cycle)
        filtering, doubts = tuning.settings, doubts + tuning.warnings
    report = screened.run(filtering, cycle=cycle, inflation=inflation)
    for warning in doubts + report.warnings:
        warnings.warn(warning, stacklevel=2)

    fields, state = {name: source.decoded(name) for name in found.fields}, stream.whole
    assert state is not None
    with ensemble.parts[0].view.opened(lambda path: nullcontext(Source(path, "", {}, {}, fields))) as target:
        for name, field in found.fields.items():
            for slab in holdings.slabs(field, holdings.values_of(name, state)):
                box = overlap(ensemble.extent(name), slab.box)
                target.arrays[name][index(box, field.dims)] = slab.view(box)
    if increments:
        fields = {name: values - source.decoded(name) for name, values in fields.items()}
    analysis = forecast.assign({name: source.replaced(name, values) for name, values in fields.items()})
    if wishes.open:
        analysis = analysis.assign_attrs({key: filtering.described()[key] for key in wishes.open})
    if diagnostics:
        added = _diagnostics(report, report.value, holdings)
        return analysis.drop_vars(added, errors="ignore").assign(added)
    return analysis


def _inflation(given: Any, settings: Settings, holdings: Holdings) -> list[np.ndarray]:
    """From the main set's field, or from a Dataset with those of all sets."""
    schema, fields = holdings.partition.schema, []
    by_name = given if isinstance(given, Mapping) else {"inflation": given}
    for number, each in enumerate(schema.sets):
        name = per_site_name("inflation", schema, number)
        whole = checked_inflation(
            by_name.get(name, np.ones(each.sites.shape) if number else ()), settings, each.sites.shape
        )
        fields.append(holdings.from_sites(number, whole.__getitem__))
    return fields


def _tables(settings: Mapping[str, Any]) -> tuple[Wishes, Choices, TableOptions]:
    keys = {table: options_of(table) for table in (Settings, Choices, TableOptions)}
    known = [key for own in keys.values() for key in own]
    for key in settings:
        if key not in known:
            raise InputError(f"Unknown setting {key}. {suggestion(key, known)}")
    filtering, choices, options = (
        {key: settings[key] for key in own if key in settings} for own in keys.values()
    )
    return Wishes.of(filtering), build(Choices, choices), build(TableOptions, options)


class _Described:
    """A Dataset as the file readers would describe it, whether or not xarray has decoded it."""

    def __init__(self, dataset: "Dataset") -> None:
        self._variables = {str(name): variable for name, variable in dataset.variables.items()}
        self._attrs = {str(key): value for key, value in dataset.attrs.items() if key != "mpienkpf_version"}
        self._times: dict[str, np.ndarray] = {}
        self.items = {name: self._item(name, dataset) for name in self._variables}

    def _item(self, name: str, dataset: "Dataset") -> Item:
        variable = self._variables[name]
        attrs = {
            key: variable.encoding[key] for key in _REFERENCES if key in variable.encoding
        } | variable.attrs
        if "scale_factor" in variable.encoding or "add_offset" in variable.encoding:
            attrs = {key: value for key, value in attrs.items() if key not in _VALID}  # in packed numbers
        if name in dataset.data_vars:
            own = [str(other) for other in dataset[name].coords if other not in dataset.dims]
            attrs.setdefault("coordinates", variable.encoding.get("coordinates") or " ".join(own))
        dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)
        if dtype.kind == "O" and variable.size and hasattr(first := variable.values.flat[0], "calendar"):
            import cftime

            attrs |= {"units": "seconds since 1970-01-01", "calendar": first.calendar}
            self._times[name] = np.asarray(cftime.date2num(variable.values, attrs["units"]), np.float64)
            dtype = np.dtype(np.float64)
        return Item(tuple(map(str, variable.dims)), variable.shape, dtype, attrs)

    def __getitem__(self, name: str) -> "_Copies":
        return _Copies(self._times.get(name, self._variables[name]))

    def opened(self, path: Path) -> AbstractContextManager[Source]:
        """Any other path is a grid file's."""
        if path != _LABEL:
            return open_source(path)
        return nullcontext(
            Source(path, "Dataset", self.items, self._attrs, {name: self[name] for name in self.items})
        )

    def decoded(self, name: str) -> np.ndarray:
        """A copy, as floats, unpacked, with NaN where values are missing."""
        return Coding.of(self.items[name]).decode(self[name][...])

    def replaced(self, name: str, values: np.ndarray) -> Any:
        """A variable with new values. It is no longer packed, as these could wrap round when it is saved."""
        old = self._variables[name]
        new = old.copy(deep=False, data=values)
        new.attrs = {key: value for key, value in old.attrs.items() if key not in _PACKING}
        stored = np.dtype(old.encoding.get("dtype", old.dtype))
        if stored.kind != "f" or {"scale_factor", "add_offset"} & {*old.attrs, *old.encoding}:
            new.attrs = {key: value for key, value in new.attrs.items() if key not in _VALID}
            new.encoding = {key: value for key, value in old.encoding.items() if key not in _PACKING}
        return new


class _Copies:
    def __init__(self, array: Any) -> None:
        self._array = array

    def __getitem__(self, where: Any) -> np.ndarray:
        return np.array(self._array[where])


def _diagnostics(report: Report, value: np.ndarray, holdings: Holdings) -> dict[str, tuple]:
    schema = holdings.partition.schema
    added: dict[str, tuple] = {}
    for name in ("gamma", "ess", "inflation"):
        for number, field in enumerate(getattr(report, name) or ()):
            if schema.sets[number].layout.width:
                ((box, values),) = holdings.on_sites(number, field)
                added[per_site_name(name, schema, number)] = (tuple(box), values)
    if taken := [name for name in added if name in schema.names]:
        raise InputError(f"The forecast has a variable {taken[0]}, as the diagnostics do. Rename it.")
    flags = flag_attributes()
    added |= {"obs_status": ("observation", report.status, flags), "obs_value": ("observation", value.copy())}
    return added | {f"obs_{name}": ("observation", getattr(report, name)) for name in _PER_ROW}
