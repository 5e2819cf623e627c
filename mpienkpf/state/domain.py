"""A rank's share of an ensemble."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpienkpf.geometry.sites import Sites
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.expressions import Expression
from mpienkpf.state.layout import Layout
from mpienkpf.state.schema import Schema


@dataclass(frozen=True, eq=False)
class Domain:
    """One set of sites. A rank's values are a C-contiguous float array of ``shape``, NaN where missing."""

    sites: Sites
    layout: Layout
    members: int
    slabs: Slabs

    @property
    def ranks(self) -> Ranks:
        return self.slabs.ranks

    @cached_property
    def slab_shape(self) -> tuple[int, ...]:
        """For a structured grid."""
        return (len(self.slabs.owned), *self.sites.shape[1:])

    @cached_property
    def turns(self) -> range:
        """Of the owned sites, in the order of the slabs."""
        return range(
            self.slabs.owned.start * self.sites.row_length, self.slabs.owned.stop * self.sites.row_length
        )

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """(owned site, column, member)"""
        return len(self.turns), self.layout.width, self.members

    @cached_property
    def points(self) -> np.ndarray:
        return self.sites.points_in(self.slabs.owned)

    def owner(self, turns: np.ndarray) -> np.ndarray:
        return self.slabs.owner(turns // self.sites.row_length)


@dataclass(frozen=True, eq=False)
class Partition:
    """All sets of a schema, each with its domain."""

    schema: Schema
    domains: tuple[Domain, ...]

    @classmethod
    def of(cls, schema: Schema, members: int, slabs: Slabs) -> "Partition":
        """From the main set's slabs. The others are cut in the same proportions, so that they lie alike."""
        rows = schema.sets[0].sites.rows
        others = (Slabs(slabs.ranks, slabs.edges * each.sites.rows // rows) for each in schema.sets[1:])
        pairs = zip(schema.sets, (slabs, *others), strict=True)
        return cls(schema, tuple(Domain(each.sites, each.layout, members, own) for each, own in pairs))

    @classmethod
    def single(cls, domain: Domain) -> "Partition":
        return cls(Schema.single(domain.sites, domain.layout), (domain,))

    def with_members(self, members: int) -> "Partition":
        return replace(self, domains=tuple(replace(own, members=members) for own in self.domains))

    def values_at(self, counts: Iterable[int]) -> int:
        """At so many sites of each set: the analysed variables, and the inputs as if members differed."""
        pairs = zip(counts, self.schema.sets, strict=True)
        return self.members * sum(count * (each.layout.width + each.inputs.width) for count, each in pairs)

    @property
    def ranks(self) -> Ranks:
        return self.domains[0].ranks

    @property
    def members(self) -> int:
        return self.domains[0].members

    @cached_property
    def firsts(self) -> np.ndarray:
        """Where each set starts if the sites of all are numbered in turn, and where the last ends."""
        return np.cumsum([0, *(domain.sites.count for domain in self.domains)])


@dataclass(frozen=True, eq=False)
class State:
    """A rank's values.

    arrays: one for each domain, all of one type. parameters: (1, column, member), the same on all ranks.
    inputs: each is (owned site, column, member), with one member if all are alike.

    In an excerpt the arrays and inputs are Sparse. It therefore brings what ``Fields`` would work out from
    all their cells: ``wet``, and the ``means`` of the vertical coordinates.
    """

    arrays: list[np.ndarray]
    inputs: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: np.ndarray = field(default_factory=lambda: np.zeros((1, 0, 0)))
    wet: list[np.ndarray | None] | None = None
    means: dict[Expression, np.ndarray] = field(default_factory=dict)
