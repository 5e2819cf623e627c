# A patch is a few vectors of neighbouring sites. This finds the observations that act on it, and how much.
#
# One that misses some of the sites adds exact zeros there, so a site's bits do not depend on its company.

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from mpienkpf.kernels.blocks cimport Block
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.panels cimport ABREAST, Run
from mpienkpf.kernels.places cimport Places, new_places
from mpienkpf.kernels.taper cimport Reach, column_taper, gaspari_cohn, squared_distance, wrapped_taper
from mpienkpf.kernels.targets cimport Span
from mpienkpf.kernels.vectors cimport (
    append_bits, if_less, lane, lane_sum, less_mask, load, splat, store, vec, vmax, vmin, vsqrt,
)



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
    Places centre  # in every lane
    double radius
    # The observations in reach, block after block. Tapers are (vector of the patch, room).
    long room, part_count
    Places near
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
    patch.sites, patch.centre = new_places(keep, sites), new_places(keep, ABREAST)
    patch.room, patch.near, patch.rows = room, new_places(keep, room), <int64_t *> scratch(keep, room)
    patch.horizontal, patch.tapers = <vec *> scratch(keep, room * sites), <vec *> scratch(keep, room * sites)
    patch.parts = <Part *> scratch(keep, blocks * sizeof(Part) // 8)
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


cdef inline void settle(Patch *patch) noexcept nogil:
    """Begin anew, once the sites' positions are filled in."""
    cdef long count = patch.vectors * ABREAST
    cdef Span x = _extent(patch.sites.x, count), y = _extent(patch.sites.y, count)
    cdef Span z = _extent(patch.sites.z, count)
    store(patch.centre.x, splat((x.low + x.high) / 2))
    store(patch.centre.y, splat((y.low + y.high) / 2))
    store(patch.centre.z, splat((z.low + z.high) / 2))
    patch.radius = sqrt(_square(x.high - x.low) + _square(y.high - y.low) + _square(z.high - z.low)) / 2
    patch.near.count = patch.part_count = 0


cdef inline double _square(double number) noexcept nogil:
    return number * number


cdef inline void gather(
    Patch *patch, const Block *block, long number, long first_row, long stride, Span heights
) noexcept nogil:
    """Take a block's observations that are at these heights and reach a site, with their distances."""
    cdef double far = (patch.end + patch.radius) * (1 + 1e-6)
    if block.span.high < heights.low or block.span.low > heights.high:
        return
    if lane(squared_distance(&patch.reach, &patch.centre, 0, block.centre), 0) > _square(far + block.radius):
        return
    cdef Reach reach = patch.reach
    cdef Places places = block.places, near = patch.near, sites = patch.sites
    cdef double[3] there, centre = [patch.centre.x[0], patch.centre.y[0], patch.centre.z[0]]
    cdef int64_t[64] picks
    cdef long chunk, at, j, v, kept = near.count, room = patch.room, vectors = patch.vectors
    cdef vec squared, least, limit = splat(patch.end * patch.end * (1 - 1e-12))
    cdef vec *distances = patch.horizontal
    cdef int64_t *rows = patch.rows
    cdef uint64_t mask
    for chunk in range(0, places.count, 64):
        mask, j = 0, chunk
        while j < min(chunk + 64, places.count):
            mask |= (
                less_mask(squared_distance(&reach, &places, j, centre), splat(far * far))
                & less_mask(splat(heights.low), load(places.height + j))
                & less_mask(load(places.height + j), splat(heights.high))
            ) << (j - chunk)
            j += ABREAST
        mask &= ~(<uint64_t> 0) >> max(chunk + 64 - places.count, 0)
        for at in range(append_bits(picks, 0, mask, chunk)):
            j, least = picks[at], limit
            there[0], there[1], there[2] = places.x[j], places.y[j], places.z[j]
            for v in range(vectors):
                distances[v * room + kept] = squared = squared_distance(&reach, &sites, v * ABREAST, there)
                least = vmin(least, squared)
            near.x[kept], near.y[kept], rows[kept] = there[0], there[1], first_row + j * stride
            near.height[kept], near.variable[kept] = places.height[j], places.variable[j]
            kept += less_mask(least, limit) != 0
    if kept > near.count:
        patch.parts[patch.part_count] = Part(
            Run(near.count, kept, places.count), Span(near.height[near.count], near.height[kept - 1]), number
        )
        patch.near.count, patch.part_count = kept, patch.part_count + 1


cdef inline void measure(Patch *patch) noexcept nogil:
    """Turn the squared distances into tapers."""
    cdef Reach reach = patch.reach
    cdef long j, v, count = patch.near.count
    cdef vec taper, limit = splat(patch.end * patch.end * (1 - 1e-12))
    cdef vec *tapers
    for v in range(patch.vectors):
        tapers = patch.horizontal + v * patch.room
        if reach.wraps:
            for j in range(count):
                taper = wrapped_taper(
                    &reach, load(patch.sites.x + v * ABREAST) - splat(patch.near.x[j]),
                    load(patch.sites.y + v * ABREAST) - splat(patch.near.y[j]),
                )
                tapers[j] = if_less(tapers[j], limit, taper, splat(0))
            continue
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
        horizontal, tapers = patch.horizontal + v * patch.room, patch.tapers + v * patch.room
        top = best = splat(0)
        for at in range(count):
            most, start, stop = splat(0), runs[at].start, runs[at].stop
            for j in range(start, stop if alike and not resamples else 0):
                tapers[j] = factor = horizontal[j] * splat(common[j])
                most = vmax(most, factor)
            for j in range(start, 0 if alike and not resamples else stop):
                factor = column_taper(&reach, &sites, v * ABREAST, near.height[j], near.variable[j])
                tapers[j] = horizontal[j] * factor
                most = vmax(most, tapers[j])
                if resamples:
                    most = vmax(most, if_less(splat(0), factor, splat(1), splat(0)))
            best, top = if_less(top, most, splat(patch.acting[at]), best), vmax(top, most)
        store(patch.top + v * ABREAST, top)
        store(patch.best + v * ABREAST, best)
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
