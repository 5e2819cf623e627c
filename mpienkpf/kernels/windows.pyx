"""Finds the windows of a tile's sites."""

cimport cython
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.places cimport Place, Places, append_place, close_places, new_places, places_of
from mpienkpf.kernels.taper cimport (
    Reach, gaspari_cohn, reach_of, squared_distance, variable_taper, wrapped_taper,
)
from mpienkpf.kernels.targets cimport Span, height_of, longest_run, span_of, targets_of
from mpienkpf.kernels.vectors cimport (
    append_four, four, if_less, less_mask, load, padded, splat, store, vec, vmax, vmin, vsqrt,
    without_padding,
)

cdef extern from * nogil:
    int __builtin_popcountl(unsigned long bits)

# The windows that are held together have room for about so many candidates in all.
cdef long HELD = 2**17


cdef int _ascending(const void *a, const void *b) noexcept nogil:
    cdef double one = (<const double *> a)[0], other = (<const double *> b)[0]
    return (one > other) - (one < other)


cdef void arrange(int64_t *sites, long count, const double *points) noexcept nogil:
    """Halve them along their widest axis, again and again. Each four or eight are then close together."""
    cdef long i, j, site, axis, widest = 0, half = 4
    cdef double low, high, width = 0
    if count <= 4:
        return
    for axis in range(3):
        low = high = points[3 * sites[0] + axis]
        for i in range(count):
            low, high = min(low, points[3 * sites[i] + axis]), max(high, points[3 * sites[i] + axis])
        if high - low > width:
            widest, width = axis, high - low
    for i in range(1, count):
        site, j = sites[i], i
        while j and points[3 * sites[j - 1] + widest] > points[3 * site + widest]:
            sites[j], j = sites[j - 1], j - 1
        sites[j] = site
    while 2 * half < count:
        half *= 2
    arrange(sites, half, points)
    arrange(sites + half, count - half, points)


@cython.final
cdef class Finder:
    """`near` lists, for each tile of the targets, the rows of `places` that it may need."""

    def __init__(self, reach, targets, near, places, long cap):
        self.keep, self.reach, self.weighted = [targets, near, places], reach_of(reach), reach.smooth_edge
        self.targets, self.places = targets_of(targets, near), places_of(places)
        self.most_candidates = longest_run(self.targets.first_near, self.targets.tiles)
        self.cap = min(cap, self.most_candidates)
        self.at_once = max(1, min(self.targets.largest_tile, padded(1 + HELD // (1 + self.most_candidates))))
        cdef long i, room = padded(self.most_candidates) + 4, sites = self.at_once
        self.around, self.near = new_places(self.keep, room), new_places(self.keep, room)
        self.tile, self.order = -1, <int64_t *> scratch(self.keep, self.targets.largest_tile)
        self.candidates = <int64_t *> scratch(self.keep, room)
        self.inside = <int64_t *> scratch(self.keep, room)
        self.ranking = <double *> scratch(self.keep, 2 * room)
        self.beyond = <double *> scratch(self.keep, room)
        self.rows = <double *> scratch(self.keep, 3 * sites * room)
        self.windows = <Window *> scratch(self.keep, sites * sizeof(Window) // 8)
        self.found = <Window **> scratch(self.keep, sites)
        room = padded(self.cap) + 4
        cdef int64_t *numbers = <int64_t *> scratch(self.keep, 2 * sites * room)
        cdef double *factors = <double *> scratch(self.keep, 2 * sites * room)
        for i in range(sites):
            self.windows[i].finder = <void *> self
            self.windows[i].observation = numbers + 2 * i * room
            self.windows[i].slot = numbers + (2 * i + 1) * room
            self.windows[i].taper = factors + 2 * i * room
            self.windows[i].weight = factors + (2 * i + 1) * room

    cdef long find(self, long tile, long start, long layer, long variable) noexcept:
        """Point `found` at a layer's non-empty windows and count them.

        It takes up to `at_once` of the tile's sites, from `start` on among those of all tiles.
        """
        cdef long at, count = 0, first = self.targets.first_site[tile]
        cdef Window *window
        cdef double *vertical = NULL
        cdef double height, weighed = NAN
        cdef long stop = min(start + self.at_once, self.targets.first_site[tile + 1])
        if tile != self.tile:
            self.enter(tile)
        self.list_candidates(tile, span_of(&self.targets, tile, layer), variable)
        cdef long row = padded(self.near.count)
        self.largest = 0
        for at in range(start, stop if self.near.count else 0):
            window = self.found[count] = self.windows + count
            window.site, window.listed = self.order[at - first], False
            height = height_of(&self.targets, window.site, layer)
            if isnan(height):
                continue
            if height != weighed:  # the following windows of this height share these rows
                weighed, vertical = height, self.rows + (self.at_once + 2 * count) * row
                self.weigh_candidates(height, variable, vertical, vertical + row)
            window.distance = self.rows + count * row
            window.vertical_taper, window.vertical_weight = vertical, vertical + row
            self.measure(window)
            if window.count > self.cap:
                self.keep_nearest(window, height)
            self.largest = max(self.largest, window.count)
            count += window.count > 0
        return count

    cdef long unite(self, Window **windows, long count, int64_t *slots) noexcept:
        """List and count the candidates that are in any of these windows. Four zeros follow them.

        The first window is in use, and the unused ones come last. It overwrites `ranking`.
        """
        cdef long i, j, united = 0, candidates = self.near.count
        cdef const double *rows[3]
        cdef const double *least = windows[0].distance
        cdef double *merged = self.ranking
        cdef vec nearer, limit = splat(self.reach.window_squared)
        while not windows[count - 1].count:
            count -= 1
        for i in range(1, count, 3):  # three more in each pass
            for j in range(3):
                rows[j] = windows[min(i + j, count - 1)].distance
            for j in range(0, candidates, 4):
                nearer = vmin(load(rows[0] + j), load(rows[1] + j))
                store(merged + j, vmin(nearer, vmin(load(rows[2] + j), load(least + j))))
            least = merged
        for j in range(0, candidates, 4):
            united = append_four(slots, united, less_mask(load(least + j), limit), j)
        memset(slots + united, 0, 32)
        return united

    cdef void fill(self, Window *window) noexcept:
        """Make its lists. Short loops overlap their long chains of operations better than one would."""
        cdef long j, count = self.unite(&window, 1, window.slot)
        cdef const int64_t *candidates = self.candidates
        cdef const double *point = self.targets.points + 3 * window.site
        cdef double *roots = self.ranking
        cdef Reach reach = self.reach
        cdef Window own = window[0]
        cdef vec taper
        for j in range(count):
            own.observation[j] = candidates[own.slot[j]]
        for j in range(0, count, 4):
            store(roots + j, vsqrt(picked(own.distance, own.slot + j)))
        for j in range(0, count if reach.tapers_covariance else 0, 4):
            taper = wrapped_taper(
                &reach, picked(self.near.x, own.slot + j) - splat(point[0]),
                picked(self.near.y, own.slot + j) - splat(point[1])
            ) if reach.wraps else gaspari_cohn(load(roots + j) * splat(reach.scale))
            store(own.taper + j, taper * picked(own.vertical_taper, own.slot + j))
        for j in range(0, count if self.weighted else 0, 4):
            taper = gaspari_cohn(load(roots + j) * splat(reach.edge_scale))
            store(own.weight + j, taper * picked(own.vertical_weight, own.slot + j))
        window.listed = True

    cdef void enter(self, long tile) noexcept:
        """Do what its layers have in common."""
        cdef long at, first = self.targets.first_site[tile], count = self.targets.first_site[tile + 1] - first
        memcpy(self.order, self.targets.sites + first, 8 * count)
        arrange(self.order, count, self.targets.points)
        self.tile, self.around.count = tile, 0
        for at in range(self.targets.first_near[tile], self.targets.first_near[tile + 1]):
            append_place(&self.around, self.places + self.targets.near[at])

    cdef void list_candidates(self, long tile, Span span, long variable) noexcept:
        cdef long at, slot, count = 0, kept = 0
        cdef const int64_t *numbers = self.targets.near + self.targets.first_near[tile]
        cdef int64_t *inside = self.inside
        cdef int64_t *candidates = self.candidates
        cdef Places around = self.around, near = self.near
        cdef bint any_variable = self.reach.variable_factor != 0 or variable < 0
        cdef vec height, apart, window = splat(self.reach.vertical_window)
        for at in range(0, around.count, 4):
            height = load(around.height + at)
            apart = vmax(height - splat(span.high), splat(span.low) - height)
            count = append_four(inside, count, 15 ^ less_mask(window, apart), at)
        for at in range(without_padding(inside, count, around.count)):
            slot = inside[at]
            if any_variable or around.variable[slot] == variable:
                near.x[kept], near.y[kept], near.z[kept] = around.x[slot], around.y[slot], around.z[slot]
                near.height[kept], near.variable[kept] = around.height[slot], around.variable[slot]
                candidates[kept] = numbers[slot]
                kept += 1
        self.near.count = kept
        close_places(&self.near)

    cdef void weigh_candidates(self, double height, long variable, double *tapers, double *weights) noexcept:
        """Set their vertical tapers and weights, and `beyond`."""
        cdef long at
        cdef vec rise, weight, window = splat(self.reach.vertical_window)
        for at in range(0, self.near.count, 4):
            rise = load(self.near.height + at) - splat(height)
            rise = vmax(rise, -rise)
            store(self.beyond + at, if_less(window, rise, splat(INFINITY), splat(0)))
            if self.reach.tapers_covariance:
                store(tapers + at, gaspari_cohn(rise * splat(self.reach.vertical_scale)))
            if self.weighted:
                weight = gaspari_cohn(rise * splat(self.reach.vertical_edge_scale))
                if variable >= 0 and not self.reach.tapers_covariance:
                    weight = weight * variable_taper(
                        self.near.variable + at, variable, self.reach.variable_factor
                    )
                store(weights + at, weight)
        for at in range(self.near.count, padded(self.near.count)):
            self.beyond[at] = INFINITY

    cdef void measure(self, Window *window) noexcept:
        """Set its distances and its count."""
        cdef long j, count = 0
        cdef const double *beyond = self.beyond
        cdef double *distances = window.distance
        cdef Reach reach = self.reach
        cdef Places near = self.near
        cdef double[3] point
        cdef vec distance
        memcpy(point, self.targets.points + 3 * window.site, 24)
        for j in range(0, near.count, 4):
            distance = squared_distance(&reach, &near, j, point) + load(beyond + j)
            store(distances + j, distance)
            count += __builtin_popcountl(less_mask(distance, splat(reach.window_squared)))
        window.count = count

    cdef void keep_nearest(self, Window *window, double height) noexcept:
        """Cut it down to the cap. Distances count in radii, and among equals the earlier one stays."""
        cdef long j, ties = 1, count = self.unite(&window, 1, self.inside)
        cdef double rise, last
        cdef double *ordered = self.ranking + count
        window.count = 0
        for j in range(count):
            rise = (self.near.height[self.inside[j]] - height) / self.reach.vertical_window
            ordered[j] = window.distance[self.inside[j]] / self.reach.window_squared + rise * rise
            self.ranking[j] = ordered[j]
        qsort(ordered, count, 8, _ascending)
        last = ordered[self.cap - 1]
        while ties < self.cap and ordered[self.cap - 1 - ties] == last:
            ties += 1
        for j in range(count):
            if self.ranking[j] < last or (self.ranking[j] == last and ties):
                ties -= self.ranking[j] == last
                window.count += 1
            else:
                window.distance[self.inside[j]] = INFINITY
        self.capped += 1

    def sums(self, values, out):
        """Add to out (site, 2) the sums of values (observation, 2) over each window, with its weights."""
        cdef const double *source = doubles(values)
        cdef double *to = doubles(out)
        cdef long tile, start, i, j
        cdef Window *window
        self.targets.heights = NULL
        for tile in range(self.targets.tiles):
            start = self.targets.first_site[tile]
            while start < self.targets.first_site[tile + 1]:
                for i in range(self.find(tile, start, 0, -1)):
                    window = self.found[i]
                    self.fill(window)
                    for j in range(window.count):
                        to[2 * window.site] += window.weight[j] * source[2 * window.observation[j]]
                        to[2 * window.site + 1] += window.weight[j] * source[2 * window.observation[j] + 1]
                start += self.at_once


cdef inline vec picked(const double *values, const int64_t *at) noexcept nogil:
    return four(values[at[0]], values[at[1]], values[at[2]], values[at[3]])
