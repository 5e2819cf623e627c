"""Finds a model by name, checks what it declares, and turns its failures into messages."""

import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpienkpf.errors import InputError, RunError
from mpienkpf.geometry.bracket import is_monotonic
from mpienkpf.geometry.grid import Grid, sites_of
from mpienkpf.models.patch import Patch
from mpienkpf.options import (
    POSITIVE,
    TEXT,
    Kind,
    build,
    instance_of,
    integer,
    options_of,
    require,
    suggestion,
)
from mpienkpf.state.layout import Axis, Layout, Variable

BUILT_IN = {
    "lorenz96": "mpienkpf.models.lorenz96:Lorenz96",
    "convection": "mpienkpf.models.convection:Convection",
    "shallow-water": "mpienkpf.models.shallow_water:ShallowWater",
}
# What a run's output has beside the variables and the grid's dimensions.
_TAKEN = ("time", "member", "saved_cycle", "scores", "truth", "restart")


def _check_variables(given: Any) -> Layout:
    require(not isinstance(given, str) and 0 < len(set(given)) == len(given))
    levels = given if isinstance(given, Mapping) else dict.fromkeys(given)
    require(all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in levels))
    columns = [np.array(values, np.float64) for values in levels.values() if values is not None]
    require(
        all(c.ndim == 1 and len(c) and is_monotonic(c) and np.array_equal(c, columns[0]) for c in columns)
    )
    axes = tuple(Axis("level", values, "vertical") for values in columns[:1])
    return Layout(tuple(Variable(name, () if values is None else axes) for name, values in levels.items()))


_VARIABLES = Kind(
    "a list of distinct plain names, or a dict from such names to None or to one shared list of levels",
    _check_variables,
)
_UNITS = Kind("a dict from names to text", lambda given: {k: TEXT.check(v) for k, v in dict(given).items()})
_METHOD = Kind("a method", lambda given: require(callable(given)))


class Model:
    """A model of the documented protocol, built from the keys of ``[model]``."""

    def __init__(self, name: str, keys: Mapping[str, Any], folder: Path) -> None:
        self.name = name
        self.instance, self.keys = _instantiate(name, _find(name, folder), keys)
        self.grid: Grid = self._declared("grid", instance_of(Grid, "an mpienkpf.Grid"))
        self.sites = sites_of(self.grid)
        if self.sites.order is not None:
            raise InputError(
                f"The model {name} has a grid of points, but a model is stepped in rows. Give it a "
                "structured grid, or cycle it through files with `analyse`."
            )
        self.dt: float = self._declared("dt", POSITIVE)
        self.halo: int = self._declared("halo", integer())
        self.layout: Layout = self._declared("variables", _VARIABLES, ["x"])
        self.units: dict[str, str] = self._declared("units", _UNITS, {})
        self.spin_up: int = self._declared("spin_up", integer(), 0)
        self.scratch: int = self._declared("scratch", integer(), 0)
        self._declared("initial", _METHOD)
        self._declared("step", _METHOD)
        self.observes = hasattr(self.instance, "observe")
        names = [*_TAKEN, "level", *self.grid.dims, *self.layout.names]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"The model {self.name} calls a variable or dimension {twice[0]}, and the output has another "
                f"of that name (the grid's dimensions are {', '.join(self.grid.dims)}). Set `variables` to "
                "other names."
            )

    def initial(self, patch: Patch) -> np.ndarray:
        return self._array("initial", self._call("initial", "at the start", patch), patch.shape)

    def step(self, state: np.ndarray, steps: range, patch: Patch, cycle: int) -> np.ndarray:
        result = self._call("step", f"in cycle {cycle}" if cycle else "at the start", state, steps, patch)
        return state if result is state else self._array("step", result, state.shape)

    def observe(self, truth: np.ndarray, patch: Patch, cycle: int) -> tuple[np.ndarray, np.ndarray]:
        result = self._call("observe", f"in cycle {cycle}", truth, patch)
        try:
            value, error = (np.broadcast_to(np.asarray(part, np.float64), truth.shape) for part in result)
        except (TypeError, ValueError):
            raise RunError(
                f"The model {self.name}: `observe` must return values and errors that broadcast to the "
                f"truth's shape {truth.shape}."
            ) from None
        return value, error

    def _declared(self, key: str, kind: Kind, default: Any = None) -> Any:
        try:
            value = getattr(self.instance, key, default)
        except Exception as problem:
            raise InputError(f"The model {self.name}: `{key}` raised {_account(problem)}") from problem
        try:
            return kind.check(value)
        except (TypeError, ValueError):
            found = "it has none" if value is None else f"got {value!r}"
            raise InputError(f"The model {self.name} needs `{key}`, {kind.expected}; {found}.") from None

    def _call(self, method: str, when: str, *arguments: Any) -> Any:
        try:
            return getattr(self.instance, method)(*arguments)
        except (Exception, SystemExit) as problem:
            raise RunError(
                f"The model {self.name} failed {when}: `{method}` raised {_account(problem)}"
            ) from problem

    def _array(self, method: str, result: Any, shape: tuple[int, ...]) -> np.ndarray:
        if not isinstance(result, np.ndarray) or result.shape != shape or result.dtype.kind not in "fiu":
            found = (
                f"{result.dtype} {result.shape}" if isinstance(result, np.ndarray) else type(result).__name__
            )
            raise RunError(
                f"The model {self.name}: `{method}` must return a real array of shape {shape}, that is "
                f"({', '.join(self.grid.dims)}, column, member); got {found}."
            )
        return np.require(result, np.float64, ["C", "W"])


def _find(name: str, folder: Path) -> Any:
    module, _, attribute = BUILT_IN.get(name, name).partition(":")
    if not module or not attribute:
        hint = suggestion(name, [*BUILT_IN, "package.module:Class"])
        raise InputError(f"model.name is {name!r}, which is not a known model. {hint}")
    if name not in BUILT_IN:
        sys.path += [place for place in (str(folder.absolute()), str(Path.cwd())) if place not in sys.path]
        importlib.invalidate_caches()
    try:
        found = importlib.import_module(module)
    except Exception as problem:
        if isinstance(problem, ModuleNotFoundError) and f"{module}.".startswith(f"{problem.name}."):
            raise InputError(
                f"model.name: there is no module {module}. Put it beside the config, in the current folder "
                "or on PYTHONPATH, and name it without .py."
            ) from None
        raise InputError(f"model.name: importing {module} raised {_account(problem)}") from problem
    if not callable(getattr(found, attribute, None)):
        classes = [key for key, value in vars(found).items() if isinstance(value, type)]
        hint = suggestion(attribute, classes) if classes else ""
        raise InputError(f"model.name: {module} has no class {attribute}. {hint}".strip())
    return getattr(found, attribute)


def _instantiate(name: str, kind: Any, keys: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The instance, and the keys in force with their defaults."""
    if name in BUILT_IN:
        instance = build(kind, keys, "model.{}".format)
        return instance, {key: getattr(instance, key) for key in options_of(kind)}
    parameters = inspect.signature(kind).parameters.values()
    known = {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    if not any(p.kind == p.VAR_KEYWORD for p in parameters):
        for key in sorted(keys.keys() - known.keys()):
            hint = suggestion(key, known) if known else f"{name} takes none."
            raise InputError(f"Unknown setting model.{key}. {hint}")
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in keys:
            raise InputError(f"model.{key} is required by {name}.")
    try:
        instance = kind(**keys)
    except Exception as problem:
        raise InputError(f"The model {name} refused its [model] keys: {_account(problem)}") from problem
    plain = {key: value for key, value in known.items() if isinstance(value, int | float | str | None)}
    return instance, {**plain, **keys}


def _account(problem: BaseException) -> str:
    """An exception with the lines of the user's code that led to it."""
    ours = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(problem.__traceback__)
        if not frame.filename.startswith((ours, "<frozen", str(Path(importlib.__file__).parent)))
    ]
    places = "".join(f"\n  {frame.filename}, line {frame.lineno}: {frame.line}" for frame in frames[:4])
    return f"{type(problem).__name__}: {problem}{places}"
