"""One observed variable of a data set, with a row for each of its cells."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.meanings import carriers
from mpienkpf.io.reading.items import Read, listed
from mpienkpf.io.reading.units import measure
from mpienkpf.io.tables.cells import number
from mpienkpf.io.tables.formats.store import Cells, Store
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import REJECTED, Column, Members, Source, distinct_in_order, encode
from mpienkpf.state.expressions import Expression, parse
from mpienkpf.state.labelled import Labelled, evaluate

CELLS_AT_ONCE = 1 << 20
# Saunders and Fofonoff's formula for a standard ocean (UNESCO, 1983), with p in decibars.
_DEPTH = parse(
    "(((-1.82e-15 * p + 2.279e-10) * p - 2.2512e-5) * p + 9.72659) * p"
    " / (9.780318 * (1 + (5.2788e-3 + 2.36e-5 * x) * x) + 1.092e-6 * p)",
    "",
).substituted({"x": parse("sin(radians(latitude)) ** 2", "")})


@dataclass(eq=False)
class Plan:
    """How the columns come about. ``name`` is the observed variable's, or empty if a column says which.

    units, calendar: where they are not those of the variables. ``ignored`` is for the user.
    """

    name: str
    form: str
    columns: dict[str, Expression]
    units: dict[str, str] = field(default_factory=dict)
    calendar: str = ""
    synonyms: Mapping[str, Sequence[str]] = field(default_factory=dict)
    max_qc: float | None = None
    counts_levels: bool = False
    ignored: Sequence[str] = ()

    def units_of(self, role: str, store: Store) -> str:
        own = [name for name in carriers(self.columns[role]) if name in store.items]
        return self.units.get(role) or (store.items[own[0]].text("units") if own else "")

    def add_depth(self, store: Store) -> None:
        """In place of the sea's pressure."""
        if "sea_pressure" in self.columns and "latitude" in self.columns:
            units = self.units_of("sea_pressure", store) or "dbar"
            quantity, pascals = measure(units)
            if quantity != "pressure":
                raise InputError(f"{store.label}: the sea's pressure is in {units}. Give it in dbar or Pa.")
            scale = Expression("number", given=(pascals / 1e4,))
            terms = {"p": Expression("*", (self.columns.pop("sea_pressure"), scale))}
            self.columns.setdefault(
                "depth", _DEPTH.substituted(terms | {"latitude": self.columns["latitude"]})
            )
            self.units.setdefault("depth", "m")

    def reject(self, test: Expression) -> None:
        """Also the rows where this is above 0."""
        test = Expression("fill", (test, Expression("number", given=(0.0,))))
        known = self.columns.get(REJECTED)
        self.columns[REJECTED] = test if known is None else Expression("max", (known, test))


def is_constant(name: str) -> bool:
    """Whether a name that is no variable's stands for a number, as ``nan`` and a flag's letter do."""
    return name == "nan" or (len(name) == 1 and name.isupper())


class Flattened(Source):
    """A variable with several dimensions has no rows where it is missing."""

    has_roles = True

    def __init__(self, store: Store, plan: Plan, readers: Readers, is_sole: bool) -> None:
        self._store, self._plan, self.readers, self.is_sole = store, plan, readers, is_sole
        self.label = store.label if is_sole else f"{store.label}, {plan.name}"
        self.form, self.max_qc, self.synonyms = plan.form, plan.max_qc, plan.synonyms
        self.counts_levels = plan.counts_levels
        self.names = list(dict.fromkeys([*plan.columns, *["variable"] * bool(plan.name)]))
        self._main = max(self._inputs("value"), key=lambda name: len(store.items[name].dims))
        self._item, self._keys = store.items[self._main], np.zeros(0, np.int64)

    def load(self, numbers: Sequence[str], others: Sequence[str]) -> dict[str, Column]:
        names = [*numbers, *others]
        for name in names:
            self._check(name)
        size, keys = math.prod(self._item.shape), [self._keys]
        pieces: dict[str, list[Column]] = {name: [] for name in names}
        with self._store.opened() as read:
            for own in self._runs(self.readers.part(size)):
                if len(self._item.dims) > 1:
                    own = own[~np.isnan(self._column("value", self._cells(read, own), True).values)]
                if len(own):
                    cells = self._cells(read, own)
                    keys.append(own)
                    for name in names:
                        pieces[name].append(self._column(name, cells, name in numbers))
        self._keys = np.concatenate(keys)
        if gaps := size - self.readers.total(len(self._keys)):
            self.remarks = [f"{gaps:,} {'cell has' if gaps == 1 else 'cells have'} no value."]
        return {name: self._joined(pieces.pop(name), name in numbers) for name in names}

    def simulated(self, names: Sequence[str]) -> Members:
        members = [self._plan.columns[name] for name in names]
        if len(names) == 1 and members[0].name:
            if len(further := self._store.beyond(members[0].name, self._item.dims)) == 1:
                count = self._store.sizes[further[0]]
                members = [Expression("at", (members[0],), (further[0], n)) for n in range(count)]
        else:
            for name in names:
                self._check(name)

        def read_members(keys: np.ndarray) -> np.ndarray:
            values = np.empty((len(keys), len(members)))
            with self._store.opened() as read:
                for rows in np.split(
                    np.arange(len(keys)), np.flatnonzero(np.diff(keys // CELLS_AT_ONCE)) + 1
                ):
                    if len(rows):
                        cells = self._cells(read, keys[rows])
                        values[rows] = np.column_stack([self._numbers(each, cells) for each in members])
            return values

        return Members(self._keys, len(members), read_members)

    def where(self, row: int) -> str:
        index = np.unravel_index(self._keys[row], self._item.shape or (1,))
        return f"{self._store.label}, {self._main}[{', '.join(map(str, index))}]"

    def account(self, used: Mapping[str, str]) -> tuple[list[str], list[str]]:
        inputs = {role: self._inputs(name) for role, name in used.items() if name in self._plan.columns}
        taken = [f"{role} from {', '.join(own)}" for role, own in inputs.items() if own not in ([], [role])]
        return taken, list(self._plan.ignored)

    def _inputs(self, name: str) -> list[str]:
        return [own for own in self._plan.columns[name].names if own in self._store.items]

    def _check(self, name: str) -> None:
        expression = self._plan.columns.get(name)
        for own in self._inputs(name) if expression and expression.head != "at" else ():
            if self._store.beyond(own, self._item.dims):
                raise InputError(
                    f"{self._store.label}: {own} has the dimensions {listed(self._store.items[own].sizes)}, "
                    f"and so is no column for {self._main}, which has {listed(self._item.sizes)}. Name "
                    "another."
                )

    def _runs(self, share: range) -> Iterator[np.ndarray]:
        """A run ends with a large plane, so that its box is not much larger than itself."""
        planes = [math.prod(self._item.shape[axis:]) for axis in range(len(self._item.shape))]
        start = share.start
        while start < share.stop:
            ends = [(start // plane + 1) * plane for plane in planes if plane > CELLS_AT_ONCE]
            stop = min([share.stop, start + CELLS_AT_ONCE, *ends])
            yield np.arange(start, stop)
            start = stop

    def _cells(self, read: Read, keys: np.ndarray) -> Cells:
        return Cells(self._store, read, self._main, keys)

    def _column(self, name: str, cells: Cells, as_numbers: bool) -> Column:
        plan = self._plan
        if name not in plan.columns:
            if "channel" not in plan.columns:
                return Column(np.zeros(cells.count, np.int32), [plan.name])
            codes, channels = self._column("channel", cells, False).as_text()
            return Column(codes, [f"{plan.name}_{channel}" for channel in channels])
        column = self._evaluated(plan.columns[name], cells)
        if as_numbers and column.words is not None:
            column = Column(_flag_numbers(column))
        units = plan.units.get(name) or column.units or plan.units_of(name, self._store)
        return replace(column, units=units, calendar=column.calendar or plan.calendar)

    def _evaluated(self, expression: Expression, cells: Cells) -> Column:
        if expression.name in self._store.items:
            return cells.column(expression.name, {})
        if expression.head == "at" and expression.operands[0].name:
            dim, index = expression.given
            return cells.column(expression.operands[0].name, {dim: index % self._store.sizes.get(dim, 1)})

        def look_up(name: str) -> Labelled:
            if name not in self._store.items:
                return Labelled(np.array(np.nan if name == "nan" else ord(name)), ())
            return Labelled(self._numbers(Expression.named(name), cells), (" row",))

        return Column(np.broadcast_to(evaluate(expression, look_up, {}).values, cells.count))

    def _numbers(self, expression: Expression, cells: Cells) -> np.ndarray:
        column = self._evaluated(expression, cells)
        return column.values if column.words is None else _flag_numbers(column)

    def _joined(self, pieces: list[Column], as_numbers: bool) -> Column:
        """Collective, as a rank without rows must know the column's kind and units too."""
        empty = [replace(own, values=own.values[:0], words=own.words and []) for own in pieces[:1]]
        like = next((own[0] for own in self.readers.each(empty) if own), Column(np.zeros(0)))
        if like.words is None or as_numbers:
            return replace(like, values=np.concatenate([like.values, *(own.values for own in pieces)]))
        known: dict[str, int] = {}
        codes = [encode(own.words or [], known)[own.values] for own in pieces]
        used, values = distinct_in_order(np.concatenate([np.zeros(0, np.int32), *codes]))
        words = list(known)
        return replace(like, values=values, words=[words[code] for code in used])


def _flag_numbers(column: Column) -> np.ndarray:
    """A digit is its number, a letter its code, and other text is missing."""
    words = [word.strip() for word in column.words or []]
    return np.array([ord(word) if _is_letter(word) else number(word) for word in words], float)[column.values]


def _is_letter(word: str) -> bool:
    return len(word) == 1 and word.isalpha()
