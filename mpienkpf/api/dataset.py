"""The analysis of an xarray Dataset, understood just as a file would be."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.api.series import checked_cycle, checked_inflation
from mpienkpf.assimilation.steps import Assimilation, Report
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.forecast.extents import Extent, Slab, index, overlap
from mpienkpf.io.forecast.understanding import Choices, Understanding, understand
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.read import read_observations
from mpienkpf.io.tables.target import Target
from mpienkpf.observations.status import flag_attributes
from mpienkpf.options import build, options_of, suggestion
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain

if TYPE_CHECKING:
    from xarray import Dataset

# xarray moves these attributes to a variable's encoding when it opens a file.
_REFERENCES = ("bounds", "climatology", "grid_mapping", "cell_measures")
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_VALID = ("valid_range", "valid_min", "valid_max")
_PER_ROW = ("forecast_mean", "forecast_spread", "analysis_mean")


def analyse_dataset(
    forecast: "Dataset",
    obs: Any,
    *,
    cycle: int = 0,
    previous_inflation: ArrayLike | None = None,
    diagnostics: bool = False,
    **settings: Any,
) -> "Dataset":
    """Assimilate a table of observations into an xarray Dataset, which is left unchanged. It needs no MPI.

    obs: a DataFrame, a Dataset or mapping of columns, or the path of a table; or a list of such.
    cycle: keys the random draws, with the seed. Give each analysis of a series its own.
    previous_inflation: the last analysis's diagnostic ``inflation``, for ``inflation="adaptive"``.
    diagnostics: add ``gamma`` and ``ess`` on the grid, and ``obs_status`` and others for each observation.
    settings: the flags of the command ``analyse``, such as ``radius="800km", member_dim="run"``.
    """
    import xarray

    if not isinstance(forecast, xarray.Dataset):
        cure = " Use its to_dataset()." if isinstance(forecast, xarray.DataArray) else ""
        raise InputError(f"The forecast must be an xarray Dataset; got a {type(forecast).__name__}.{cure}")
    filtering, choices, options = _tables(settings)
    cycle = checked_cycle(cycle)
    source = _Described(forecast)
    found, ranks = understand(source.items, source.read, choices), Ranks()
    tables = list(obs) if isinstance(obs, list | tuple) else [obs]
    reading = read_observations(tables, options, Target.of(found, found.members), ranks)
    domain = Domain(found.grid, found.layout, found.members, Slabs.even(ranks, found.grid.shape[0]))
    assimilation = Assimilation(domain, filtering)
    inflation = None
    if previous_inflation is not None:
        inflation = checked_inflation(previous_inflation, filtering, domain.grid.shape)

    fields = {name: source.read(name, ...) for name in found.fields}
    state = np.full(domain.shape, np.nan, np.result_type(*fields.values()))
    views = [_views(values, name, state, domain, found) for name, values in fields.items()]
    for theirs, ours in views:
        ours[...] = theirs
    report = assimilation.run(state, reading.observations, cycle=cycle, inflation=inflation)
    for theirs, ours in views:
        theirs[...] = ours
    for warning in [*reading.warnings, *report.warnings]:
        warnings.warn(warning, stacklevel=2)

    analysis = forecast.assign({name: source.replaced(name, values) for name, values in fields.items()})
    if diagnostics:
        added = _diagnostics(report, reading.observations.value, domain, found)
        return analysis.drop_vars(added, errors="ignore").assign(added)
    return analysis


def _tables(settings: Mapping[str, Any]) -> list[Any]:
    keys = {table: options_of(table) for table in (Settings, Choices, TableOptions)}
    known = [key for own in keys.values() for key in own]
    for key in settings:
        if key not in known:
            raise InputError(f"Unknown setting {key}. {suggestion(key, known)}")
    return [
        build(table, {key: settings[key] for key in own if key in settings}) for table, own in keys.items()
    ]


class _Described:
    """A Dataset as the file readers would describe it, whether or not xarray has decoded it."""

    def __init__(self, dataset: "Dataset") -> None:
        self._variables = {str(name): variable for name, variable in dataset.variables.items()}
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

    def read(self, name: str, where: Any) -> np.ndarray:
        """A copy. Numbers come as floats, unpacked, with NaN where they are missing."""
        item = self.items[name]
        values = np.array(
            self._times[name][where] if name in self._times else self._variables[name][where].values
        )
        return Coding.of(item).decode(values) if item.dtype.kind in "fiu" else values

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


def _views(
    values: np.ndarray, name: str, state: np.ndarray, domain: Domain, found: Understanding
) -> tuple[np.ndarray, np.ndarray]:
    """The analysed part of a variable, and its place in the state."""
    field = found.fields[name]
    extent: Extent = {dim: range(size) for dim, size in zip(field.dims, values.shape, strict=True)}
    extent |= {dim: range(at, at + 1) for dim, at in found.selected.items() if dim in extent}
    slab = Slab(state, domain, field, extent)
    box = overlap(extent, slab.box)
    return values[index(box, field.dims)], slab.view(box)


def _diagnostics(report: Report, value: np.ndarray, domain: Domain, found: Understanding) -> dict[str, tuple]:
    on_grid = {name: getattr(report, name) for name in ("gamma", "ess", "inflation")}
    added: dict[str, tuple] = {
        name: (domain.grid.dims, field.reshape(domain.grid.shape))
        for name, field in on_grid.items()
        if field is not None
    }
    if taken := [name for name in added if name in found.fields]:
        raise InputError(f"The forecast has a variable {taken[0]}, as the diagnostics do. Rename it.")
    flags = flag_attributes()
    added |= {"obs_status": ("observation", report.status, flags), "obs_value": ("observation", value.copy())}
    return added | {f"obs_{name}": ("observation", getattr(report, name)) for name in _PER_ROW}
