"""Solves blocks of observations, keeps what each did, and replays that on any sites in reach.

The block filter has many small blocks. A global filter has one, and resamples the sites themselves.
"""

cimport cython
from libc.math cimport isfinite, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport Left, Right, product_of_four, tapered_dots
from mpienkpf.kernels.buffers cimport doubles, integers, scratch
from mpienkpf.kernels.ensemble cimport (
    Ensemble, add_to_cell, ensemble, read_cell, read_differences, write_cell,
)
from mpienkpf.kernels.gain cimport Gain
from mpienkpf.kernels.guard cimport is_bounded
from mpienkpf.kernels.places cimport Place, Places, append_place, close_places, places_in, places_of
from mpienkpf.kernels.taper cimport Reach, column_taper, gaspari_cohn, squared_distance, wrapped_taper
from mpienkpf.kernels.targets cimport Layers, Span, Targets, height_of, longest_run, span_of, targets_of
from mpienkpf.kernels.vectors cimport (
    append_bits, four, if_less, lane, lane_max, less_mask, load, padded, splat, store, vec, vmax, vsqrt,
)
from mpienkpf.kernels.weights cimport advance

# At exactly the radius, round-off leaves a taper of about 1e-60. Such a site has not been acted on.
cdef double FAINT = 1e-40


cdef struct Block:
    Places places
    Span span
    double centre[3]
    double limit  # the square of the distance from the centre, beyond which no site is reached
    bint solved
    double gamma
    double ess
    const double *anomalies  # (observation, padded k)
    const double *gain  # the same shape
    double *root_gain  # the same again, for bounded variables
    long *parent


@cython.final
cdef class Blocks:
    """Block b has the rows of `places` from first[b] up to first[b + 1], and lies within balls[b]."""

    cdef list keep
    cdef object record
    cdef Gain gain
    cdef Block *blocks
    cdef const int64_t *first
    cdef double *draws
    cdef double offset, end
    cdef long count, k, kp, width
    cdef bint resamples
    cdef readonly long failures  # blocks without a solution, since `begin`

    def __init__(self, reach, first, places, balls, long members, gamma, ess, bint whole, guard=None):
        cdef long number, at, count = len(first) - 1
        cdef const Place *place = places_of(places)
        self.keep, self.first = [first], integers(first)
        self.k, self.kp, self.resamples = members, padded(members), whole and gamma != 1
        self.count, self.width = count, padded(longest_run(self.first, count))
        self.gain = Gain(reach, self.width, members, gamma, ess, not whole, guard)
        self.end = 1e150 if self.resamples or self.gain.reach.scale == 0 else 2 / self.gain.reach.scale
        self.blocks = <Block *> scratch(self.keep, count * sizeof(Block) // 8)
        cdef Place *room = <Place *> scratch(self.keep, (len(places) + 3 * count) * (sizeof(Place) // 8))
        cdef long *parents = <long *> scratch(self.keep, count * members * self.resamples)
        cdef long root_row = self.kp if self.gain.guard.count else 0
        cdef double *root_gains = <double *> scratch(self.keep, len(places) * root_row)
        cdef const double *centres = doubles(balls.centres)
        cdef const double *radii = doubles(balls.radii)
        cdef Block *block
        for number in range(count):
            block, at = self.blocks + number, padded(self.first[number + 1] - self.first[number])
            block.places = places_in(<double *> room, at)
            room, block.span = room + at, Span(1e300, -1e300)
            for at in range(self.first[number], self.first[number + 1]):
                append_place(&block.places, place + at)
                block.span.low = min(block.span.low, place[at].height)
                block.span.high = max(block.span.high, place[at].height)
            close_places(&block.places)
            memcpy(block.centre, centres + 3 * number, 24)
            block.limit = (self.end + radii[number]) * (self.end + radii[number]) * (1 + 1e-6)
            block.root_gain = root_gains + self.first[number] * root_row
            block.parent = parents + number * members * self.resamples

    def begin(self, noise, double offset, double strongest=-1):
        """Start an analysis. What a block does will replace its noise, (observation, 2, padded k).

        If the observations have been rotated, `strongest` is the largest element that S had before.
        """
        self.gain.strongest, self.failures = strongest, 0
        self.record, self.draws, self.offset = noise, doubles(noise), offset
        cdef long number
        for number in range(self.count):  # they point into the last analysis's record
            self.blocks[number].solved = False

    def solve(self, long start, long stop, anomalies, innovations):
        """The blocks from start up to stop, from the anomalies and innovations of their observations."""
        cdef long number, at, size, before = self.first[start]
        cdef const double *rows = doubles(anomalies)
        cdef const double *departures = doubles(innovations)
        cdef double *record
        cdef Block *block
        for number in range(start, stop):
            block, at = self.blocks + number, self.first[number]
            record, size = self.draws + 2 * at * self.kp, block.places.count * self.kp
            block.solved = self.gain.solve(
                &block.places, rows + (at - before) * self.kp, departures + at - before, record, self.offset
            )
            block.gamma, block.ess = self.gain.gamma, self.gain.ess
            self.failures += not (block.solved and isfinite(block.ess))
            block.anomalies = <double *> memcpy(record, rows + (at - before) * self.kp, 8 * size)
            block.gain = <double *> memcpy(record + size, self.gain.gain, 8 * size)
            memcpy(block.root_gain, self.gain.root_gain, 8 * size if self.gain.guard.count else 0)
            memcpy(block.parent, self.gain.parent, sizeof(long) * self.k * self.resamples)


@cython.final
cdef class BlockReplay:
    """Updates some targets by the blocks that `near` lists for each tile, in that order.

    Sites are updated four at a time, by the observations that reach any of the four. The others would add
    exact zeros, so a site's bits do not depend on its company.
    """

    cdef list keep
    cdef Blocks blocks
    cdef Reach reach
    cdef Targets targets
    cdef Ensemble state
    cdef const Block *block
    cdef long k, kp
    cdef bint alike  # whether all sites have the same heights and variables
    cdef long[4] sites
    cdef Span *spans
    cdef long *groups
    cdef double *vertical
    cdef int64_t *near
    cdef vec *horizontal
    cdef int64_t *active
    cdef vec *tapers
    cdef vec *covariances
    cdef double *rows
    cdef double *strongest
    cdef double *gamma
    cdef double *ess

    def __init__(self, Blocks blocks, targets, near):
        cdef long width = blocks.width, groups = len(targets.layers.group_variable)
        self.keep, self.blocks, self.targets = [targets, near], blocks, targets_of(targets, near)
        self.k, self.kp, self.reach = blocks.k, blocks.kp, blocks.gain.reach
        self.spans = <Span *> scratch(self.keep, 2 * self.targets.layers.count)
        self.strongest = <double *> scratch(self.keep, self.targets.largest_tile * self.targets.layers.count)
        self.groups = <long *> scratch(self.keep, 2 * groups)
        self.vertical = <double *> scratch(self.keep, groups * width)
        self.near, self.active = <int64_t *> scratch(self.keep, width), <int64_t *> scratch(self.keep, width)
        self.horizontal = <vec *> scratch(self.keep, 4 * width)
        self.tapers = <vec *> scratch(self.keep, 4 * width)
        self.covariances = <vec *> scratch(self.keep, 4 * width)
        self.rows = <double *> scratch(self.keep, 10 * self.kp)

    def run(self, state, heights, gamma, ess):
        """Gamma and ess, (site, layer), become those of the block whose taper is strongest there."""
        self.gamma, self.ess = doubles(gamma), doubles(ess)
        self.replay(state, heights, 0, self.targets.tiles, self.blocks.count)
        return 0

    def advance(self, state, heights, long start, long stop, long blocks):
        """Only the tiles from start up to stop, and only by so many of the first blocks."""
        self.gamma = self.ess = NULL
        self.replay(state, heights, start, stop, blocks)

    cdef int replay(self, state, heights, long start, long stop, long last) except -1:
        cdef long tile, listed, layer
        cdef Targets *targets = &self.targets
        self.state, targets.heights = ensemble(state), doubles(heights)
        self.alike = targets.heights == NULL and targets.variables == NULL
        for tile in range(start, stop):
            for layer in range(targets.layers.count):
                self.spans[layer] = span_of(targets, tile, layer)
            if self.gamma != NULL:
                memset(self.strongest, 0, 8 * targets.largest_tile * targets.layers.count)
            for listed in range(targets.first_near[tile], targets.first_near[tile + 1]):
                self.block = self.blocks.blocks + targets.near[listed]
                if targets.near[listed] < last and self.block.solved:
                    self.update_tile(tile)
        return 0

    cdef inline void update_tile(self, long tile) noexcept:
        cdef long at, i, near, groups = self.list_groups()
        cdef long first = self.targets.first_site[tile], last = self.targets.first_site[tile + 1]
        for at in range(first, last if groups else first, 4):
            near = self.measure(at, min(4, last - at))
            for i in range(groups if near else 0):
                self.update_group(i, near, at - first)

    cdef long list_groups(self) noexcept:
        """List the layers and groups in the block's reach in `groups`, any common tapers in `vertical`."""
        cdef const Layers *layers = &self.targets.layers
        cdef long layer, group, j, count = 0
        cdef double gap
        cdef Span block = self.block.span
        cdef vec taper, top
        for layer in range(layers.count):
            gap = max(self.spans[layer].low - block.high, block.low - self.spans[layer].high)
            if gap * self.reach.vertical_scale > 2.000001:
                continue
            for group in range(layers.first_group[layer], layers.first_group[layer + 1]):
                top = splat(not self.alike)
                for j in range(0, self.block.places.count if self.alike else 0, 4):
                    taper = column_taper(
                        &self.reach, &self.block.places, j, layers.height[layer], layers.group_variable[group]
                    )
                    store(self.vertical + count * self.blocks.width + j, taper)
                    top = vmax(top, taper)
                self.groups[2 * count], self.groups[2 * count + 1] = layer, group
                count += lane_max(top) > 0
        return count

    cdef inline long measure(self, long at, long count) noexcept:
        """Take up to four sites. List the observations in reach in `near`, their tapers in `horizontal`."""
        cdef long j, start, near = 0
        cdef uint64_t mask
        cdef const double *point[4]
        cdef Reach reach = self.reach
        cdef const Places *places = &self.block.places
        cdef double[3] there
        cdef double[12] here
        cdef Places sites = Places(4, &here[0], &here[4], &here[8], NULL, NULL)
        cdef vec squared, limit = splat(self.blocks.end * self.blocks.end * (1 - 1e-12))
        cdef vec *horizontal = self.horizontal
        cdef vec *distances = self.covariances
        cdef int64_t *listed = self.near
        for j in range(4):
            self.sites[j] = self.targets.sites[at + j] if j < count else -1
            point[j] = self.targets.points + 3 * self.targets.sites[at + min(j, count - 1)]
        for j in range(3):
            store(&here[4 * j], four(point[0][j], point[1][j], point[2][j], point[3][j]))
        if not less_mask(squared_distance(&reach, &sites, 0, self.block.centre), splat(self.block.limit)):
            return 0
        for start in range(0, places.count, 64):
            mask = 0
            for j in range(min(start + 64, places.count) - 1, start - 1, -1):
                there[0], there[1], there[2] = places.x[j], places.y[j], places.z[j]
                distances[j] = squared = squared_distance(&reach, &sites, 0, there)
                mask = 2 * mask + (less_mask(squared, limit) != 0)
            near = append_bits(listed, near, mask, start)
        if reach.wraps:
            for j in range(near):
                horizontal[j] = wrapped_taper(
                    &reach, load(sites.x) - splat(places.x[listed[j]]),
                    load(sites.y) - splat(places.y[listed[j]]),
                )
                horizontal[j] = if_less(distances[listed[j]], limit, horizontal[j], splat(0))
            return near
        for j in range(near):
            squared = distances[listed[j]]
            horizontal[j] = if_less(squared, limit, vsqrt(squared) * splat(reach.scale), splat(2))
        for j in range(near):
            horizontal[j] = gaspari_cohn(horizontal[j])
        return near

    cdef inline long taper_alike(self, long at, long near, vec *top) noexcept:
        """List the observations that act on a group in `active`, and their whole tapers in `tapers`."""
        cdef long j, active = 0
        cdef const double *vertical = self.vertical + at * self.blocks.width
        cdef const int64_t *listed = self.near
        cdef const vec *horizontal = self.horizontal
        cdef int64_t *chosen = self.active
        cdef vec *tapers = self.tapers
        cdef vec most = splat(0)
        cdef double factor
        for j in range(near):
            factor = vertical[listed[j]]
            if factor > 0:
                chosen[active], tapers[active] = listed[j], horizontal[j] * splat(factor)
                most = vmax(most, tapers[active])
                active += 1
        top[0] = most + splat(self.blocks.resamples)
        return active

    cdef inline long taper_each(self, long layer, long group, long near, vec *top) noexcept:
        """The same, for sites with heights or variables of their own."""
        cdef long j, active = 0
        cdef const Places *places = &self.block.places
        cdef double[8] own
        cdef Places sites = Places(4, NULL, NULL, NULL, &own[0], &own[4])
        cdef vec factor, most = splat(0), reached = splat(0)
        for j in range(4):
            own[j] = height_of(&self.targets, self.sites[j], layer) if self.sites[j] >= 0 else 1e150
            own[j], own[4 + j] = 1e150 if isnan(own[j]) else own[j], self.targets.layers.group_variable[group]
            if self.targets.variables != NULL and self.sites[j] >= 0:
                own[4 + j] += self.targets.variables[self.sites[j]]
        for j in range(near):
            factor = column_taper(
                &self.reach, &sites, 0, places.height[self.near[j]], places.variable[self.near[j]]
            )
            self.active[active], self.tapers[active] = self.near[j], self.horizontal[j] * factor
            most, reached = vmax(most, self.tapers[active]), vmax(reached, factor)
            active += less_mask(splat(0), factor) != 0
        top[0] = most + if_less(splat(0), reached, splat(self.blocks.resamples), splat(0))
        return active

    cdef inline void update_group(self, long at, long near, long in_tile) noexcept:
        cdef const Layers *layers = &self.targets.layers
        cdef long j, number, spot, layer = self.groups[2 * at], group = self.groups[2 * at + 1]
        cdef vec top
        cdef long active = self.taper_alike(at, near, &top) if self.alike else self.taper_each(
            layer, group, near, &top
        )
        cdef double *strongest
        cdef long[4] cells, bounded
        cdef long variable, plain = 0, rooted = 0
        if not active:
            return
        for number in range(4):
            cells[number] = bounded[number] = -1
            if self.sites[number] < 0 or not lane(top, number) > FAINT:
                continue
            variable = layers.group_variable[group]
            if self.targets.variables != NULL:
                variable += <long> self.targets.variables[self.sites[number]]
            if is_bounded(&self.blocks.gain.guard, variable):
                bounded[number], rooted = self.sites[number] * self.state.width, 1
            else:
                cells[number], plain = self.sites[number] * self.state.width, 1
            strongest = self.strongest + (in_tile + number) * layers.count + layer
            if self.gamma != NULL and lane(top, number) > strongest[0]:
                strongest[0], spot = lane(top, number), self.sites[number] * layers.count + layer
                self.gamma[spot], self.ess[spot] = self.block.gamma, self.block.ess
        for j in range(layers.first_column[group], layers.first_column[group + 1]):
            if plain:
                self.update_column(cells, layers.columns[j], active, False)
            if rooted:
                self.update_column(bounded, layers.columns[j], active, True)

    cdef inline void update_column(self, const long *cells, long column, long active, bint rooted) noexcept:
        """x += (taper o x'Y') gain. The anomalies Y sum to zero, so any member will do to centre x."""
        cdef const Ensemble *state = &self.state
        cdef long number, i, k = self.k, kp = self.kp
        cdef double *rows = self.rows
        cdef double *changes = rows + 4 * kp
        cdef double *forecast = rows + 8 * kp
        cdef const double *gain = <const double *> self.block.root_gain if rooted else self.block.gain
        for number in range(4):
            if cells[number] >= 0:
                read_differences(state, cells[number] + column, rows + number * kp)
        tapered_dots(rows, self.block.anomalies, kp, self.active, active, self.tapers, self.covariances)
        product_of_four(
            Left(<double *> self.covariances, 1, 4), Right(gain, kp, self.active), changes, kp,
            active, kp // 4,
        )
        for number in range(4):
            if cells[number] < 0 or not isfinite(changes[number * kp]):
                continue
            if self.blocks.resamples and not rooted:
                read_cell(state, cells[number] + column, forecast)
                for i in range(k):
                    forecast[kp + i] = forecast[self.block.parent[i]]
                write_cell(state, cells[number] + column, forecast + kp)
            add_to_cell(state, cells[number] + column, changes + number * kp)
