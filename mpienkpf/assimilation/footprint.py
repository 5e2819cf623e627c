"""An estimate of the memory that one rank's analysis needs."""

import math

from mpienkpf.assimilation.plan import VALUES_AT_ONCE
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.state.domain import Partition

_PER_SITE = 100
_PER_OBSERVATION = 1000
_PER_OBSERVATION_AND_MEMBER = 40
_CELLS_PER_OBSERVATION = 8
# For each site of the whole set: any rank may have to locate an observation anywhere.
_TO_LOCATE = {
    "latlon": 0,
    "plane": 0,
    "line": 0,
    "curvilinear": 250,
    "faces": 250,
    "mesh": 400,
    "points": 900,
}
_WORKSPACE = 30 * 2**20


def state_bytes(partition: Partition, itemsize: int) -> int:
    """Of the analysed variables, and of the inputs as if they differed between the members."""
    pairs = zip(partition.domains, partition.schema.sets, strict=True)
    return (
        sum(len(own.turns) * (each.layout.width + each.inputs.width) for own, each in pairs)
        * partition.members
        * itemsize
    )


def working_bytes(partition: Partition, settings: Settings, observation_count: int, itemsize: int = 8) -> int:
    """Beyond the state. Takes the observations to be spread like the rows, with a halo of a quarter more."""
    main, setup, members = partition.domains[0], Setup.of(partition, settings), partition.members
    share = min(1.0, 1.25 * max(len(main.turns) / main.sites.count, 1 / (len(main.slabs.edges) - 1)))
    observations, held = int(share * observation_count), state_bytes(partition, itemsize)
    total = _WORKSPACE + observations * (_PER_OBSERVATION + _PER_OBSERVATION_AND_MEMBER * members)
    if settings.scheme.family == "block":
        total += (
            min(observations * _CELLS_PER_OBSERVATION * members * itemsize, held) * (8 + itemsize) // itemsize
        )
    for domain, layers in zip(partition.domains, setup.layers, strict=True):
        heights = 8 * len(layers.height) if setup.heights and setup.heights.fields else 0
        total += (
            len(domain.turns) * (_PER_SITE + heights) + _TO_LOCATE[domain.sites.kind] * domain.sites.count
        )
    piece = min(VALUES_AT_ONCE, max(math.prod(domain.shape[:2]) for domain in partition.domains))
    return total + piece * (32 + itemsize * members * bool(settings.rtpp))
