"""All that solving needs of an ensemble that is not kept in memory."""

from typing import Any

import numpy as np

from mpienkpf.filters.setup import Setup
from mpienkpf.observations.intake import Intake
from mpienkpf.observations.observer import Observer
from mpienkpf.state.domain import State
from mpienkpf.state.fields import Fields
from mpienkpf.state.pieces import Piece
from mpienkpf.state.sparse import Sparse


class Excerpt:
    """Collective to make. Once it has seen every piece, ``state`` serves H, the masks and the heights.

    Which cells H reads does not depend on their values. So a rehearsal of H on made-up ones finds them.
    """

    def __init__(self, setup: Setup, intake: Intake) -> None:
        self._partition = partition = setup.partition
        schema, members = partition.schema, partition.members
        arrays: list[Any] = [Sparse(domain.shape) for domain in partition.domains]
        inputs: dict[str, Any] = {
            variable.name: Sparse((len(domain.turns), int(np.prod(variable.shape)), members))
            for each, domain in zip(schema.sets, partition.domains, strict=True)
            for variable in each.inputs.variables
        }
        self._wet: list[np.ndarray | None] = [None] * len(arrays)
        parameters = np.ones((1, schema.parameters.width, members))
        self.state = State(arrays, inputs, parameters, self._wet)
        with np.errstate(all="ignore"):
            Observer(Fields(partition, self.state), intake, setup.heights, setup.tolerance)
        verticals = setup.heights.fields.values() if setup.heights else ()
        self._terms = [schema.term(each.expression) for each in dict.fromkeys(verticals)]

    def add(self, piece: Piece) -> None:
        """Of the forecast."""
        fields, domains = Fields(self._partition, piece.state), self._partition.domains
        self.refresh(piece)
        for name, values in piece.state.inputs.items():
            sparse: Any = self.state.inputs[name]
            sparse.take_from(piece.sites[fields.schema.variables[name][0] or 0], values)
        for number, wet in enumerate(fields.wet):
            if wet is not None:
                self._wet[number] = _put(
                    self._wet[number], len(domains[number].turns), piece.sites[number], wet
                )
        for term in self._terms:
            if term.number is not None:
                self.state.means[term.expression] = _put(
                    self.state.means.get(term.expression),
                    len(domains[term.number].turns),
                    piece.sites[term.number],
                    fields.all_means(term),
                )

    def refresh(self, piece: Piece) -> None:
        """Take the analysed variables again."""
        arrays: list[Any] = self.state.arrays
        for sparse, sites, values in zip(arrays, piece.sites, piece.state.arrays, strict=True):
            sparse.take_from(sites, values)
        self.state.parameters[...] = piece.state.parameters


def _put(whole: np.ndarray | None, count: int, sites: np.ndarray | slice, part: np.ndarray) -> np.ndarray:
    whole = np.empty((count, *part.shape[1:]), part.dtype) if whole is None else whole
    whole[sites] = part
    return whole
