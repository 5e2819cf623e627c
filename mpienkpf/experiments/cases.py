"""Expands a config's ``[sweep]`` table into cases: complete configs that differ in the swept settings."""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.options import (
    TEXT,
    Kind,
    build,
    instance_of,
    integer,
    list_of,
    number,
    option,
    require,
    suggestion,
)

Key = tuple[str, ...]
MOST_RUNS = 1_000_000


def _check_seeds(given: Any) -> tuple[int, ...]:
    if not isinstance(given, list | tuple):
        require(integer(1).check(given) <= MOST_RUNS)
        return tuple(range(1, given + 1))
    require(0 < len(set(given)) == len(given))
    return tuple(map(integer().check, given))


_SEEDS = Kind(f"a count from 1 to {MOST_RUNS}, or a list of distinct whole numbers from 0", _check_seeds)
_TABLE = instance_of(dict, "a table")


@dataclass(frozen=True)
class SweepOptions:
    seeds: tuple[int, ...] | None = option(
        None, _SEEDS, "A count N for the seeds 1 to N, or a list. Default: the config's one seed."
    )
    grid: Mapping[str, Any] | None = option(
        None, _TABLE, "A list of values for each swept setting. Every case runs with all combinations."
    )
    cases: Mapping[str, Any] | None = option(
        None, _TABLE, "Named tables of settings that replace the config's. Each may have its own grid."
    )
    scores: tuple[str, ...] = option(
        (),
        list_of(TEXT),
        "The scores to print; the first is compared and plotted. The file holds all. Default: rmse, spread, "
        "crps.",
    )
    reference: str | None = option(
        None, TEXT, "The named case that paired differences are taken from. Default: the best case."
    )
    checkpoint_seconds: float = option(60.0, number(0), "Finished runs are saved at least this often.")


@dataclass(frozen=True)
class Case:
    """``grid`` maps the dotted keys of the swept settings to this case's values. ``config`` has no seed."""

    name: str
    grid: dict[str, Any]
    config: dict[str, Any] = field(repr=False)

    @property
    def label(self) -> str:
        keys = [key.removeprefix("filter.") if key != "filter.seed" else key for key in self.grid]
        words = [f"{key}={as_text(value)}" for key, value in zip(keys, self.grid.values(), strict=True)]
        return " ".join(filter(None, [self.name, *words])) or "base"


def as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def expand(config: Mapping[str, Any]) -> tuple[SweepOptions, tuple[int, ...], list[Case]]:
    """The table's options, the seeds, and the cases in the order of the file."""
    base = dict(config)
    table = base.pop("sweep", None)
    if not isinstance(table, dict):
        raise InputError(
            "The config has no [sweep] table. Add one, with `seeds = 10` and any [sweep.grid] or "
            "[sweep.cases.NAME] below it, or use `run`."
        )
    options = build(SweepOptions, table, "sweep.{}".format)
    seed = base.pop("seed", 0)
    seeds = options.seeds or (_one_seed(seed),)
    if options.reference is not None and options.reference not in (options.cases or {}):
        hint = suggestion(options.reference, options.cases) if options.cases else "It has none."
        raise InputError(f"sweep.reference is {options.reference!r}, which is not in sweep.cases. {hint}")
    shared = _grid(options.grid or {}, "sweep.grid")
    named = (options.cases or {"": {}}).items()
    plans = {name: _plan(shared, name, changes) for name, changes in named}
    runs = len(seeds) * sum(math.prod(map(len, grid.values())) for _, grid in plans.values())
    if runs > MOST_RUNS:
        raise InputError(
            f"The sweep has over {MOST_RUNS} runs: {runs:,}. Use fewer seeds or values, or split it."
        )
    return options, seeds, [case for name, plan in plans.items() for case in _cases(base, name, *plan)]


def _one_seed(seed: Any) -> int:
    try:
        return integer().check(seed)
    except ValueError:
        raise InputError(
            f"seed must be {integer().expected}; got {seed!r}. Use sweep.seeds for many."
        ) from None


def _plan(
    shared: dict[Key, list[Any]], name: str, changes: Any
) -> tuple[dict[Key, Any], dict[Key, list[Any]]]:
    """A named case's own settings, and its grid."""
    where = f"sweep.cases.{name}"
    if not isinstance(changes, dict):
        raise InputError(f"{where} must be a table of settings; got {changes!r}.")
    leaves = _leaves(changes, where)
    fixed = {key: value for key, value in leaves.items() if key[0] != "grid"}
    if ("grid",) in leaves:
        raise InputError(f"{where}.grid must be a table of lists; got {leaves['grid',]!r}.")
    own = _grid({".".join(key[1:]): leaves[key] for key in leaves if key not in fixed}, f"{where}.grid")
    for key in sorted(fixed.keys() & own.keys()):
        raise InputError(f"{where} has {'.'.join(key)} both as one value and in its grid. Drop one.")
    return fixed, {key: values for key, values in shared.items() if key not in fixed} | own


def _cases(
    base: dict[str, Any], name: str, fixed: dict[Key, Any], grid: dict[Key, list[Any]]
) -> Iterator[Case]:
    for values in itertools.product(*grid.values()):
        config, point = copy.deepcopy(base), dict(zip(grid, values, strict=True))
        for key, value in (fixed | point).items():
            _assign(config, key, copy.deepcopy(value))
        yield Case(name, {".".join(key): value for key, value in point.items()}, config)


def _leaves(table: Mapping[str, Any], where: str) -> dict[Key, Any]:
    """Nested tables and quoted dotted keys, brought to one form."""

    def walk(table: Mapping[str, Any], above: Key) -> Iterator[tuple[Key, Any]]:
        for word, value in table.items():
            key = (*above, *word.split("."))
            yield from walk(value, key) if isinstance(value, dict) else [(key, value)]

    leaves: dict[Key, Any] = {}
    for key, value in walk(table, ()):
        if key == ("seed",):
            raise InputError(f"{where} may not set seed: all cases share their seeds. Use sweep.seeds.")
        if key in leaves:
            raise InputError(f"{where} has {'.'.join(key)} twice. Drop one.")
        leaves[key] = value
    return leaves


def _grid(table: Mapping[str, Any], where: str) -> dict[Key, list[Any]]:
    grid = _leaves(table, where)
    for key, values in grid.items():
        name = ".".join((where, *key))
        if not isinstance(values, list) or not values:
            raise InputError(f"{name} must be a list of values, such as [2, 4]; got {values!r}.")
        spelt = [repr(value) if isinstance(value, list | dict) else value for value in values]
        ((commonest, count),) = Counter(spelt).most_common(1)
        if count > 1:
            raise InputError(f"{name} has {values[spelt.index(commonest)]!r} twice. Drop one.")
    return grid


def _assign(config: dict[str, Any], key: Key, value: Any) -> None:
    for word in key[:-1]:
        if not isinstance(config.get(word), dict):
            config[word] = {}
        config = config[word]
    config[key[-1]] = value
