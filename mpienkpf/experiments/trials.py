"""What a sweep runs for each case and seed: here, a cycled experiment on one rank."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.experiments.config import parse_config
from mpienkpf.experiments.cycling import Experiment, run_in_memory
from mpienkpf.experiments.footprint import Footprint
from mpienkpf.experiments.scores import WEIGHTS, score_names
from mpienkpf.parallel.ranks import Ranks

# Each of these is also given as a share of the free ensemble's, where there is one.
_RELATIVE = ("rmse", "mse", "crps", "forecast_rmse", "forecast_mse", "forecast_crps")


@dataclass(frozen=True)
class Description:
    """A case, checked. ``settings`` has all that decides its results but the seed; ``cost`` is relative."""

    settings: dict[str, Any]
    units: dict[str, str]  # by variable
    scores: list[str]
    cost: float
    given: frozenset[str] = frozenset()
    inputs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Result:
    """``scores`` has a number for each variable, or one for all. A cycle of 0 stands for never."""

    scores: dict[str, Any]
    diverged_at: int = 0
    blew_up_at: int = 0


class Trial(Protocol):
    def describe(self, keys: Mapping[str, Any]) -> Description:
        """Raise InputError for whatever is wrong with the case."""

    def run(self, keys: Mapping[str, Any], seed: int, stop: Callable[[], bool]) -> Result | None:
        """None if it was stopped."""


@dataclass(frozen=True)
class Cycled:
    """``folder`` is where the config's paths start. ``admit`` refuses a case that is too large."""

    folder: Path
    admit: Callable[[Footprint], None] = lambda footprint: None
    _checksums: dict[str, str] = field(default_factory=dict)

    def describe(self, keys: Mapping[str, Any]) -> Description:
        self.admit(Footprint.least(keys))
        config = parse_config(keys, self.folder)
        self.admit(Footprint.of(config))
        experiment, model = Experiment(config, Ranks()), config.model
        unused = ["seed", "save_every", "checkpoint_every", *{"filter.seed"} - config.given]
        settings = {key: value for key, value in config.described().items() if key not in unused}
        files = {"initial": config.initial, "observations.file": config.observations.file}
        for key, names in files.items():
            if names:
                settings[f"checksum of {key}"] = " ".join(map(self._checksum, config.paths(names)))
        scores = score_names(config.has_truth, config.free)
        scores += [name.replace("rmse", "mse") for name in scores if name.endswith("rmse")]
        scores += [*WEIGHTS, *(f"relative_{name}" for name in _RELATIVE if config.free)]
        return Description(
            settings,
            {name: model.units.get(name, "") for name in model.layout.names},
            scores,
            config.cycles * config.passes * config.members * math.prod(model.sites.shape),
            config.given,
            config.paths(config.initial + config.observations.file),
            experiment.source.warnings,
        )

    def run(self, keys: Mapping[str, Any], seed: int, stop: Callable[[], bool]) -> Result | None:
        config = parse_config({**keys, "seed": seed}, self.folder)
        outcome = run_in_memory(config, stop=stop)
        if outcome.stopped:
            return None
        means = dict(outcome.means)
        for name in _RELATIVE if config.free else ():
            with np.errstate(invalid="ignore", divide="ignore"):
                means[f"relative_{name}"] = means[name] / means["free_" + name.removeprefix("forecast_")]
        scores = {name: np.asarray(mean).tolist() for name, mean in means.items()}
        return Result(scores, outcome.diverged_at or 0, outcome.blew_up_at or 0)

    def _checksum(self, path: str) -> str:
        if path not in self._checksums:
            total = 0
            try:
                with open(path, "rb") as file:
                    while block := file.read(2**22):
                        total = zlib.crc32(block, total)
            except OSError as problem:
                raise InputError(f"Cannot read {path}: {problem.strerror}.") from None
            self._checksums[path] = f"{total:08x}"
        return self._checksums[path]
