"""H across slabs. The owner of a grid row interpolates along it and sends the result, never the row.

An observation has at most two such terms, and a sum of two does not depend on their order.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpienkpf.geometry.runs import changes, starts
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.network import Network
from mpienkpf.parallel.halo import swap
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Domain


class Terms(NamedTuple):
    """Weighted sums of cells, (term, m), each to be added to a row of some result."""

    cells: np.ndarray
    weights: np.ndarray
    places: np.ndarray


@dataclass
class Stage:
    """The observations from ``start`` up to ``stop``, which are simulated together.

    ``receives`` has, for each peer, the places to which its rows are added.
    """

    start: int = 0
    stop: int = 0
    own: Terms | None = None
    sends: dict[int, Terms] = field(default_factory=dict)
    receives: dict[int, np.ndarray] = field(default_factory=dict)


class Operator:
    """Collective. Any rank may want any observations, in stages with rising keys that all ranks share.

    A rank has a stage also where it only serves others, and must apply all of its stages in order.
    """

    def __init__(self, domain: Domain, wanted: Network, keys: np.ndarray | None = None) -> None:
        self._ranks, self._interpolate = domain.ranks, compiled("cells").interpolate
        stages: dict[int, Stage] = defaultdict(Stage)
        if keys is None:
            keys, stages[0] = np.zeros(len(wanted), np.int64), Stage()
        for start, stop in pairwise(starts(changes(keys)).tolist()):
            stages[int(keys[start])] = Stage(start, stop)
        terms, owner = _terms(domain, wanted)
        route = Route(domain.ranks, owner)
        asked = route.send(lambda items: (Terms(*(part[items] for part in terms)), keys[terms.places[items]]))
        for peer, items in enumerate(route.items):
            if peer != domain.ranks.rank and len(items):
                places = np.unique(terms.places[items])
                for start, stop in pairwise(starts(changes(keys[places]))):
                    stage = stages[int(keys[places[start]])]
                    stage.receives[peer] = places[start:stop] - stage.start
        for peer, (theirs, their_keys) in asked.items():
            for start, stop in pairwise(starts(changes(their_keys))):
                stage = stages[int(their_keys[start])]
                cells, weights, places = (part[start:stop] for part in theirs)
                if peer == domain.ranks.rank:
                    stage.own = Terms(cells, weights, places - stage.start)
                else:
                    stage.sends[peer] = Terms(cells, weights, np.cumsum(changes(places)) - 1)
        self.stages = [stages[key] for key in sorted(stages)]

    def apply(
        self, state: np.ndarray, simulated: np.ndarray | None, stage: Stage | None = None
    ) -> np.ndarray:
        """(observation, member), for the only stage unless one is named."""
        stage, members = stage or self.stages[0], state.shape[2]
        result = np.zeros((stage.stop - stage.start, members))
        if stage.own is not None:
            self._interpolate(state, simulated, *stage.own, result)
        if stage.sends or stage.receives:
            outgoing = {
                peer: np.zeros((terms.places[-1] + 1, members)) for peer, terms in stage.sends.items()
            }
            for peer, terms in stage.sends.items():
                self._interpolate(state, simulated, *terms, outgoing[peer])
            incoming = {peer: np.empty((len(places), members)) for peer, places in stage.receives.items()}
            swap(self._ranks, outgoing, incoming)
            with np.errstate(all="ignore"):
                for peer, places in stage.receives.items():
                    result[places] += incoming[peer]
        return result


def _terms(domain: Domain, network: Network) -> tuple[Terms, np.ndarray]:
    """The terms in the observations' order, with cells as their owners number them; and those owners."""
    given = network.slot >= 0
    needed = np.column_stack([np.ones(len(network), bool), (network.shares[:, 0] > 0) & ~given])
    places, side = (np.ascontiguousarray(part) for part in np.nonzero(needed))
    row, (down, across) = network.grid_rows[places, side], network.shares[places].T
    owner = domain.slabs.owner(row)
    sites = ((row - domain.slabs.edges[owner]) * domain.grid._row_length)[:, None] + network.grid_columns[
        places
    ]
    on_sites = np.where(side, down, 1 - down)[:, None] * np.column_stack([1 - across, across])
    shape = (len(places), 2 * network.columns.shape[1])
    cells = (sites[:, :, None] * domain.layout.width + network.columns[places, None]).reshape(shape)
    weights = (on_sites[:, :, None] * network.weights[places, None]).reshape(shape)
    if given.any():
        stored = given[places]
        weights[stored] = np.arange(shape[1]) == 0
        cells[stored] = -1 - network.slot[places[stored], None]
    return Terms(cells, weights, places), owner
