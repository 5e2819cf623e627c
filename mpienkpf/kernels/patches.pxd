# A patch is a few vectors of neighbouring sites. This finds the observations that act on it, and how much.
#
# One that misses some of the sites adds exact zeros there, so a site's bits do not depend on its company.

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from mpienkpf.kernels.blocks cimport Block
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.panels cimport ABREAST, Run
from mpienkpf.kernels.places cimport Places, new_places
from mpienkpf.kernels.taper cimport Reach, column_taper, gaspari_cohn, squared_distance, wrapped_taper
from mpienkpf.kernels.targets cimport Span
from mpienkpf.kernels.vectors cimport (
    append_four, if_less, lane_sum, less_mask, load, splat, store, vec, vmax, vmin, vsqrt, without_padding,
)



cdef struct Origin:
    long row
    long block


cdef struct Part:
    # Those of a block's observations that reach the patch.
    Run run
    Span span
    double block


cdef struct Patch:
    Reach reach
    double end  # no observation acts from this far
    bint resamples  # whether one acts even where its horizontal taper is zero
    long vectors
    Places sites  # the last one fills any spare lanes
    # The candidates, for all patches of a tile.
    Places listed
    Origin *origins
    # The observations in reach, block after block. Tapers are (vector of the patch, room).
    long room, part_count
    Places near
    int64_t *picks  # among the candidates
    int64_t *rows
    vec *horizontal
    Part *parts
    # For one group of columns: those that act, their whole tapers, and for each site the strongest of those
    # and the first block that has it.
    long run_count
    Run *runs
    double *acting  # the block of each run
    double *factors
    vec *tapers
    double *top
    double *best


cdef inline int prepare(Patch *patch, list keep, long observations, long blocks) except -1:
    """For at most so many. The first four fields must have been set."""
    cdef long room = (observations + ABREAST) | 1, sites = patch.vectors * ABREAST
    patch.sites, patch.listed = new_places(keep, sites), new_places(keep, room)
    patch.origins, patch.picks = <Origin *> scratch(keep, 2 * room), <int64_t *> scratch(keep, room + 4)
    patch.room, patch.near, patch.rows = room, new_places(keep, room), <int64_t *> scratch(keep, room)
    patch.horizontal, patch.tapers = <vec *> scratch(keep, room * sites), <vec *> scratch(keep, room * sites)
    patch.parts = <Part *> scratch(keep, (blocks + 1) * sizeof(Part) // 8)
    patch.runs = <Run *> scratch(keep, blocks * sizeof(Run) // 8)
    patch.acting, patch.factors = <double *> scratch(keep, blocks), <double *> scratch(keep, room)
    patch.top, patch.best = <double *> scratch(keep, sites), <double *> scratch(keep, sites)
    return 0


cdef inline Span _extent(const double *values, long count) noexcept nogil:
    cdef Span span = Span(values[0], values[0])
    cdef long i
    for i in range(1, count):
        span.low, span.high = min(span.low, values[i]), max(span.high, values[i])
    return span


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


cdef inline void list_block(
    Patch *patch, const Block *block, long number, long first_row, long stride, Span heights
) noexcept nogil:
    """Add to the candidates those of a block's observations that are at these heights."""
    cdef Places places = block.places, listed = patch.listed
    cdef long j, at = listed.count
    if block.span.high < heights.low or block.span.low > heights.high:
        return
    for j in range(places.count):
        listed.x[at], listed.y[at], listed.z[at] = places.x[j], places.y[j], places.z[j]
        listed.height[at], listed.variable[at] = places.height[j], places.variable[j]
        patch.origins[at] = Origin(first_row + j * stride, number)
        at += (heights.low < places.height[j]) & (places.height[j] < heights.high)
    patch.listed.count = at


cdef inline void gather(Patch *patch, const Block *blocks, Span heights) noexcept nogil:
    """Take the candidates that are at these heights and reach a site, with their distances."""
    cdef Reach reach = patch.reach
    cdef Places listed = patch.listed, near = patch.near, sites = patch.sites
    cdef double[3] there
    cdef double far = (patch.end + _ball(&sites, patch.vectors * ABREAST, there)) * (1 + 1e-6)
    cdef long at, j, v, count = 0, kept = 0, room = patch.room, vectors = patch.vectors
    cdef vec squared, least, limit = splat(patch.end * patch.end * (1 - 1e-12))
    cdef vec *distances = patch.horizontal
    cdef int64_t *rows = patch.rows
    cdef int64_t *picks = patch.picks
    cdef const Origin *origins = patch.origins
    for j in range(0, listed.count, 4):
        count = append_four(
            picks, count,
            less_mask(squared_distance(&reach, &listed, j, there), splat(far * far))
            & less_mask(splat(heights.low), load(listed.height + j))
            & less_mask(load(listed.height + j), splat(heights.high)),
            j,
        )
    for at in range(without_padding(picks, count, listed.count)):
        j, least = picks[at], limit
        there[0], there[1], there[2] = listed.x[j], listed.y[j], listed.z[j]
        for v in range(vectors):
            distances[v * room + kept] = squared = squared_distance(&reach, &sites, v * ABREAST, there)
            least = vmin(least, squared)
        near.x[kept], near.y[kept], rows[kept] = there[0], there[1], origins[j].row
        near.height[kept], near.variable[kept] = listed.height[j], listed.variable[j]
        picks[kept] = j
        kept += less_mask(least, limit) != 0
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


cdef inline void measure(Patch *patch, long v) noexcept nogil:
    """Turn the squared distances from one vector of sites into tapers."""
    cdef Reach reach = patch.reach
    cdef long j, count = patch.near.count
    cdef vec taper, limit = splat(patch.end * patch.end * (1 - 1e-12))
    cdef vec *tapers = patch.horizontal + v * patch.room
    if reach.wraps:
        for j in range(count):
            taper = wrapped_taper(
                &reach, load(patch.sites.x + v * ABREAST) - splat(patch.near.x[j]),
                load(patch.sites.y + v * ABREAST) - splat(patch.near.y[j]),
            )
            tapers[j] = if_less(tapers[j], limit, taper, splat(0))
        return
    for j in range(count + 4):  # the roots run ahead, so that the polynomials never wait for them
        if j >= 4:
            tapers[j - 4] = gaspari_cohn(tapers[j - 4])
        if j < count:
            tapers[j] = if_less(tapers[j], limit, vsqrt(tapers[j]) * splat(reach.scale), splat(2))


cdef inline vec _within(long count) noexcept nogil:
    """1 in so many of the first lanes, and 0 in the rest."""
    cdef double[ABREAST] numbers
    cdef long i
    for i in range(ABREAST):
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
        j += ABREAST
    return Run(run.start + <long> lane_sum(below), run.stop - <long> lane_sum(above), run.size)


cdef inline long weigh(Patch *patch, Span heights) noexcept nogil:
    """Fill `runs`, `tapers`, `top` and `best`, for the heights and variables that the sites have now."""
    cdef Reach reach = patch.reach
    cdef Places sites = patch.sites, near = patch.near
    cdef Span levels = _extent(sites.height, patch.vectors * ABREAST)
    cdef Span variables = _extent(sites.variable, patch.vectors * ABREAST)
    cdef bint alike = levels.low == levels.high and variables.low == variables.high
    cdef bint resamples = patch.resamples, apart = reach.variable_factor == 0
    cdef long at, j, v, start, stop, count = 0
    cdef vec factor, top, best, most
    cdef const Part *part
    cdef const vec *horizontal
    cdef vec *tapers
    cdef Run *runs = patch.runs
    heights = widened(&reach, heights)
    for at in range(patch.part_count):
        part = patch.parts + at
        if part.span.high < heights.low or part.span.low > heights.high:
            continue
        if apart and not variables.low <= near.variable[part.run.start] <= variables.high:
            continue
        runs[count], patch.acting[count] = _cut(part, near.height, heights), part.block
        count += runs[count].start < runs[count].stop
    for at in range(count if alike else 0):
        j = runs[at].start
        while j < runs[at].stop:
            store(patch.factors + j, column_taper(&reach, &near, j, levels.low, variables.low))
            j += ABREAST
    cdef const double *common = patch.factors
    for v in range(patch.vectors):
        store(patch.top + v * ABREAST, splat(0))
        store(patch.best + v * ABREAST, splat(0))
    for at in range(count):
        start, stop = runs[at].start, runs[at].stop
        for v in range(patch.vectors):
            horizontal, tapers = patch.horizontal + v * patch.room, patch.tapers + v * patch.room
            most = splat(0)
            for j in range(start, stop if alike and not resamples else 0):
                tapers[j] = factor = horizontal[j] * splat(common[j])
                most = vmax(most, factor)
            for j in range(start, 0 if alike and not resamples else stop):
                factor = column_taper(&reach, &sites, v * ABREAST, near.height[j], near.variable[j])
                tapers[j] = horizontal[j] * factor
                most = vmax(most, tapers[j])
                if resamples:
                    most = vmax(most, if_less(splat(0), factor, splat(1), splat(0)))
            top, best = load(patch.top + v * ABREAST), load(patch.best + v * ABREAST)
            store(patch.best + v * ABREAST, if_less(top, most, splat(patch.acting[at]), best))
            store(patch.top + v * ABREAST, vmax(top, most))
    patch.run_count = count
    return count


cdef inline void count_acting(const Patch *patch, double *counts, const Block *blocks) noexcept nogil:
    """For each site, how many tapers are not zero. Given the blocks, only the delicate ones count."""
    cdef long at, j, v
    cdef vec total
    for v in range(patch.vectors):
        total = splat(0)
        for at in range(patch.run_count):
            if blocks != NULL and not blocks[<long> patch.acting[at]].delicate:
                continue
            for j in range(patch.runs[at].start, patch.runs[at].stop):
                total = total + if_less(splat(0), patch.tapers[v * patch.room + j], splat(1), splat(0))
        store(counts + v * ABREAST, total)
