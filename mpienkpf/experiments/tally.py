"""What a run remembers of its scores: time means, rank histograms, and whether the filter lost the truth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpienkpf.experiments.scores import Scores

LOST_RATIO = 3
LOST_CYCLES = 20


@dataclass
class Tally:
    """Sums run cycle by cycle, so that they do not depend on how the cycles were batched."""

    sums: dict[str, np.ndarray] = field(default_factory=dict)
    counts: dict[str, np.ndarray] = field(default_factory=dict)
    histograms: np.ndarray = field(default_factory=lambda: np.zeros((), np.int64))
    lost_for: int = 0
    lost_cycles: int = 0
    diverged_at: int | None = None

    def add(self, cycles: range, scores: Scores, histograms: np.ndarray, burn_in: int) -> None:
        self.histograms = self.histograms + histograms
        self._watch(cycles, scores, burn_in)
        skipped = max(burn_in + 1 - cycles.start, 0)
        series = {name: values[skipped:] for name, values in scores.items() if name != "error"}
        series |= {name.replace("rmse", "mse"): series[name] ** 2 for name in scores if name.endswith("rmse")}
        for name, values in series.items():
            known = ~np.isnan(values)
            start = self.sums.get(name, np.zeros(values.shape[1:]))
            self.sums[name] = np.cumsum(np.concatenate([start[None], np.where(known, values, 0)]), axis=0)[-1]
            self.counts[name] = self.counts.get(name, 0) + known.sum(axis=0)

    def _watch(self, cycles: range, scores: Scores, burn_in: int) -> None:
        if "rmse" in scores:
            error, expected = scores["rmse"], scores["spread"]
        else:
            error, expected = scores["forecast_departure"], scores["expected_departure"]
        judged, lost = ~np.isnan(error).all(axis=1), (error > LOST_RATIO * expected).any(axis=1)
        for cycle, is_judged, is_lost in zip(cycles, np.ravel(judged), np.ravel(lost), strict=True):
            self.lost_for = self.lost_for + 1 if is_lost or (self.lost_for and not is_judged) else 0
            if is_lost and cycle > burn_in:
                self.lost_cycles += 1
                if self.lost_for >= LOST_CYCLES and self.diverged_at is None:
                    self.diverged_at = cycle + 1 - self.lost_for

    @property
    def means(self) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {name: total / self.counts[name] for name, total in self.sums.items()}

    def to_json(self) -> dict[str, Any]:
        lists = {key: {k: v.tolist() for k, v in getattr(self, key).items()} for key in ("sums", "counts")}
        return vars(self) | lists | {"histograms": self.histograms.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        arrays = {key: {k: np.array(v) for k, v in stored[key].items()} for key in ("sums", "counts")}
        fields: dict[str, Any] = stored | arrays | {"histograms": np.array(stored["histograms"])}
        return cls(**fields)
