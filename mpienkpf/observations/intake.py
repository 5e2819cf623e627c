"""Deals the observations out to their homes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpienkpf.geometry.runs import where
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.levels import Tolerance
from mpienkpf.observations.screen import screen
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.routing import Route
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition
from mpienkpf.state.heights import Heights


@dataclass(frozen=True, eq=False)
class Intake:
    """Each rank screens an even share of the table, and sends the rows that pass to their homes.

    status: of this rank's share. given: the simulated values of those of ``home`` that bring any.
    """

    shares: Slabs
    status: np.ndarray
    home: Arrivals
    given: np.ndarray

    @classmethod
    def of(
        cls,
        partition: Partition,
        table: Observations,
        heights: Heights | None,
        tolerance: Tolerance,
        mapped: Sequence[str] = (),
    ) -> "Intake":
        """Collective."""
        ranks = partition.ranks
        shares = Slabs.even(ranks, table._total)
        with ranks.together():
            status, passed, given = screen(
                table, shares.owned, partition.schema, partition.members, heights, tolerance, mapped
            )
        owner, brings = np.zeros(len(passed), np.int64), passed.way == Way.GIVEN
        for number, domain in enumerate(partition.domains):
            at = where(passed.number == number)
            owner[at] = domain.owner(domain.sites.turns(passed.sites[at, 0]))
        home = passed.sent(Route(ranks, owner))
        return cls(shares, status, home, Route(ranks, owner[brings]).send_rows(given))

    def delivered(self) -> "Intake":
        """Without the home observations, which take much memory."""
        return replace(self, home=self.home.take(np.zeros(0, np.int64)), given=self.given[:0].copy())

    def in_table_order(self, row: np.ndarray, status: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Collective. Sends what is known of the home observations back to the ranks that screened them."""
        shares = self.shares
        answers = Route(shares.ranks, shares.owner(row)).send_rows(np.column_stack([row, status, *columns]))
        at = answers[:, 0].astype(np.int64) - shares.owned.start
        merged, compared = self.status.copy(), np.full((len(columns), len(self.status)), np.nan)
        merged[at], compared[:, at] = answers[:, 1], answers[:, 2:].T
        return [merged, *compared]
