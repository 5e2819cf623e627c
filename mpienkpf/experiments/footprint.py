"""An estimate of the memory that a cycled experiment needs, known before anything large is made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpienkpf.experiments.config import Config
from mpienkpf.models.protocol import BUILT_IN

# Measured with Lorenz-96: the ensemble, its copies for the scores, and the model's work.
_COPIES, _FREE_COPIES = 6, 2
_PER_OWN_SITE, _PER_SITE = 24, 16
_PER_OWN_OBSERVATION, _PER_OBSERVATION = 200, 50


@dataclass(frozen=True)
class Footprint:
    """``values`` counts the numbers held for each site. ``observed`` is the observations a site has."""

    rows: int
    row_length: int
    values: int
    observed: float = 0.0

    @classmethod
    def of(cls, config: Config) -> "Footprint":
        sites, observing = config.model.sites, config.observations
        values = config.model.layout.width * config.members * (_COPIES + _FREE_COPIES * config.free)
        observed = (observing.error is not None) / observing.stride ** len(sites.shape)
        return cls(sites.shape[0], sites.row_length, values, observed)

    @classmethod
    def least(cls, keys: Mapping[str, Any]) -> "Footprint":
        """From a config's unchecked keys, since a packaged model makes its grid as soon as it is checked."""
        model = keys.get("model")
        known = isinstance(model, Mapping) and model.get("name") in list(BUILT_IN)
        sites, members = keys["model"].get("sites") if known else None, keys.get("members")
        if isinstance(sites, int) and isinstance(members, int) and min(sites, members) > 0:
            return cls(sites, 1, members * _COPIES)
        return cls(1, 1, 0)

    def bytes(self, ranks: int) -> int:
        """Of the fullest rank."""
        own = 8 * self.values + _PER_OWN_SITE + _PER_OWN_OBSERVATION * self.observed
        everywhere = _PER_SITE + _PER_OBSERVATION * self.observed
        return math.ceil(self.row_length * (-(-self.rows // ranks) * own + self.rows * everywhere))
