# A patch is a few vectors of neighbouring sites. This finds the observations that act on it, and how much.
#
# One that misses some of the sites adds exact zeros there, so a site's bits do not depend on its company.

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from mpienkpf.kernels.blocks cimport Block
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.lanes cimport LANES, lanes_less, spread, wide, wide_min
from mpienkpf.kernels.panels cimport DOUBLE, Precision, Run, Weighing, squared_distances
from mpienkpf.kernels.places cimport Places, new_places
from mpienkpf.kernels.taper cimport Columns, Reach, squared_distance, wrapped_taper
from mpienkpf.kernels.targets cimport Span
from mpienkpf.kernels.vectors cimport (
    append_four, if_less, lane_max, lane_sum, less_mask, load, splat, store, vec, vmax, vmin, without_padding,
)


cdef struct Origin:
    long row
    long block


cdef struct Part:
    # Those of a block's observations that reach the patch.
    Run run
    Span span
    long block


cdef struct Patch:
    Reach reach
    double end  # no observation acts from this far
    long vectors  # of doubles
    Places sites  # the last one fills any spare lanes
    # The candidates, for all patches of a tile.
    Places listed
    Origin *origins
    # The observations in reach, block after block. Tapers are (vector of the patch, room).
    long room, part_count
    Places near
    int64_t *picks  # among the candidates
    int64_t *rows
    wide *horizontal  # squared distances, until they are measured in double precision
    wide *narrow_horizontal
    Part *parts
    # For one group of columns: those that act, and the block of each run.
    Weighing weighing
    int64_t *acting


cdef inline int prepare(Patch *patch, list keep, long observations, long blocks, bint resamples) except -1:
    """For at most so many. The first three fields must have been set."""
    cdef long room = (observations + 2 * LANES) | 1, sites = patch.vectors * LANES
    patch.sites, patch.listed = new_places(keep, sites), new_places(keep, room)
    patch.origins, patch.picks = <Origin *> scratch(keep, 2 * room), <int64_t *> scratch(keep, room + 4)
    patch.room, patch.near, patch.rows = room, new_places(keep, room), <int64_t *> scratch(keep, room)
    patch.horizontal = <wide *> scratch(keep, room * sites)
    patch.narrow_horizontal = <wide *> scratch(keep, room * sites // 2)
    patch.parts = <Part *> scratch(keep, (blocks + 1) * sizeof(Part) // 8)
    patch.acting = <int64_t *> scratch(keep, blocks)
    cdef Weighing *own = &patch.weighing
    own.vertical_scale, own.variable_factor = patch.reach.vertical_scale, patch.reach.variable_factor
    own.resamples, own.room, own.runs = resamples, room, <Run *> scratch(keep, blocks * sizeof(Run) // 8)
    own.sites = Columns(patch.sites.height, patch.sites.variable)
    own.near = Columns(patch.near.height, patch.near.variable)
    own.factors, own.tapers = scratch(keep, room), scratch(keep, room * sites)
    own.top, own.best = <double *> scratch(keep, sites), <double *> scratch(keep, sites)
    return 0


cdef inline Span _extent(const double *values, long count) noexcept nogil:
    """Of a multiple of four numbers."""
    cdef vec low = load(values), high = low
    cdef long i
    for i in range(4, count, 4):
        low, high = vmin(low, load(values + i)), vmax(high, load(values + i))
    return Span(-lane_max(-low), lane_max(high))


cdef inline Span widened(const Reach *reach, Span heights) noexcept nogil:
    """To hold, well inside, all heights from which an observation may act on these."""
    if reach.vertical_scale == 0:
        return Span(-1e300, 1e300)
    cdef double margin = 2.000001 / reach.vertical_scale
    return Span(
        heights.low - margin - 1e-15 * abs(heights.low), heights.high + margin + 1e-15 * abs(heights.high)
    )


cdef inline double _ball(const Places *sites, long count, double *centre) noexcept nogil:
    """The radius of one that holds them."""
    cdef Span x = _extent(sites.x, count), y = _extent(sites.y, count), z = _extent(sites.z, count)
    centre[0], centre[1], centre[2] = (x.low + x.high) / 2, (y.low + y.high) / 2, (z.low + z.high) / 2
    return sqrt(_square(x.high - x.low) + _square(y.high - y.low) + _square(z.high - z.low)) / 2


cdef inline double _square(double number) noexcept nogil:
    return number * number


cdef inline long _choose(
    Patch *patch, Places places, const double *centre, double radius, Span heights
) noexcept nogil:
    """Pick those that are at these heights, and may reach a ball."""
    cdef Reach reach = patch.reach
    cdef double rounding = 1e-15 * (abs(centre[0]) + abs(centre[1]) + abs(centre[2]))
    cdef double far = (patch.end + radius) * (1 + 1e-6) + rounding
    cdef double[3] point = [centre[0], centre[1], centre[2]]
    cdef int64_t *picks = patch.picks
    cdef long j, count = 0
    for j in range(0, places.count, 4):
        count = append_four(
            picks, count,
            less_mask(squared_distance(&reach, &places, j, point), splat(far * far))
            & less_mask(splat(heights.low), load(places.height + j))
            & less_mask(load(places.height + j), splat(heights.high)),
            j,
        )
    return without_padding(picks, count, places.count)


cdef inline void list_block(
    Patch *patch, const Block *block, Origin first, long stride, const double *centre, double radius,
    Span heights,
) noexcept nogil:
    """Add to the candidates those of a block's observations that may reach a tile."""
    cdef Places places = block.places, listed = patch.listed
    cdef long pick, j, at = listed.count
    if block.span.high < heights.low or block.span.low > heights.high:
        return
    for pick in range(_choose(patch, places, centre, radius, heights)):
        j = patch.picks[pick]
        listed.x[at], listed.y[at], listed.z[at] = places.x[j], places.y[j], places.z[j]
        listed.height[at], listed.variable[at] = places.height[j], places.variable[j]
        patch.origins[at] = Origin(first.row + j * stride, first.block)
        at += 1
    patch.listed.count = at


cdef inline void gather(Patch *patch, const Block *blocks, Span heights) noexcept nogil:
    """Take the candidates that are at these heights and reach a site, with their distances."""
    cdef Reach reach = patch.reach
    cdef Places listed = patch.listed, near = patch.near, sites = patch.sites
    cdef double[3] centre, there
    cdef double radius = _ball(&sites, patch.vectors * LANES, centre)
    cdef long at, j, v, kept = 0, room = patch.room, vectors = patch.vectors
    cdef wide squared, least, limit = spread(patch.end * patch.end * (1 - 1e-12))
    cdef wide *distances = patch.horizontal
    cdef int64_t *rows = patch.rows
    cdef int64_t *picks = patch.picks
    cdef const Origin *origins = patch.origins
    for at in range(_choose(patch, listed, centre, radius, heights)):
        j, least = picks[at], limit
        there[0], there[1], there[2] = listed.x[j], listed.y[j], listed.z[j]
        for v in range(vectors):
            distances[v * room + kept] = squared = squared_distances(
                reach.period, sites.x + v * LANES, sites.y + v * LANES, sites.z + v * LANES, there
            )
            least = wide_min(least, squared)
        near.x[kept], near.y[kept], rows[kept] = there[0], there[1], origins[j].row
        near.height[kept], near.variable[kept] = listed.height[j], listed.variable[j]
        picks[kept] = j
        kept += lanes_less(least, limit) != 0
    patch.near.count = kept
    _cut_into_parts(patch, blocks)


cdef inline void _cut_into_parts(Patch *patch, const Block *blocks) noexcept nogil:
    cdef long j, at, block, stop = patch.near.count, count = 0, before = -1
    cdef Part *parts = patch.parts
    cdef const double *heights = patch.near.height
    for j in range(stop):
        parts[count].run.start, block = j, patch.origins[patch.picks[j]].block
        count, before = count + (block != before), block
    for at in range(count - 1, -1, -1):
        j = parts[at].run.start
        block = patch.origins[patch.picks[j]].block
        parts[at] = Part(Run(j, stop, blocks[block].places.count), Span(heights[j], heights[stop - 1]), block)
        stop = j
    patch.part_count = count


cdef inline void measure(Patch *patch, const Precision *precision, long site) noexcept:
    """The horizontal tapers of the vector that starts at this site. Double precision must come last."""
    cdef Reach reach = patch.reach
    cdef long j, v, room = patch.room, count = patch.near.count
    cdef double limit = patch.end * patch.end * (1 - 1e-12)
    cdef wide *squares = patch.horizontal + site // LANES * room
    cdef wide *tapers = _horizontal(patch, precision) + site // precision.abreast * room
    if not reach.wraps:
        precision.fade(squares, room, count, limit, reach.scale, tapers)
        return
    cdef wide *wrapped = <wide *> patch.weighing.tapers
    cdef long at
    for v in range(0, precision.abreast, 4):
        for j in range(count):
            at = (v // LANES * room + j) * LANES + v % LANES
            store(<double *> wrapped + at, if_less(load(<double *> squares + at), splat(limit), wrapped_taper(
                &reach, load(patch.sites.x + site + v) - splat(patch.near.x[j]),
                load(patch.sites.y + site + v) - splat(patch.near.y[j]),
            ), splat(0)))
    precision.adopt(wrapped, room, count, tapers)


cdef inline wide *_horizontal(const Patch *patch, const Precision *precision) noexcept nogil:
    return patch.horizontal if precision == &DOUBLE else patch.narrow_horizontal


cdef inline vec _within(long count) noexcept nogil:
    """1 in so many of the first lanes, and 0 in the rest."""
    cdef double[4] numbers
    cdef long i
    for i in range(4):
        numbers[i] = i
    return if_less(load(numbers), splat(count), splat(1), splat(0))


cdef inline Run _cut(const Part *part, const double *heights, Span span) noexcept nogil:
    """To those of its observations that lie in the span."""
    cdef vec below = splat(0), above = splat(0), one
    cdef Run run = part.run
    cdef long j = run.start
    if part.span.low > span.low and part.span.high < span.high:
        return run
    while j < run.stop:
        one = _within(run.stop - j)
        below = below + if_less(load(heights + j), splat(span.low), one, splat(0))
        above = above + if_less(splat(span.high), load(heights + j), one, splat(0))
        j += 4
    return Run(run.start + <long> lane_sum(below), run.stop - <long> lane_sum(above), run.size)


cdef inline long find_runs(Patch *patch, Span heights) noexcept nogil:
    """Those that may act at these heights, on the variables that the sites have now."""
    cdef long at, count = 0, sites = patch.vectors * LANES
    cdef Span levels = _extent(patch.sites.height, sites), variables = _extent(patch.sites.variable, sites)
    cdef bint apart = patch.reach.variable_factor == 0
    cdef const Part *part
    cdef Run *runs = patch.weighing.runs
    heights = widened(&patch.reach, heights)
    for at in range(patch.part_count):
        part = patch.parts + at
        if part.span.high < heights.low or part.span.low > heights.high:
            continue
        if apart and not variables.low <= patch.near.variable[part.run.start] <= variables.high:
            continue
        runs[count], patch.acting[count] = _cut(part, patch.near.height, heights), part.block
        count += runs[count].start < runs[count].stop
    patch.weighing.alike = levels.low == levels.high and variables.low == variables.high
    patch.weighing.site_count, patch.weighing.run_count = sites, count
    return count


cdef inline void weigh(Patch *patch, const Precision *precision) noexcept:
    precision.weigh(&patch.weighing, _horizontal(patch, precision))


cdef inline void count_acting(
    const Patch *patch, const Precision *precision, double *counts, const Block *blocks
) noexcept:
    """For each site, how many tapers are not zero. Given the blocks, only the delicate ones count."""
    cdef long at
    for at in range(patch.weighing.site_count):
        counts[at] = 0
    for at in range(patch.weighing.run_count):
        if blocks == NULL or blocks[patch.acting[at]].delicate:
            precision.count_acting(&patch.weighing, patch.weighing.runs + at, counts)
