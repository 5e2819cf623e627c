"""From the state and its places to the schema: axes, inputs, masks, true levels and derived quantities."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast import quantities
from mpienkpf.io.forecast.axes import Axes
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.levels import depths_of, serving
from mpienkpf.io.forecast.masks import find_masks
from mpienkpf.io.forecast.meanings import Meaning, find_meanings, find_periods
from mpienkpf.io.forecast.places import Place
from mpienkpf.io.forecast.site_ids import SiteIds
from mpienkpf.io.forecast.site_maker import SiteMaker
from mpienkpf.io.forecast.vertical import Found, find_verticals, parametric_dims
from mpienkpf.observations.simulation import check_vectors
from mpienkpf.state.expressions import Expression
from mpienkpf.state.labelled import MEMBER, SITE, Labelled
from mpienkpf.state.layout import Axis, Layout, Variable
from mpienkpf.state.schema import Schema, SiteSet, Vertical


@dataclass(frozen=True)
class Field:
    """A variable's ``dims`` as stored; of those the ``horizontal`` as in its set, and ``others``.

    ``number`` is its set's, or None for a parameter. ``chunks`` has their sides, if it is stored in any.
    """

    name: str
    dims: tuple[str, ...]
    number: int | None
    horizontal: tuple[str, ...]
    others: tuple[str, ...]
    chunks: dict[str, int] = dataclasses.field(compare=False)


@dataclass(frozen=True, eq=False)
class Understanding:
    """How a data set was understood.

    schema: a time or a level at which the whole data set is valid is an axis of length 1 of every variable.
    coordinates: the names of what gives an observation's position.
    attrs: those of the coordinates and the axes, by name.
    fields, inputs: the variables that are analysed, and those on sites that are only read.
    selected: the one index that is kept of some dimensions. skipped: why a field is not state.
    aliases: other names of analysed variables. nominal: the axes whose values are not true levels.
    meanings: of all that can be observed. periods: the bounds of the time axes that have some.
    origins: for the user, the source of each set's positions (by name) and of each Vertical.
    """

    schema: Schema
    model: str
    member_dim: str
    members: int
    coordinates: tuple[str, ...]
    attrs: dict[str, Mapping[str, Any]]
    fields: dict[str, Field]
    inputs: dict[str, Field]
    selected: dict[str, int]
    skipped: dict[str, str]
    aliases: dict[str, str]
    nominal: set[str]
    site_ids: list[SiteIds | None]
    meanings: dict[str, Meaning]
    periods: dict[str, np.ndarray]
    origins: dict[Any, str]
    notes: list[str]
    warnings: list[str]

    @property
    def axes(self) -> dict[str, Axis]:
        """Those of the analysed variables."""
        return {axis.name: axis for name in self.fields for axis in self.schema.variables[name][1].axes}


class Placer(Protocol):
    places: list[Place]

    def place_of(self, name: str) -> Place | None: ...

    def cure(self, name: str) -> str: ...


@dataclass(frozen=True, eq=False)
class Analysed:
    """The variables on sites, those on none, and why each other field is only copied."""

    placed: dict[str, Place]
    parameters: list[str]
    skipped: dict[str, str]


class Composer:
    def __init__(
        self, catalogue: Catalogue, choices: Choices, member_dim: str, placer: Placer, analysed: Analysed
    ) -> None:
        self._catalogue, self._choices, self._placer = catalogue, choices, placer
        self._member_dim, self._state, self._skipped = member_dim, analysed.placed, analysed.skipped
        self._analysed = [*analysed.placed, *analysed.parameters]
        self._inputs: dict[str, Place] = {}
        self._constants: dict[str, Labelled] = {}

    def understanding(self, maker: SiteMaker) -> Understanding:
        catalogue, choices = self._catalogue, self._choices
        derived = quantities.offered(catalogue, self._analysed)
        asked = quantities.asked_for(catalogue, self._analysed, dict(choices.derive), derived)
        derived |= asked
        aliases = {name: own.name for name, own in derived.items() if own.name in self._state}
        derived = {name: own for name, own in derived.items() if name not in aliases}
        found = find_verticals(catalogue, choices.vertical_coordinate)
        for expression in [*derived.values(), *(each.expression for each in found)]:
            self._need(expression)
        places = self._places()
        made = maker.make(catalogue, places, self._placer.places[0])
        masks = find_masks(catalogue, self._state, self._inputs, self._placer.place_of, choices.mask)
        for name, mask in masks.items():
            self._need_mask(name, mask)

        fields = {name: self._field(name, self._state.get(name), places) for name in self._analysed}
        inputs = {name: self._field(name, place, places) for name, place in self._inputs.items()}
        axes = Axes(
            catalogue, choices.vertical_dim, [dim for name in self._state for dim in fields[name].others]
        )
        verticals = self._verticals(found, fields | inputs, axes)
        axes.nominal |= {
            *parametric_dims(catalogue).values(),
            *(n for each in verticals for n in each.serves),
        }

        sets = [
            SiteSet(place.name, made[n][0], _layout(fields, n, axes), _layout(inputs, n, axes), place.x_axis)
            for n, place in enumerate(places)
        ]
        loose = dict.fromkeys(dim for own in self._constants.values() for dim in own.dims if dim != MEMBER)
        loose_axes = tuple(axes.axis(dim, strict=False) for dim in loose)
        schema = Schema(tuple(sets), _layout(fields, None, axes), self._constants, loose_axes, masks=masks)
        depths, their_levels = depths_of(schema.axes.values())
        verticals |= depths
        schema = dataclasses.replace(
            schema, constants=self._constants | their_levels, verticals=tuple(verticals)
        )
        coordinates = places[0].coordinates or self._placer.places[0].coordinates
        attrs = {name: catalogue.items[name].attrs if name in catalogue.items else {} for name in coordinates}
        schema = self._with_derived(schema, derived, asked)
        return Understanding(
            schema=schema,
            model=catalogue.description.source,
            member_dim=self._member_dim,
            members=catalogue.sizes.get(self._member_dim, 1),
            coordinates=coordinates,
            attrs=attrs | axes.attrs,
            fields=fields,
            inputs=inputs,
            selected=catalogue.selected,
            skipped=self._skipped,
            aliases=aliases,
            nominal=axes.nominal,
            site_ids=[ids for _, ids in made],
            meanings=find_meanings(catalogue, schema, aliases, asked),
            periods=find_periods(catalogue, schema, axes.attrs),
            origins={place.name: place.how for place in places} | verticals,
            notes=catalogue.notes,
            warnings=list(dict.fromkeys(catalogue.warnings)),
        )

    def _places(self) -> list[Place]:
        """Those of the state come first, in the placer's order."""
        used = [*self._state.values(), *self._inputs.values()]
        first = [place for place in self._placer.places if place in self._state.values()]
        return list(dict.fromkeys([*first, *used]))

    def _need(self, expression: Expression) -> None:
        """What it uses beside the state becomes an input, or a constant if it lies on no sites."""
        catalogue = self._catalogue
        for name in expression.names:
            if name in self._analysed or name in self._inputs or name in self._constants:
                continue
            if not catalogue.is_numeric(name):
                self._constants[name] = catalogue.fixed(name)
            elif place := self._placer.place_of(name):
                self._inputs[name] = place
            else:
                dims = catalogue.items[name].dims
                index = tuple(
                    slice(at, at + 1) if (at := catalogue.selected.get(dim)) is not None else slice(None)
                    for dim in dims
                )
                values = np.asarray(catalogue.read(name, index or ...), np.float64)
                self._constants[name] = Labelled(
                    values, tuple(MEMBER if dim == self._member_dim else dim for dim in dims)
                )

    def _need_mask(self, name: str, mask: Expression) -> None:
        self._need(mask)
        placed = self._state | self._inputs
        for stray in (own for own in mask.names if placed.get(own, placed[name]) is not placed[name]):
            raise InputError(
                f"The mask of {name} uses {stray}, which lies on other sites. Give one on its own."
            )

    def _field(self, name: str, place: Place | None, places: list[Place]) -> Field:
        dims, horizontal = self._catalogue.items[name].dims, place.dims if place else ()
        others = tuple(sorted(dim for dim in dims if dim not in (*horizontal, self._member_dim)))
        chunks = self._catalogue.items[name].chunk_sizes
        return Field(name, dims, places.index(place) if place else None, horizontal, others, chunks)

    def _verticals(self, found: list[Found], fields: dict[str, Field], axes: Axes) -> dict[Vertical, str]:
        variables = {name: _variable(field, axes) for name, field in fields.items()}

        def stand_in(name: str) -> Labelled:
            if name not in variables:
                return self._constants[name]
            lead = (SITE,) * (fields[name].number is not None)
            return Labelled(np.ones((1,) * len(lead) + variables[name].shape), (*lead, *variables[name].dims))

        for each in found:
            on_sites = [name for name in each.expression.names if name in fields and fields[name].horizontal]
            if len({fields[name].number for name in on_sites}) > 1:
                raise InputError(
                    f"The {each.quantity} from {each.origin}: {' and '.join(on_sites)} lie on different "
                    "sites. Use variables of one set of sites."
                )
        levels = {axis.name: axis for variable in variables.values() if (axis := variable.vertical)}
        return serving(self._catalogue, found, levels, stand_in)

    def _with_derived(
        self, schema: Schema, derived: dict[str, Expression], asked: Mapping[str, Expression]
    ) -> Schema:
        """One that makes no sense on these files is refused if the user wrote it, and else left out."""
        usable, description = {}, self._catalogue.description
        for name, expression in derived.items():
            try:
                check_vectors(dataclasses.replace(schema, derived={name: expression}), name)
                usable[name] = expression
            except InputError as problem:
                if name in asked or (name in description.derived and not description.is_packaged):
                    raise
                self._catalogue.notes.append(str(problem))
        return dataclasses.replace(schema, derived=usable)


def _variable(field: Field, axes: Axes) -> Variable:
    return Variable(field.name, axes.of(field.others, field.number is not None))


def _layout(fields: dict[str, Field], number: int | None, axes: Axes) -> Layout:
    return Layout(tuple(_variable(field, axes) for field in fields.values() if field.number == number))
