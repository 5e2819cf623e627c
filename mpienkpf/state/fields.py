"""Expressions of the state, at a rank's own sites or at those of others."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.labelled import MEMBER, SITE, Labelled, arranged, evaluate, total
from mpienkpf.state.layout import Axis, Variable
from mpienkpf.state.pieces import Chosen
from mpienkpf.state.schema import Term

_VALUES_AT_ONCE = 2**21


class Fields:
    """It sees the state's arrays as they change. Of a piece, only what is not collective may be asked."""

    def __init__(self, partition: Partition, state: State) -> None:
        self.partition, self.schema, self.state = partition, partition.schema, state
        widest = max(math.prod(variable.shape) for _, variable in self.schema.variables.values())
        self.sites_at_once = max(16, _VALUES_AT_ONCE // (widest * partition.members))

    def runs(self, count: int, sites_each: int = 1) -> Iterator[slice]:
        """Collective. Cuts this rank's items into bounded runs. All ranks get as many, some of them empty."""
        step = max(1, self.sites_at_once // sites_each)
        for start in range(0, max(self.partition.ranks.allgather(count)), step):
            yield slice(min(start, count), min(start + step, count))

    def fetch(
        self,
        term: Term,
        axes: Sequence[Axis],
        ids: np.ndarray,
        *,
        coordinate: bool = False,
        mean: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Collective. A term at any sites of its set, (site, *axes, member), and where it is wet.

        A ``coordinate`` is dry only where the whole column is, since it may go on below the sea floor.
        Its ``mean`` over the members comes as one member.
        """
        own = (
            partial(self._mean, term, axes) if mean else partial(self.own, term, axes, coordinate=coordinate)
        )
        if term.number is None:
            return own(np.zeros(len(ids), np.int64))
        domain = self.partition.domains[term.number]
        turns = domain.sites.turns(ids)
        route = Route(domain.ranks, domain.owner(turns))
        answers = {
            peer: own(theirs - domain.turns.start)
            for peer, theirs in route.send(lambda items: turns[items]).items()
        }
        values, wet = route.reply(answers)
        return values, wet

    def own(
        self, term: Term, axes: Sequence[Axis], chosen: np.ndarray, *, coordinate: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for some of the owned sites. A bare variable keeps its precision."""
        look_up = partial(self._masked, chosen=chosen, whole_columns=coordinate)
        expression = term.expression
        is_stored = expression.head == "name" and expression.given[0] in self.schema.variables
        found = (
            look_up(expression.given[0]) if is_stored else evaluate(expression, look_up, self.schema.sizes)
        )
        found = found.arranged([SITE, *(axis.name for axis in axes), MEMBER])
        shape = (len(chosen), *(len(axis.values) for axis in axes))
        wet = np.broadcast_to(True if found.wet is None else found.wet[..., 0], shape)
        return np.broadcast_to(found.values, (*shape, self.partition.members)), wet

    def all_means(self, term: Term) -> np.ndarray:
        """A coordinate's mean over the members at every site, (site, *its axes, 1). NaN where it is dry."""
        every = np.arange(len(self.state.arrays[term.number or 0]))
        runs = np.split(every, every[self.sites_at_once :: self.sites_at_once])
        return np.concatenate([self._mean(term, term.axes, run)[0] for run in runs])

    def _mean(self, term: Term, axes: Sequence[Axis], chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (known := self.state.means.get(term.expression)) is not None:
            stored, wanted = ([SITE, *(axis.name for axis in own), MEMBER] for own in (term.axes, axes))
            means = arranged(known[chosen], stored, wanted)
        else:
            values, wet = self.own(term, axes, chosen, coordinate=True)
            means = np.where(wet, total(values, values.ndim - 1) / values.shape[-1], np.nan)[..., None]
        return means, np.isfinite(means[..., 0])

    def runs_of(self, name: str) -> Iterator[tuple[int, np.ndarray]]:
        """An analysed variable's values (site, column, member) from some owned site on, NaN where masked."""
        number = self.schema.variables[name][0]
        if number is None:
            yield 0, self.state.parameters[:, self.schema.parameters.columns(name)]
            return
        columns, wet = self.schema.sets[number].layout.columns(name), self.wet[number]
        for start in range(0, len(self.state.arrays[number]), self.sites_at_once):
            run = slice(start, start + self.sites_at_once)
            values = self.state.arrays[number][run, columns]
            yield start, values if wet is None else np.where(wet[run, columns, None], values, np.nan)

    @cached_property
    def wet(self) -> list[np.ndarray | None]:
        """For each set with masks, (owned site, column)."""
        if self.state.wet is not None:
            return self.state.wet
        found: list[np.ndarray | None] = []
        for domain, array in zip(self.partition.domains, self.state.arrays, strict=True):
            masked = [variable for variable in domain.layout.variables if variable.name in self.schema.masks]
            wet = np.ones(array.shape[:2] if masked else (0, 0), bool)
            for variable in masked:
                for start in range(0, len(wet), self.sites_at_once):
                    part = wet[start : start + self.sites_at_once, domain.layout.columns(variable.name)]
                    own = self._mask(variable, slice(start, start + len(part)), whole_columns=False)
                    part[...] = np.broadcast_to(own, (len(part), *variable.shape)).reshape(part.shape)
            found.append(wet if masked else None)
        return found

    def _plain(self, name: str, chosen: Chosen) -> Labelled:
        if name not in self.schema.variables:
            return self.schema.constants[name]
        number, variable = self.schema.variables[name]
        if number is None:
            values = self.state.parameters[0, self.schema.parameters.columns(name)]
            return Labelled(values.reshape(*variable.shape, -1), (*variable.dims, MEMBER))
        if name in self.state.inputs:
            values = self.state.inputs[name][chosen]
        else:
            values = self.state.arrays[number][chosen, self.schema.sets[number].layout.columns(name)]
        values = values.reshape(len(values), *variable.shape, values.shape[-1])
        return Labelled(values, (SITE, *variable.dims, MEMBER))

    def _masked(self, name: str, chosen: Chosen, whole_columns: bool) -> Labelled:
        found = self._plain(name, chosen)
        if name not in self.schema.masks:
            return found
        wet = self._mask(self.schema.variables[name][1], chosen, whole_columns)
        return Labelled(found.values, found.dims, wet[..., None])

    def _mask(self, variable: Variable, chosen: Chosen, whole_columns: bool) -> np.ndarray:
        """It broadcasts to (site, *axes). A cell is wet if it is so in all members.

        A mask's levels stand for the variable's, whatever they are called. Along a dimension that the
        variable lacks, one wet cell is enough.
        """
        mask = evaluate(
            self.schema.masks[variable.name], partial(self._plain, chosen=chosen), self.schema.sizes
        )
        wet, dims, vertical = np.nan_to_num(mask.values) != 0, list(mask.dims), variable.vertical
        for at, dim in enumerate(mask.dims):
            is_vertical = dim in self.schema.axes and self.schema.axes[dim].kind == "vertical"
            if is_vertical and vertical and not whole_columns and wet.shape[at] == len(vertical.values):
                dims[at] = vertical.name
            elif dim == MEMBER:
                wet, dims[at] = wet.all(at, keepdims=True), ""
            elif dim != SITE and (is_vertical or dim not in variable.dims):
                wet, dims[at] = wet.any(at, keepdims=True), ""
        wet = wet.reshape([size for size, dim in zip(wet.shape, dims, strict=True) if dim])
        return arranged(wet, [dim for dim in dims if dim], [SITE, *variable.dims])
