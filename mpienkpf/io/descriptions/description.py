"""A description's keys, checked. docs/descriptions.md explains them."""

import fnmatch
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, field
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.options import (
    SWITCH,
    TEXT,
    Kind,
    Table,
    build,
    choice,
    integer,
    list_of,
    number,
    option,
    require,
    suggestion,
    table_of,
)
from mpienkpf.state.expressions import Expression, parse
from mpienkpf.state.labelled import Labelled
from mpienkpf.state.schema import QUANTITIES

# Of these, the first whose variables exist is taken.
Alternatives = tuple[Expression, ...]


def _either(kinds: tuple[type, ...], expected: str) -> Kind:
    def check(given: Any) -> Any:
        require(isinstance(given, kinds) and not isinstance(given, bool))
        return given

    return Kind(expected, check)


_WORDS = list_of(TEXT)
_ANY_TABLE = table_of(Kind("anything", lambda given: given))
_TABLES = Kind("a table of tables", table_of(_ANY_TABLE).check)


def _key(default: Any, kind: Kind) -> Any:
    return option(default, kind, "")


@dataclass(frozen=True)
class Signs:
    """All must hold of a member's files and the grid files together."""

    variables: tuple[str, ...] = _key((), _WORDS)
    dimensions: tuple[str, ...] = _key((), _WORDS)
    attributes: Mapping[str, str] | None = _key(None, table_of(TEXT))

    def fit(self, variables: Iterable[str], dimensions: Iterable[str], attrs: Mapping[str, Any]) -> bool:
        return (
            all(matching([pattern], variables) for pattern in self.variables)
            and all(matching([pattern], dimensions) for pattern in self.dimensions)
            and all(
                key in attrs and matching([pattern], [str(attrs[key])])
                for key, pattern in (self.attributes or {}).items()
            )
        )


@dataclass(frozen=True)
class SiteKeys:
    dims: tuple[str, ...] = _key(MISSING, _WORDS)
    variables: tuple[str, ...] = _key((), _WORDS)
    latitude: tuple[str, ...] = _key((), _WORDS)
    longitude: tuple[str, ...] = _key((), _WORDS)
    y: tuple[str, ...] = _key((), _WORDS)
    x: tuple[str, ...] = _key((), _WORDS)
    unit: str | None = _key(None, choice("m", "km"))
    between: str | None = _key(None, TEXT)
    mask: tuple[str, ...] = _key((), _WORDS)
    cells: tuple[str, ...] = _key((), _WORDS)
    cells_of: str | None = _key(None, TEXT)
    ids: tuple[str, ...] = _key((), _WORDS)
    interpolate: bool = _key(True, SWITCH)


@dataclass(frozen=True)
class _Values:
    values: tuple[float, ...] = _key(MISSING, list_of(number()))
    dim: str = _key(MISSING, TEXT)


@dataclass(frozen=True)
class _Keys:
    name: str = _key("", TEXT)
    grid: str = _key("", TEXT)
    notes: tuple[str, ...] = _key((), _WORDS)
    state: tuple[str, ...] = _key((), _WORDS)
    parameters: tuple[str, ...] = _key((), _WORDS)
    levels: tuple[str, ...] = _key((), _WORDS)
    periodic: tuple[str, ...] = _key((), _WORDS)
    recognise: tuple[dict, ...] = _key((), list_of(Kind("a table", _ANY_TABLE.check)))
    axes: Mapping[str, tuple[str, ...]] | None = _key(None, table_of(_WORDS))
    select: Mapping[str, int | str] | None = _key(
        None, table_of(_either((int, str), "an index or an expression"))
    )
    ghosts: Mapping[str, int] | None = _key(None, table_of(integer(1)))
    coordinates: Mapping[str, str] | None = _key(None, table_of(TEXT))
    constants: Mapping[str, dict | str] | None = _key(
        None, table_of(_either((dict, str), "an expression, or a table of dim and values"))
    )
    sites: Mapping[str, dict] | None = _key(None, _TABLES)
    vertical: Mapping[str, tuple[str, ...]] | None = _key(None, table_of(_WORDS))
    derived: Mapping[str, tuple[str, ...]] | None = _key(None, table_of(_WORDS))


@dataclass(frozen=True, eq=False)
class Description:
    """``source`` is its name if it is packaged, or its file. An empty one stands for plain CF."""

    source: str = "none"
    name: str = ""
    grid: str = ""
    notes: tuple[str, ...] = ()
    state: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    periodic: tuple[str, ...] = ()
    signs: tuple[Signs, ...] = ()
    axes: Mapping[tuple[str, ...], tuple[str, ...]] = field(default_factory=dict)
    select: Mapping[str, int | Expression] = field(default_factory=dict)
    ghosts: Mapping[str, int] = field(default_factory=dict)
    coordinates: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, Labelled | Expression] = field(default_factory=dict)
    sites: Mapping[str, SiteKeys] = field(default_factory=dict)
    vertical: Mapping[str, Alternatives] = field(default_factory=dict)
    derived: Mapping[str, Alternatives] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Mapping[str, Any], source: str) -> "Description":
        keys, where = _built(_Keys, table, source), cls(source).line
        sites = {
            name: _built(SiteKeys, own, source, f"sites.{name}.") for name, own in (keys.sites or {}).items()
        }
        for name, own in sites.items():
            _check_sites(own, sites, where(f"[sites.{name}]"))
        for quantity in keys.vertical or {}:
            if quantity not in QUANTITIES:
                raise InputError(f"{where('[vertical]')} has {quantity}. {suggestion(quantity, QUANTITIES)}")
        for dim in keys.select or {}:
            if dim in (
                *(keys.ghosts or {}),
                *keys.periodic,
                *(d for own in sites.values() for d in own.dims),
            ):
                raise InputError(
                    f"{where(f'select.{dim}')} keeps one index of {dim}, which then cannot have ghosts, be "
                    "periodic or hold sites. Drop one of these lines."
                )
        return cls(
            source=source,
            name=keys.name or source,
            grid=keys.grid,
            notes=keys.notes,
            state=keys.state,
            parameters=keys.parameters,
            levels=keys.levels,
            periodic=keys.periodic,
            signs=tuple(_built(Signs, signs, source, "recognise.") for signs in keys.recognise),
            axes={_axis_names(text, where): own for text, own in (keys.axes or {}).items()},
            select={
                dim: parse(own, where(f"select.{dim}")) if isinstance(own, str) else own
                for dim, own in (keys.select or {}).items()
            },
            ghosts=keys.ghosts or {},
            coordinates=keys.coordinates or {},
            constants=_constants(keys.constants or {}, source, where),
            sites=sites,
            vertical=_parsed(keys.vertical or {}, "vertical", where),
            derived=_parsed(keys.derived or {}, "derived", where),
        )

    def line(self, key: str) -> str:
        """Names a line of it in a message."""
        return f"{key} in the description {self.source}"

    def describes_levels(self, dim: str) -> bool:
        return bool(matching(self.levels, [dim]))

    @property
    def is_packaged(self) -> bool:
        return not self.source.endswith(".toml")


def matching(patterns: Iterable[str], names: Iterable[str]) -> list[str]:
    patterns = list(patterns)
    return [name for name in names if any(name == own or fnmatch.fnmatchcase(name, own) for own in patterns)]


def nearest(name: str, variables: Collection[str]) -> str:
    """Offers a variable. A name that several groups of an HDF5 file use has its group's in front."""
    longer = [other for other in variables if other.endswith(f"_{name}")]
    return f"Did you mean {' or '.join(longer)}?" if longer else suggestion(name, variables)


def _built(table: type[Table], given: Mapping[str, Any], source: str, prefix: str = "") -> Table:
    try:
        return build(table, given, lambda key: prefix + key)
    except InputError as problem:
        raise InputError(f"The description {source}: {problem}") from None


def _parsed(
    table: Mapping[str, tuple[str, ...]], title: str, where: Callable[[str], str]
) -> dict[str, Alternatives]:
    return {
        key: tuple(parse(text, where(f"{title}.{key}")) for text in texts) for key, texts in table.items()
    }


def _axis_names(text: str, where: Callable[[str], str]) -> tuple[str, ...]:
    names = tuple(text.replace(",", " ").split())
    if not 0 < len(names) == len(set(names)):
        raise InputError(f'{where("[axes]")} has the key "{text}". Give each axis a name of its own.')
    return names


def _constants(
    table: Mapping[str, dict | str], source: str, where: Callable[[str], str]
) -> dict[str, Labelled | Expression]:
    found: dict[str, Labelled | Expression] = {}
    for name, given in table.items():
        if isinstance(given, dict):
            own = _built(_Values, given, source, f"constants.{name}.")
            found[name] = Labelled(np.array(own.values), (own.dim,))
            continue
        expression = parse(given, where(f"constants.{name}"))
        if unknown := [other for other in expression.names if other not in found]:
            raise InputError(
                f"{where(f'constants.{name}')} uses {unknown[0]}, which is no constant above it. Use "
                "numbers, index() and earlier constants."
            )
        found[name] = expression
    return found


def _counted(expression: Expression) -> list[str]:
    """The dimensions whose index() it takes."""
    own = list(expression.given) if expression.head == "index" else []
    return own + [dim for operand in expression.operands for dim in _counted(operand)]


def _check_sites(keys: SiteKeys, all_sites: Mapping[str, SiteKeys], where: str) -> None:
    spherical, flat = bool(keys.latitude and keys.longitude), bool(keys.x and (keys.y or len(keys.dims) == 1))
    stray = bool(keys.y or keys.x or keys.unit) if spherical else bool(keys.latitude or keys.longitude)
    if stray or not (spherical or flat or keys.between or keys.cells_of):
        raise InputError(
            f"{where} needs either latitude and longitude, or y and x, or between. Give one pair."
        )
    if not 1 <= len(set(keys.dims)) == len(keys.dims) <= 3:
        raise InputError(f"{where} has the dims {list(keys.dims)}. Give one to three, such as ['y', 'x'].")
    if len(keys.dims) > 1 and (keys.cells or keys.cells_of or not keys.interpolate):
        raise InputError(
            f"{where}: cells, cells_of and interpolate are for sites along one dimension. Drop them."
        )
    for other in filter(None, (keys.cells_of, keys.between)):
        if other not in all_sites or all_sites[other].cells_of or all_sites[other].between:
            plain = [name for name, own in all_sites.items() if not (own.cells_of or own.between)]
            raise InputError(
                f"{where} refers to {other}, which is no set that stands alone. {suggestion(other, plain)}"
            )
    for text in (*keys.latitude, *keys.longitude, *keys.y, *keys.x, *keys.mask, *keys.cells):
        parse(text, where)
    for text in keys.mask:
        if counted := [dim for dim in _counted(parse(text, where)) if dim in keys.dims]:
            raise InputError(
                f'{where}: a mask cannot take index({counted[0]}). Write wet = "{text}" under [constants], '
                'and mask = "wet" here.'
            )
