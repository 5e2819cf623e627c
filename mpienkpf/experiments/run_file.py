"""The names, dimensions and attributes in a run's files."""

from typing import Any

import numpy as np

from mpienkpf.experiments.config import Config
from mpienkpf.experiments.cycling import State
from mpienkpf.experiments.scores import HISTOGRAMS, MEASURES, PREFIXES, WEIGHTS, pictured_rows, score_names
from mpienkpf.geometry.length import METRES
from mpienkpf.io.writing.contents import Contents
from mpienkpf.models.protocol import Model

_MEASURES = ("RMSE of the mean", "spread", "CRPS", "MSE of the lag-one increments")
_STAGES = ("analysis", "forecast", "free ensemble")
_LONG_NAMES = {
    **{
        prefix + measure: f"{words} of the {stage}"
        for prefix, stage in zip(PREFIXES, _STAGES, strict=True)
        for measure, words in zip(MEASURES, _MEASURES, strict=True)
    },
    "forecast_departure": "RMS of observation minus forecast mean",
    "analysis_departure": "RMS of observation minus analysis mean",
    "expected_departure": "forecast departure that spread and observation error predict",
    "held_out_departure": "RMS of held-out observation minus analysis mean",
    "used": "observations used",
    "gamma": "mean gamma where observations acted",
    "ess": "mean effective sample size, as a share of the members",
    "error": "error of the analysis mean, as the RMS over a row",
}


def series_dimensions(config: Config) -> dict[str, tuple[str, ...]]:
    """The dimensions of each score. Only a model with several variables has one for them."""
    variable = _variable_dimension(config)
    series = dict.fromkeys(score_names(config.has_truth, config.free), ("cycle", *variable))
    series |= dict.fromkeys(WEIGHTS, ("cycle",))
    return series | {"error": ("cycle", "position", *variable)} if config.has_truth else series


def run_contents(config: Config, cycles: range, saved: list[int], state: State | None) -> Contents:
    """A file with scores for ``cycles``, if there are any, and with the ensembles of the ``saved`` cycles."""
    contents, model = Contents(), config.model
    settings = {key.replace(".", "_"): value for key, value in config.described().items()}
    names = " ".join(model.layout.names)
    contents.attributes("", {"kind": "run", "variables": names, "model": model.name, **settings})
    _axis(contents, "time", _times(config, saved), _time_attributes(model))
    contents.small("saved_cycle", ("time",), np.array(saved, np.int64))
    _axis(contents, "member", np.arange(config.members), {"standard_name": "realization"})
    _add_grid(contents, model)
    fields: dict[str, tuple[str, ...]] = {"": ("time", "member")}
    if config.has_truth:
        fields["truth/"] = ("time",)
    if state and config.free:
        fields["restart/free/"] = ("member",)
    for group, leading in fields.items():
        for variable in model.layout.variables:
            dimensions = (*leading, *(axis.name for axis in variable.axes), *model.sites.dims)
            attributes = _units(model, variable.name)
            if model.sites.coordinates[0].ndim == 2:
                attributes["coordinates"] = "lat lon"
            contents.field(group + variable.name, dimensions, "f8", attributes)
    if state and state.inflation is not None:
        contents.field("restart/inflation", model.sites.dims, "f8")
    if cycles:
        _add_scores(contents, config, cycles)
    if cycles and state:
        _add_tally(contents, config, state)
    return contents


def _add_grid(contents: Contents, model: Model) -> None:
    grid = model.sites
    for variable in model.layout.variables:
        for axis in variable.axes:
            _axis(contents, axis.name, axis.values, {"axis": "Z", **_units(model, axis.name)})
    if grid.coordinates[0].ndim == 1:
        for number, name in enumerate(grid.dims):
            _axis(contents, name, grid.coordinates[number], _coordinate_attributes(model, number))
        return
    for number, name in enumerate(("lat", "lon")):
        contents.dimension(grid.dims[number], grid.shape[number])
        contents.small(name, grid.dims, grid.coordinates[number], _coordinate_attributes(model, number))


def _coordinate_attributes(model: Model, number: int) -> dict[str, Any]:
    if model.sites.space.spherical:
        return {"units": ("degrees_north", "degrees_east")[number]}
    unit = {metres: unit for unit, metres in METRES.items()}.get(model.sites.space.metres or 0)
    return {"units": unit} if unit else _units(model, model.sites.dims[number])


def _add_scores(contents: Contents, config: Config, cycles: range) -> None:
    model, grid = config.model, config.model.sites
    _axis(contents, "scores/cycle", np.arange(cycles.start, cycles.stop), {})
    contents.small("scores/model_time", ("cycle",), _times(config, cycles), _time_attributes(model))
    if _variable_dimension(config):
        _axis(contents, "scores/variable", np.array(model.layout.names), {})
    if config.has_truth:
        rows, plain = pictured_rows(grid.shape[0]), grid.coordinates[0].ndim == 1
        attributes = {"long_name": grid.dims[0]} | (_coordinate_attributes(model, 0) if plain else {})
        _axis(contents, "scores/position", grid.coordinates[0][rows] if plain else rows, attributes)
    for name, dimensions in series_dimensions(config).items():
        attributes = {"long_name": _LONG_NAMES[name]}
        if name.endswith(("rmse", "spread", "crps", "departure", "error")) and "variable" not in dimensions:
            attributes |= _units(model, model.layout.names[0])
        contents.field(f"scores/{name}", dimensions, "f4" if name == "error" else "f8", attributes)


def _add_tally(contents: Contents, config: Config, state: State) -> None:
    contents.attributes("", {"diverged_at": state.tally.diverged_at or 0})
    means, variable = state.tally.means, _variable_dimension(config)
    for name in series_dimensions(config):
        if name in means:
            contents.attributes(f"scores/{name}", {"mean": np.squeeze(means[name])})
    if config.has_truth:
        _axis(
            contents, "scores/rank", np.arange(config.members + 1), {"long_name": "members below the truth"}
        )
        for name, counts in zip(HISTOGRAMS, state.tally.histograms, strict=True):
            contents.small(f"scores/{name}", ("rank", *variable), counts.T if variable else counts[0])


def _axis(contents: Contents, name: str, values: np.ndarray, attributes: dict[str, Any]) -> None:
    contents.dimension(name, len(values))
    contents.small(name, (name.rpartition("/")[2],), values, attributes)


def _variable_dimension(config: Config) -> tuple[str, ...]:
    return ("variable",) if len(config.model.layout.names) > 1 else ()


def _times(config: Config, cycles: range | list[int]) -> np.ndarray:
    return np.round(np.array(cycles, np.float64) * config.observations.interval, 12)


def _time_attributes(model: Model) -> dict[str, Any]:
    return {"long_name": "model time", **_units(model, "time")}


def _units(model: Model, name: str) -> dict[str, Any]:
    return {"units": model.units[name]} if name in model.units else {}
