"""An analysis between two checks: of the members before it, and of the result."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpienkpf.assimilation import health
from mpienkpf.assimilation.steps import Assimilation, Report
from mpienkpf.assimilation.tuning.search import Tuning, tune
from mpienkpf.assimilation.tuning.wishes import Wishes
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.observations.table import Observations
from mpienkpf.options import named
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.fields import Fields


class Screened:
    """Collective. ``labels`` name the members in messages, and ``sound`` lists those that are analysed.

    broken: "refuse", "skip" to leave broken members as they are, or "use".
    """

    def __init__(self, partition: Partition, state: State, labels: Sequence[str], broken: str) -> None:
        self._partition, self._state = partition, state
        self._extremes = health.extremes(Fields(partition, state))
        faulty, odd = health.faults(self._extremes)
        if broken == "use":
            faulty, odd = {}, faulty | odd
        self.sound = [member for member in range(partition.members) if member not in faulty]
        if faulty and (broken == "refuse" or len(self.sound) < 2):
            first, others = min(faulty), len(faulty) - 1
            raise InputError(
                f"{labels[first]} looks broken{f', as do {others} more' * bool(others)}: {faulty[first]}. "
                f"Mend or leave it out; or give {named('broken_members')} skip to analyse the others, or "
                "use if it is sound."
            )
        self.warnings = [
            f"{labels[m]} was left as it is, and looks broken: {why}." for m, why in sorted(faulty.items())
        ]
        self.warnings += [
            f"{labels[m]} lies far outside the others: {why}. Check it." for m, why in sorted(odd.items())
        ]
        self.warnings += [
            f"{labels[one]} and {labels[other]} have the same extremes in every variable, and may be "
            "copies. Check them."
            for one, other in health.twins(self._extremes)[:3]
        ]

    def tune(self, wishes: Wishes, observations: Observations, cycle: int) -> Tuning:
        return tune(wishes, *self._sound_part(observations), cycle)

    def _sound_part(self, observations: Observations) -> tuple[Partition, State, Observations]:
        partition, state, sound = self._partition, self._state, self.sound
        if len(sound) == partition.members:
            return partition, state, observations
        domains = tuple(replace(own, members=len(sound)) for own in partition.domains)
        inputs = {
            name: own if own.shape[2] == 1 else own.take(sound, 2) for name, own in state.inputs.items()
        }
        state = State([own.take(sound, 2) for own in state.arrays], inputs, state.parameters.take(sound, 2))
        observations = copy.copy(observations)
        if (simulated := observations.simulated) is not None:
            observations.simulated = _Columns(simulated, sound, (simulated.shape[0], len(sound)))
        return replace(partition, domains=domains), state, observations

    def run(self, settings: Settings, observations: Observations, **how: Any) -> Report:
        """In place, as ``Assimilation.run``."""
        (partition, state, observations), sound = self._sound_part(observations), self.sound
        extremes = self._extremes if state is self._state else health.extremes(Fields(partition, state))
        report = Assimilation(partition, settings).run(state, observations, **how)
        report.warnings.extend(health.check_analysis(Fields(partition, state), extremes, settings))
        if state is not self._state:
            for whole, part in zip(
                (*self._state.arrays, self._state.parameters), (*state.arrays, state.parameters), strict=True
            ):
                whole[..., sound] = part
        return report


@dataclass(frozen=True, eq=False)
class _Columns:
    simulated: Any
    members: list[int]
    shape: tuple[int, int]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.simulated[rows][:, self.members]
