"""What an ensemble consists of: sets of sites with their variables, and what can be observed of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.sites import Sites
from mpienkpf.geometry.space import Space
from mpienkpf.state.expressions import VECTORS, Expression
from mpienkpf.state.labelled import MEMBER, SITE, Labelled, evaluate
from mpienkpf.state.layout import Axis, Layout, Variable

# The true vertical coordinates, and their units.
QUANTITIES = {"pressure": "Pa", "height": "m", "depth": "m"}


@dataclass(frozen=True, eq=False)
class SiteSet:
    """``layout`` has the variables that are analysed there, and ``inputs`` those that are only read.

    ``x_axis`` is the dimension along which a vector's first component points.
    """

    name: str
    sites: Sites
    layout: Layout
    inputs: Layout = Layout(())
    x_axis: int = -1


@dataclass(frozen=True, eq=False)
class Term:
    """An expression whose variables all lie on the set of this ``number``, or on none, and on like levels."""

    expression: Expression
    number: int | None
    axes: tuple[Axis, ...]

    @property
    def vertical(self) -> Axis | None:
        return Variable("", self.axes).vertical


@dataclass(frozen=True, eq=False)
class Vertical:
    """The field of a quantity, for the levels of the axes that it ``serves``: its own, or half a level off.

    ``unit`` is set if the user named it, and is then the size of that in which a bare radius counts.
    """

    quantity: str
    expression: Expression
    serves: tuple[str, ...]
    unit: float | None = None


@dataclass(frozen=True, eq=False)
class Observable:
    """Each of its ``parts`` is interpolated to the observation, and ``outer`` then combines them.

    A part is one term; or, if its name starts with a function of vectors, the two terms which that takes.
    ``variable`` is the analysed variable that it counts as, or empty.
    """

    name: str
    outer: Expression
    parts: Mapping[str, tuple[Term, ...]]
    variable: str
    is_variable: bool

    @classmethod
    def along(cls, axis: Axis) -> "Observable":
        """A stand-in for what the forecast does not know, and which has a place on these levels."""
        nothing = Expression.named("")
        return cls("", nothing, {"": (Term(nothing, None, (axis,)),)}, "", False)

    @property
    def terms(self) -> list[Term]:
        return [term for part in self.parts.values() for term in part]

    @property
    def number(self) -> int:
        """Of the set on which its observations are placed."""
        return next((term.number for term in self.terms if term.number is not None), 0)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple({axis.name: axis for term in self.terms for axis in term.axes}.values())


@dataclass(frozen=True, eq=False)
class Schema:
    """The first set is the main one, whose space all share.

    parameters: analysed, with members and no sites. constants: only read, with no sites.
    masks: for some variables, an expression on their own sites that is 0 where they are missing.
    angles: the variables that are directions in degrees, and are interpolated as such.
    """

    sets: tuple[SiteSet, ...]
    parameters: Layout = Layout(())
    constants: Mapping[str, Labelled] = field(default_factory=dict)
    constant_axes: tuple[Axis, ...] = ()
    derived: Mapping[str, Expression] = field(default_factory=dict)
    verticals: tuple[Vertical, ...] = ()
    masks: Mapping[str, Expression] = field(default_factory=dict)
    angles: tuple[str, ...] = ()

    @classmethod
    def single(cls, sites: Sites, layout: Layout) -> "Schema":
        return cls((SiteSet("", sites, layout),))

    @property
    def space(self) -> Space:
        return self.sets[0].sites.space

    @cached_property
    def names(self) -> list[str]:
        """The analysed variables, in the order of their numbers."""
        gridded = [name for each in self.sets for name in each.layout.names]
        return [*(sorted(gridded) if self.sets[1:] else gridded), *self.parameters.names]

    @cached_property
    def variables(self) -> dict[str, tuple[int | None, Variable]]:
        """The analysed ones and the inputs, each with the number of its set."""
        layouts: list[tuple[int | None, Layout]] = [(n, each.layout) for n, each in enumerate(self.sets)]
        layouts += [(None, self.parameters), *((n, each.inputs) for n, each in enumerate(self.sets))]
        return {each.name: (number, each) for number, layout in layouts for each in layout.variables}

    @cached_property
    def axes(self) -> dict[str, Axis]:
        own = {axis.name: axis for _, variable in self.variables.values() for axis in variable.axes}
        return own | {axis.name: axis for axis in self.constant_axes if axis.name not in own}

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {name: len(axis.values) for name, axis in self.axes.items()}

    @cached_property
    def observables(self) -> dict[str, Observable]:
        """The analysed variables come first."""
        found = {}
        for name in self.names:
            number, variable = self.variables[name]
            part = {"name 0": (Term(Expression.named(name), number, variable.axes),)}
            found[name] = Observable(name, Expression.named("name 0"), part, name, number is not None)
            if name in self.angles:
                radians = Expression("radians", (Expression.named(name),))
                legs = {
                    f"{leg} 0": (Term(Expression(leg, (radians,)), number, variable.axes),)
                    for leg in ("sin", "cos")
                }
                outer = Expression("degrees", (Expression("atan2", tuple(map(Expression.named, legs))),))
                found[name] = Observable(name, outer, legs, name, False)
        for name, expression in self.derived.items():
            parts: dict[str, tuple[Term, ...]] = {}
            try:
                outer = self._split(expression, parts)
            except InputError as problem:
                raise InputError(f"The derived quantity {name}: {problem}") from None
            # A northward component counts as the second of the two that it is made of.
            names = expression.names[:: -1 if expression.head == "north" else 1]
            counted = next((own for own in names if own in self.names), "")
            found[name] = Observable(name, outer, parts, counted, False)
        return found

    def restricted(self, observed: Collection[str], quantities: Collection[str]) -> "Schema":
        """With only those derived quantities and true levels, and the inputs that they and the masks need."""
        derived = {name: expression for name, expression in self.derived.items() if name in observed}
        verticals = tuple(each for each in self.verticals if each.quantity in quantities)
        needed = {
            name
            for each in (*derived.values(), *(own.expression for own in verticals))
            for name in each.names
        }
        masks = {name: mask for name, mask in self.masks.items() if name in needed or name in self.names}
        needed.update(name for mask in masks.values() for name in mask.names)
        sets = [
            replace(each, inputs=Layout(tuple(own for own in each.inputs.variables if own.name in needed)))
            for each in self.sets
        ]
        return replace(
            self,
            sets=tuple(sets),
            constant_axes=tuple(self.axes.values()),
            derived=derived,
            verticals=verticals,
            masks=masks,
        )

    @property
    def chosen_vertical(self) -> Vertical | None:
        """The one that the user has named."""
        return next((each for each in self.verticals if each.unit), None)

    def vertical_for(self, axis: Axis, quantity: str) -> Vertical | None:
        serving = (each for each in self.verticals if each.quantity == quantity and axis.name in each.serves)
        return next(serving, None)

    def term(self, expression: Expression) -> Term:
        numbers = self._sets_in(expression)
        if len(numbers) > 1:
            raise InputError(
                f"{' and '.join(expression.names)} lie on different sites, and cannot be combined here. "
                "Use variables of one set of sites."
            )
        dims = evaluate(expression, self._stand_in, self.sizes).dims
        axes = tuple(self.axes[dim] for dim in dims if dim not in (SITE, MEMBER))
        return Term(expression, next(iter(numbers), None), axes)

    def _sets_in(self, expression: Expression) -> set[int]:
        numbers = (self.variables[name][0] for name in expression.names if name in self.variables)
        return {number for number in numbers if number is not None}

    def _stand_in(self, name: str) -> Labelled:
        if name not in self.variables:
            return self.constants[name]
        number, variable = self.variables[name]
        sites = (SITE,) * (number is not None)
        return Labelled(np.ones((1,) * len(sites) + variable.shape), (*sites, *variable.dims))

    def _split(self, expression: Expression, parts: dict[str, tuple[Term, ...]]) -> Expression:
        """As much as possible is computed at the sites, before it is interpolated."""
        key = f"{expression.head} {len(parts)}"
        if expression.head in VECTORS:
            parts[key] = tuple(map(self.term, expression.operands))
            if any(term.number is None for term in parts[key]):
                raise InputError(f"{expression.head}() takes two fields on the grid. Give such.")
            return Expression.named(key)
        if expression.given or not (expression.has_vectors or len(self._sets_in(expression)) > 1):
            term = self.term(expression)
            if sum(axis.kind == "vertical" for axis in term.axes) <= 1:
                parts[key] = (term,)
                return Expression.named(key)
            if expression.given:
                raise InputError(f"{expression.head}() is given a value with two sets of levels. Use one.")
        return Expression(expression.head, tuple(self._split(part, parts) for part in expression.operands))
