"""An estimate of the memory that one rank's analysis needs."""

import math

import numpy as np

from mpienkpf.assimilation.plan import VALUES_AT_ONCE
from mpienkpf.filters.block import CELLS_AT_ONCE
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.geometry.neighbours import PAIRS_AT_ONCE, Balls, count_within, touched
from mpienkpf.geometry.sites import CORNERS
from mpienkpf.kernels.dispatch import lanes
from mpienkpf.state.domain import Domain, Partition

_PER_SITE = 100
# For an observation whose home a rank is, one that it only needs, and one while the report is made.
_PER_HOME, _PER_LOCAL, _PER_REPORTED = 520, 170, 120
_CELLS_PER_OBSERVATION = 8
_PER_STAGE = 2000
_PER_PAIR = 80
# For an observation in a window: in each Finder, and in each lane of a Gram.
_PER_CANDIDATE, _PER_BUNDLED = 350, 48
_SAMPLE = 512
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
_PER_COPY = 220
_WORKSPACE = 4 * 2**20 + _PER_PAIR * PAIRS_AT_ONCE


def state_bytes(partition: Partition, itemsize: int) -> int:
    return partition.values_at(len(domain.turns) for domain in partition.domains) * itemsize


def row_bytes(partition: Partition, itemsize: int) -> int:
    """Of the least that can be read at once."""
    return partition.values_at(domain.sites.row_length for domain in partition.domains) * itemsize


def reordered_bytes(partition: Partition, itemsize: int) -> int:
    """Where slabs follow a curve, one variable at a time is held in the order of the files too."""
    cells = (
        len(domain.turns) * math.prod(variable.shape)
        for domain, each in zip(partition.domains, partition.schema.sets, strict=True)
        if domain.sites.order is not None
        for variable in (*each.layout.variables, *each.inputs.variables)
    )
    return max(cells, default=0) * partition.members * itemsize


def excerpt_bytes(
    partition: Partition, settings: Settings, observations: int, columns: int, itemsize: int
) -> int:
    """What is kept of a streamed ensemble. At so many ``columns`` H reads all levels."""
    schema, share = partition.schema, _home_share(partition)
    expressions = (*schema.derived.values(), *(each.expression for each in schema.verticals))
    names = {name for each in expressions for name in each.names} | {*schema.names * bool(schema.verticals)}
    sizes = {name: math.prod(own.shape) for name, (_, own) in schema.variables.items() if name in names}
    whole = state_bytes(partition, 1) // partition.members
    cells = min(
        whole, share * (observations * _CELLS_PER_OBSERVATION + columns * CORNERS * sum(sizes.values()))
    )
    heights = Setup.of(partition, settings).heights
    means = (
        8 * len(heights.main.values) * len(partition.domains[0].turns) if heights and heights.fields else 0
    )
    return int(cells * (8 + partition.members * itemsize)) + whole * bool(schema.masks) + means


def working_bytes(
    partition: Partition, settings: Settings, observation_count: int, itemsize: int = 8, piece: int = 0
) -> int:
    """Beyond the state, or the excerpt of one that is streamed in pieces of so many bytes.

    It takes the observations to be spread like the sites.
    """
    main, setup, members = partition.domains[0], Setup.of(partition, settings), partition.members
    local, family = observation_count and int(_local_share(setup) * observation_count), settings.scheme.family
    home = int(_home_share(partition) * observation_count)
    kept = home * (_PER_HOME + 8 * members) + local * (_PER_LOCAL + _per_member(setup) * members)
    solving = 0
    if family == "block":
        solving, stages = _for_blocks(setup, home, itemsize)
        kept += stages
    elif family == "sitewise":
        kept += _for_windows(setup, int(_window_share(setup, main) * observation_count))
    else:  # one block, and its eigenvectors
        kept += 32 * (local if settings.tapered else min(local, members)) ** 2
    for domain, layers in zip(partition.domains, setup.layers, strict=True):
        heights = 8 * len(layers.height) if setup.heights and setup.heights.fields else 0
        kept += len(domain.turns) * (_PER_SITE + heights) + _TO_LOCATE[domain.sites.kind] * domain.sites.count
    run = min(VALUES_AT_ONCE, max(math.prod(domain.shape[:2]) for domain in partition.domains))
    run = min(run, piece // (itemsize * members) or run)
    applying = 2 * piece + run * (32 + itemsize * members * bool(settings.rtpp))
    applying += min(_WORKSPACE, piece // 2 or _WORKSPACE)  # A small piece has few neighbours.
    return kept + max(_WORKSPACE + solving, applying, home * (_PER_REPORTED + 8 * members))


def _per_member(setup: Setup) -> int:
    """For a local observation. Blocks keep two rows, and two more for variables with bounds."""
    if setup.settings.scheme.family != "block":
        return 24
    return 32 if setup.guard and len(setup.guard.bounded) else 16


def _for_blocks(setup: Setup, observations: int, itemsize: int) -> tuple[int, int]:
    """For the copies of the cells that H needs in a batch of stages; and for all stages."""
    cells, stages = observations * _CELLS_PER_OBSERVATION, 3**setup.reach.space.ndim
    if setup.settings.block_size is not None:
        across = 2 + 2 * setup.along_surface("radius") / setup.along_surface("block_size")
        stages = int(min(observations, min(across, observations) ** setup.reach.space.ndim))
    batch = min(cells, max(CELLS_AT_ONCE, cells // max(stages, 1)))
    return batch * (_PER_COPY + itemsize * setup.partition.members), stages * _PER_STAGE


def _for_windows(setup: Setup, window: int) -> int:
    """A window's lists and anomalies, its matrices among observations and among members, and the probes."""
    settings, members = setup.settings, setup.partition.members
    kept = min(window, settings.window_cap or window)
    rows = {"letkf": 0, "lpf": 0, "hybrid": min(kept, members)}.get(settings.method, kept)
    among_members = {"letkf": 4 * kept, "hybrid": members * (kept > members)}.get(settings.method, 0)
    width = max(domain.layout.width for domain in setup.partition.domains)
    per_member = 40 * rows + 75 * min(members, among_members) + 25 * min(members, width)
    per_lane = _PER_BUNDLED * window + 10 * rows**2 + members * per_member
    finders = 2 if settings.inflation == "adaptive" else 1
    return finders * _PER_CANDIDATE * window + 40 * kept * members + lanes() * per_lane


def _home_share(partition: Partition) -> float:
    main = partition.domains[0]
    return max(len(main.turns) / main.sites.count, 1 / (len(main.slabs.edges) - 1))


def _local_share(setup: Setup) -> float:
    """Of the observations that this rank holds: its own and a tenth more, or all within the radius."""
    main, settings, share = setup.partition.domains[0], setup.settings, 1.1 * _home_share(setup.partition)
    if share >= 1 or settings.radius is None:
        return 1.0 if settings.tapered else min(share, 1.0)
    own, every = _sample(main, main.turns), _sample(main, range(main.sites.count))
    reached = touched(setup.reach.space, Balls.at(own), every, setup.reach.radius)
    return max(share, reached.sum() / max(len(every), 1))


def _window_share(setup: Setup, domain: Domain) -> float:
    """Of the sites that lie within the radius of one."""
    points = _sample(domain, range(domain.sites.count))
    if not len(points):
        return 0.0
    counts = count_within(setup.reach.space, points, points, setup.reach.radius)
    return (counts.mean() - 1) / max(len(points) - 1, 1)


def _sample(domain: Domain, turns: range) -> np.ndarray:
    """The points of some sites, at uneven steps so that they do not line up in one column."""
    steps = np.arange(_SAMPLE if turns else 0) ** 2 * (5**0.5 - 1) / 2 % 1
    points = domain.sites.points(domain.sites.ids(turns.start + np.unique((steps * len(turns)).astype(int))))
    return points[np.isfinite(points).all(axis=1)]
