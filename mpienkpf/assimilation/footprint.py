"""An estimate of the memory that one rank's analysis needs beyond the ensemble itself."""

import math

from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.state.domain import Domain

_PER_SITE = 150
_PER_LAYER = 24
_PER_OBSERVATION = 700
_PER_OBSERVATION_AND_MEMBER = 40
_PER_CURVILINEAR_CELL = 250  # of the whole grid: any rank may have to locate an observation anywhere
_WORKSPACE = 30 * 2**20


def working_bytes(domain: Domain, settings: Settings, observation_count: int, itemsize: int = 8) -> int:
    """Takes the observations to be spread like the rows, with a halo of a quarter more."""
    sites, width, members = domain.shape
    share = min(1.0, 1.25 * max(sites / math.prod(domain.grid.shape), 1 / (len(domain.slabs.edges) - 1)))
    total = _WORKSPACE + sites * (_PER_SITE + _PER_LAYER * len(Setup.of(domain, settings).layers.height))
    total += int(share * observation_count) * (_PER_OBSERVATION + _PER_OBSERVATION_AND_MEMBER * members)
    if domain.grid._coords[0].ndim == 2:
        total += _PER_CURVILINEAR_CELL * math.prod(domain.grid.shape)
    if settings.rtps:
        total += 16 * sites * width
    if settings.rtpp:
        total += itemsize * sites * width * members
    return total
