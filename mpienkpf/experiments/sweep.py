"""A sweep: every case with every seed, each run on one rank, gathered in rank 0's record."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpienkpf.errors import InputError, RunError
from mpienkpf.experiments.cases import Case, expand
from mpienkpf.experiments.config import began_unguarded, refuse_changes
from mpienkpf.experiments.trials import Description, Result, Trial
from mpienkpf.filters.settings import DEFAULT_ESS
from mpienkpf.io.sweep_file import SweepRecord
from mpienkpf.options import suggestion
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs

Run = tuple[int, int]  # the places of a case and a seed in their lists

_AFRESH = "choose another --output, or start again with --overwrite in place of --resume"


class Sweep:
    """Making one is collective, and checks every case. The other methods are not."""

    def __init__(self, keys: Mapping[str, Any], trial: Trial, ranks: Ranks) -> None:
        self.options, seeds, self._cases = expand(keys)
        self._trial, self.unguarded = trial, False
        self._descriptions = descriptions = self._describe(ranks)
        self.inputs = sorted({path for case in descriptions for path in case.inputs})
        self.warnings = list(dict.fromkeys(text for case in descriptions for text in case.warnings))
        unused = ["save_every", "checkpoint_every", *(["seed"] if self.options.seeds else [])]
        if idle := [key for key in unused if key in keys]:
            self.warnings.append(
                f"A sweep does not use {', '.join(idle)}: it saves scores only, for sweep.seeds, every "
                "sweep.checkpoint_seconds."
            )
        units: dict[str, str] = {}
        for case in descriptions:
            units |= {
                name: unit if units.get(name, unit) == unit else "" for name, unit in case.units.items()
            }
        self.record = SweepRecord(
            labels=[case.label for case in self._cases],
            names=[case.name for case in self._cases],
            grids=[case.grid for case in self._cases],
            settings=[case.settings for case in descriptions],
            seeds=list(seeds),
            variables=list(units),
            units=list(units.values()),
            shown=self._shown(),
            reference=self.options.reference or "",
        )
        for name in {name for case in descriptions for name in case.scores}:
            self.record.score(name)

    def _describe(self, ranks: Ranks) -> list[Description]:
        mine = []
        with ranks.together():
            for case in (self._cases[number] for number in Slabs.even(ranks, len(self._cases)).owned):
                with self._blaming(case):
                    mine.append(self._trial.describe(case.config))
        return [description for share in ranks.allgather(mine) for description in share]

    @contextmanager
    def _blaming(self, case: Case, suffix: str = "") -> Iterator[None]:
        try:
            yield
        except (InputError, RunError) as problem:
            hint = ""
            if "filter.method" in case.grid and "would ignore" in str(problem):
                hint = " To compare methods that take different keys, give each a [sweep.cases.NAME] table."
            raise type(problem)(f"Case {case.label}{suffix}: {problem}{hint}") from None

    def _shown(self) -> list[str]:
        known = list(dict.fromkeys(name for case in self._descriptions for name in case.scores))
        for name in self.options.scores:
            if name not in known:
                needs_free = name.startswith(("relative_", "free_")) and "free_rmse" not in known
                hint = "It needs free = true." if needs_free else suggestion(name, known)
                raise InputError(f"sweep.scores has {name!r}, which is not a score of this sweep. {hint}")
        usual = (
            ("rmse", "spread", "crps") if "rmse" in known else ("forecast_departure", "analysis_departure")
        )
        return list(self.options.scores or usual)

    def runs(self, part: tuple[int, int] = (1, 1)) -> list[Run]:
        """Those of part I of N. The dearest come first, so that the ranks end together."""
        order = sorted(range(len(self._cases)), key=lambda case: -self._descriptions[case].cost)
        every = [(case, seed) for case in order for seed in range(len(self.record.seeds))]
        return every[part[0] - 1 :: part[1]]

    def missing(self, part: tuple[int, int] = (1, 1)) -> list[Run]:
        return [run for run in self.runs(part) if not self.record.runs["finished"][run]]

    def perform(self, run: Run, stop: Callable[[], bool]) -> Result | None:
        case, seed = self._cases[run[0]], self.record.seeds[run[1]]
        with self._blaming(case, f", seed {seed}"):
            return self._trial.run(case.config, seed, stop)

    def enter(self, run: Run, result: Result) -> None:
        runs = self.record.runs
        runs["finished"][run] = 1
        runs["diverged_at"][run], runs["blew_up_at"][run] = result.diverged_at, result.blew_up_at
        columns = [self.record.variables.index(name) for name in self._descriptions[run[0]].units]
        for name, values in result.scores.items():
            self.record.scores[name][run][columns] = values

    def absorb(self, old: SweepRecord, where: object) -> int:
        """Take over finished runs. Cases, seeds and cycles may have been added, and nothing else changed.

        Returns the number of runs that must be done again, since they have too few cycles.
        """
        if self._began_unguarded(old):
            self.drop_guard()
        new, done, too_short = self.record, old.runs["finished"] != 0, 0
        places = {seed: place for place, seed in enumerate(new.seeds)}
        if lost := [seed for seed in old.seeds if seed not in places]:
            raise InputError(
                f"Cannot resume {where}: sweep.seeds had the seed {lost[0]} and now lacks it. Put it back, "
                f"{_AFRESH}."
            )
        columns = [(new.variables.index(v), at) for at, v in enumerate(old.variables) if v in new.variables]
        twins: dict[str, list[int]] = {}
        for case, settings in enumerate(new.settings):
            twins.setdefault(_identity(settings), []).append(case)
        for case, settings in enumerate(old.settings):
            if done.any() and not done[case].any():
                continue  # So a case that cannot be run may be taken out, at no loss.
            heirs = twins.get(_identity(settings)) or self._heir(settings, old.labels[case], where)
            too_short += 0 if heirs else int(done[case].sum())
            target = np.ix_(heirs, [places[old.seeds[place]] for place in np.flatnonzero(done[case])])
            for name, values in old.runs.items():
                new.runs[name][target] = values[case, done[case]]
            for name in old.scores.keys() & new.scores.keys():
                for column, old_column in columns:
                    new.scores[name][..., column][target] = old.scores[name][case, done[case], old_column]
        return too_short

    def _began_unguarded(self, old: SweepRecord) -> bool:
        now = dict(zip(self.record.labels, self.record.settings, strict=True))
        pairs = [
            (settings, now.get(label, {})) for label, settings in zip(old.labels, old.settings, strict=True)
        ]
        return any(began_unguarded(*pair) for pair in pairs) and not any(map(_could_drop_guard, old.settings))

    def drop_guard(self) -> None:
        """In all cases, so that added ones can be compared with the old."""
        self.unguarded = True
        for case, settings in zip(self._cases, self.record.settings, strict=True):
            if _could_drop_guard(settings):
                case.config["filter"]["ess"], settings["filter.gamma"] = DEFAULT_ESS, "adaptive"

    def _heir(self, old: dict[str, Any], label: str, where: object) -> list[int]:
        """The case that differs from an old one in nothing that matters; none if it has more cycles."""

        def distance(case: int) -> tuple[bool, int]:
            differing = sum(self.record.settings[case].get(key) != value for key, value in old.items())
            return self.record.labels[case] != label, differing

        case = min(range(len(self._cases)), key=distance)
        new = self.record.settings[case]
        refuse_changes(old, new, f"{where}, case {label}", self._descriptions[case].given)
        if new.get("cycles", 0) < old.get("cycles", 0):
            raise InputError(
                f"Cannot resume {where}: cycles was {old['cycles']} and is now {new['cycles']}. Raise it, "
                f"{_AFRESH}."
            )
        return [case] if new.get("cycles") == old.get("cycles") else []


def _could_drop_guard(settings: Mapping[str, Any]) -> bool:
    return settings.get("filter.gamma") == "guarded" and settings["filter.method"] != "hybrid"


def _identity(settings: Mapping[str, Any]) -> str:
    return json.dumps(settings, sort_keys=True)
