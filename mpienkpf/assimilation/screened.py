"""An analysis between two checks: of the members before it, and of the result."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpienkpf.assimilation import health
from mpienkpf.assimilation.audit import Audit
from mpienkpf.assimilation.excerpt import Excerpt
from mpienkpf.assimilation.limits import Limits
from mpienkpf.assimilation.steps import Assimilation, Report, intake_for
from mpienkpf.assimilation.tuning.search import Tuning, tune
from mpienkpf.assimilation.tuning.wishes import Wishes
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.observations.table import Observations
from mpienkpf.options import named
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.fields import Fields
from mpienkpf.state.pieces import Piece, Pieces


class Screened:
    """Collective. Making one goes through the forecast once; twice, if members are then left out.

    ``labels`` name the members in messages, and ``sound`` lists those that are analysed.
    broken: "refuse", "skip" to leave broken members as they are, or "use".
    """

    def __init__(
        self,
        partition: Partition,
        forecast: Pieces,
        observations: Observations,
        settings: Settings,
        labels: Sequence[str],
        broken: str,
    ) -> None:
        self._partition, self._forecast, self._observations = partition, forecast, observations
        self.sound, self._skips = list(range(partition.members)), False
        self._survey(settings, forecast.whole)
        extremes = health.everyones(partition, self._extremes)
        ranks = partition.ranks
        found = ranks.broadcast(None if ranks.rank else (health.faults(extremes), health.twins(extremes)))
        assert found is not None
        (faulty, odd), twins = found
        if broken == "use":
            faulty, odd = {}, faulty | odd
        if faulty and (broken == "refuse" or partition.members - len(faulty) < 2):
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
            for one, other in twins[:3]
        ]
        if faulty:
            self._keep([member for member in self.sound if member not in faulty])
            self._survey(settings, None)

    def tune(self, wishes: Wishes, cycle: int) -> Tuning:
        return tune(wishes, self._partition, self._state, self._observations, cycle)

    def run(
        self, settings: Settings, around: Callable[[Piece], AbstractContextManager] = nullcontext, **how: Any
    ) -> Report:
        """As ``Assimilation.run``. Each piece is analysed in place, within the context ``around`` it."""
        partition, audit = self._partition, Audit(self._partition, self._extremes)
        signed = self._limits.signed(partition.ranks)

        def pieces() -> Iterator[Piece]:
            for piece in self._forecast:
                with around(piece), self._sound_part(piece) as part:
                    yield part
                    audit.add(part)
                    if self._excerpt is not None:
                        self._excerpt.refresh(part)

        report = Assimilation(partition, settings).run(
            self._state, self._observations, pieces=pieces(), signed=signed, **how
        )
        report.warnings.extend(audit.warnings(settings))
        return report

    def _survey(self, settings: Settings, whole: State | None) -> None:
        self._extremes: list[dict[str, health.Extremes]] = []
        self._limits, self._excerpt = Limits(settings.transform), None
        if whole is None:
            setup = Setup.of(self._partition, settings)
            self._excerpt = Excerpt(setup, intake_for(setup, self._observations))
            whole = self._excerpt.state
        self._state = whole
        for piece in self._forecast:
            with self._sound_part(piece) as part:
                fields = Fields(self._partition, part.state)
                self._extremes.append(health.own_extremes(fields))
                self._limits.add(fields, parameters=part.is_last)
                if self._excerpt is not None:
                    self._excerpt.add(part)

    def _keep(self, sound: list[int]) -> None:
        self.sound, self._skips, self._partition = sound, True, self._partition.with_members(len(sound))
        self._observations = observations = copy.copy(self._observations)
        if (simulated := observations.simulated) is not None:
            observations.simulated = _Columns(simulated, sound, (simulated.shape[0], len(sound)))

    @contextmanager
    def _sound_part(self, piece: Piece) -> Iterator[Piece]:
        """What is done to it is done to the piece."""
        if not self._skips:
            yield piece
            return
        state, sound = piece.state, self.sound
        inputs = {
            name: own if own.shape[2] == 1 else own.take(sound, 2) for name, own in state.inputs.items()
        }
        part = State([own.take(sound, 2) for own in state.arrays], inputs, state.parameters.take(sound, 2))
        yield replace(piece, state=part)
        state.parameters[..., sound] = part.parameters
        for whole in state.arrays:
            whole[..., sound] = part.arrays.pop(0)


@dataclass(frozen=True, eq=False)
class _Columns:
    simulated: Any
    members: list[int]
    shape: tuple[int, int]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.simulated[rows][:, self.members]
