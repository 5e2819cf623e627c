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
from mpienkpf.io.forecast.masks import find_masks
from mpienkpf.io.forecast.places import Place, in_space_of
from mpienkpf.io.forecast.roles import coordinate_of
from mpienkpf.io.forecast.site_ids import SiteIds
from mpienkpf.io.forecast.vertical import Found, find_verticals, parametric_dims, scaled
from mpienkpf.observations.simulation import check_vectors
from mpienkpf.state.expressions import Expression
from mpienkpf.state.labelled import MEMBER, Labelled
from mpienkpf.state.layout import Axis, Layout, Variable
from mpienkpf.state.schema import Schema, SiteSet, Vertical


@dataclass(frozen=True)
class Field:
    """A variable's ``dims`` as stored; of those the ``horizontal`` as in its set, and ``others``.

    ``number`` is its set's, or None for a parameter.
    """

    name: str
    dims: tuple[str, ...]
    number: int | None
    horizontal: tuple[str, ...]
    others: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Understanding:
    """How a data set was understood.

    schema: a time or a level at which the whole data set is valid is an axis of length 1 of every variable.
    coordinates: the names of what gives an observation's position.
    attrs: those of the coordinates and the axes, by name.
    fields, inputs: the variables that are analysed, and those on sites that are only read.
    selected: the one index that is kept of some dimensions. skipped: why a field is not state.
    aliases: other names of analysed variables. nominal: the axes whose values are not true levels.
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


class Composer:
    def __init__(
        self,
        catalogue: Catalogue,
        choices: Choices,
        member_dim: str,
        placer: Placer,
        placed: dict[str, Place],
        parameters: list[str],
    ) -> None:
        self._catalogue, self._choices, self._member_dim, self._placer = (
            catalogue,
            choices,
            member_dim,
            placer,
        )
        self._state, self._parameters = placed, parameters
        self._inputs: dict[str, Place] = {}
        self._constants: dict[str, Labelled] = {}
        self._analysed = [*placed, *parameters]

    def understanding(self, skipped: dict[str, str]) -> Understanding:
        catalogue, choices = self._catalogue, self._choices
        derived = quantities.offered(catalogue, self._analysed)
        asked = quantities.asked_for(catalogue, self._analysed, dict(choices.derive), derived)
        derived |= asked
        aliases = {name: own.name for name, own in derived.items() if own.name in self._state}
        derived = {name: own for name, own in derived.items() if name not in aliases}
        found = find_verticals(catalogue, choices.vertical_coordinate)
        for expression in [*derived.values(), *(each.expression for each in found)]:
            self._need(expression)
        masks = find_masks(catalogue, self._state, self._inputs, self._placer.place_of, choices.mask)
        for mask in masks.values():
            self._need(mask)

        used = {*self._state.values()}
        places = [place for place in self._placer.places if place in used]
        places += [
            place
            for place in dict.fromkeys([*self._state.values(), *self._inputs.values()])
            if place not in places
        ]
        fields = {name: self._field(name, self._state.get(name), places) for name in self._analysed}
        inputs = {name: self._field(name, place, places) for name, place in self._inputs.items()}
        axes = Axes(
            catalogue, choices.vertical_dim, [dim for name in self._state for dim in fields[name].others]
        )
        schema = self._schema(places, fields, inputs, axes, masks)
        verticals = self._verticals(schema, found)
        nominal = {
            *parametric_dims(catalogue).values(),
            *(axis for each in verticals for axis in each.serves),
        }
        axes.nominal = nominal
        schema = self._schema(places, fields, inputs, axes, masks)
        schema = self._with_depths(schema, verticals)
        schema = self._with_derived(schema, derived, asked)
        main = places[0]
        coordinates = main.coordinates or self._placer.places[0].coordinates
        return Understanding(
            schema=schema,
            model=catalogue.description.source,
            member_dim=self._member_dim,
            members=catalogue.sizes.get(self._member_dim, 1),
            coordinates=coordinates,
            attrs={
                name: catalogue.items[name].attrs if name in catalogue.items else {} for name in coordinates
            }
            | axes.attrs,
            fields=fields,
            inputs=inputs,
            selected=catalogue.selected,
            skipped=skipped,
            aliases=aliases,
            nominal=nominal,
            site_ids=[self._site_ids(place, each) for place, each in zip(places, schema.sets, strict=True)],
            origins={place.name: place.how for place in places} | verticals,
            notes=catalogue.notes,
            warnings=list(dict.fromkeys(catalogue.warnings)),
        )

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

    def _field(self, name: str, place: Place | None, places: list[Place]) -> Field:
        dims, horizontal = self._catalogue.items[name].dims, place.dims if place else ()
        others = tuple(sorted(dim for dim in dims if dim not in (*horizontal, self._member_dim)))
        return Field(name, dims, places.index(place) if place else None, horizontal, others)

    def _schema(
        self,
        places: list[Place],
        fields: dict[str, Field],
        inputs: dict[str, Field],
        axes: Axes,
        masks: dict[str, Expression],
    ) -> Schema:
        def layout(among: dict[str, Field], number: int | None) -> Layout:
            own = (field for field in among.values() if field.number == number)
            return Layout(
                tuple(Variable(field.name, axes.of(field.others, number is not None)) for field in own)
            )

        main = places[0].make()
        if not places[0].coordinates:
            in_space_of(main, self._placer.places[0].make(), places[0].name)
        sets = [
            SiteSet(
                place.name,
                in_space_of(place.make(), main, place.name),
                layout(fields, n),
                layout(inputs, n),
                place.x_axis,
            )
            for n, place in enumerate(places)
        ]
        loose = {
            dim: axes.axis(dim, strict=False)
            for own in self._constants.values()
            for dim in own.dims
            if dim != MEMBER
        }
        schema = Schema(
            tuple(sets), layout(fields, None), self._constants, tuple(loose.values()), masks=masks
        )
        for name, mask in masks.items():
            if schema.term(mask).number not in (None, schema.variables[name][0]):
                raise InputError(
                    f"The mask of {name} uses {mask.names[0]}, which lies on other sites. Give one on its "
                    "own."
                )
        return schema

    def _verticals(self, schema: Schema, found: list[Found]) -> dict[Vertical, str]:
        """A field serves its own levels, and, if no other does, those that are at most half a level off."""
        levels = {axis.name: axis for _, own in schema.variables.values() if (axis := own.vertical)}
        related = self._catalogue.description.levels
        fields = {}
        for each in found:
            try:
                axis = schema.term(each.expression).vertical
            except InputError as problem:
                raise InputError(f"The {each.quantity} from {each.origin}: {problem}") from None
            if axis is None:
                raise InputError(
                    f"The {each.quantity} from {each.origin} has no vertical dimension. Name it with "
                    "--vertical-dim, or under levels in the description."
                )
            fields[each] = axis
        serves: dict[Found, list[str]] = {each: [] for each in found}
        for quantity in dict.fromkeys(each.quantity for each in found):
            for name, axis in levels.items():
                is_free = self._catalogue.description.describes_levels(name) if related else not axis.quantity
                misfits = {
                    each: (each.unit is None, own.name != name, abs(len(own.values) - len(axis.values)))
                    for each, own in fields.items()
                    if each.quantity == quantity
                    and (
                        own.name == name
                        or (
                            is_free
                            and min(len(own.values), len(axis.values))
                            > 1
                            >= abs(len(own.values) - len(axis.values))
                        )
                    )
                }
                if misfits:
                    serves[min(misfits, key=misfits.__getitem__)].append(name)
        for each in found:
            if each.unit and not serves[each]:
                raise InputError(
                    f"--vertical-coordinate {each.origin} would be ignored: it adds to no variable's "
                    "levels. Drop it."
                )
        return {
            Vertical(each.quantity, each.expression, tuple(own), each.unit): each.origin
            for each, own in serves.items()
            if own
        }

    def _with_depths(self, schema: Schema, verticals: dict[Vertical, str]) -> Schema:
        """Fixed heights below zero are depths too."""
        constants = dict(schema.constants)
        for axis in schema.axes.values():
            if (
                axis.kind == "vertical"
                and axis.quantity == "height"
                and len(axis.values) > 1
                and axis.values.max() <= 0
            ):
                constants[axis.name] = Labelled(axis.values, (axis.name,))
                verticals[Vertical("depth", scaled(axis.name, -axis.scale), (axis.name,))] = f"-{axis.name}"
        return dataclasses.replace(schema, constants=constants, verticals=tuple(verticals))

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

    def _site_ids(self, place: Place, each: SiteSet) -> SiteIds | None:
        if len(place.dims) > 1 or each.sites.order is None:
            return None
        labels = place.ids or [dim for dim in place.dims if coordinate_of(dim, self._catalogue.items)]
        columns = {name: self._catalogue.read(name, ...) for name in labels}
        return SiteIds.of(columns, each.sites.count, declared=bool(place.ids))
