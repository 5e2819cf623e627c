"""Finds the windows of a tile's sites."""

cimport cython
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport qsort

from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.places cimport Place, Places, append_place, close_places, new_places, places_of
from mpienkpf.kernels.taper cimport (
    Reach, gaspari_cohn, reach_of, squared_distance, taper_at, variable_taper, wrapped_taper,
)
from mpienkpf.kernels.targets cimport Span, height_of, longest_run, span_of, targets_of
from mpienkpf.kernels.vectors cimport (
    append_bits, four, if_less, less_mask, load, padded, splat, store, vec, vmax, vsqrt,
)

# The windows that are held together have room for about so many observations in all.
cdef long HELD = 2**17


cdef int _ascending(const void *a, const void *b) noexcept nogil:
    cdef double one = (<const double *> a)[0], other = (<const double *> b)[0]
    return (one > other) - (one < other)


@cython.final
cdef class Finder:
    """`near` lists, for each tile of the targets, the rows of `places` that it may need."""

    def __init__(self, reach, targets, near, places, long cap):
        self.keep, self.reach, self.weighted = [targets, near, places], reach_of(reach), reach.smooth_edge
        self.targets, self.places = targets_of(targets, near), places_of(places)
        self.most_candidates = longest_run(self.targets.first_near, self.targets.tiles)
        self.cap = min(cap, self.most_candidates)
        self.at_once = max(1, min(self.targets.largest_tile, padded(1 + HELD // (1 + self.cap))))
        cdef long i, room = padded(self.most_candidates) + 4, sites = self.at_once
        self.near = new_places(self.keep, room)
        self.candidates = <int64_t *> scratch(self.keep, room)
        self.inside = <int64_t *> scratch(self.keep, room)
        self.distances = <double *> scratch(self.keep, room)
        self.ranking = <double *> scratch(self.keep, 2 * room)
        self.vertical = <double *> scratch(self.keep, 3 * room)
        self.windows = <Window *> scratch(self.keep, sites * sizeof(Window) // 8)
        self.found = <Window **> scratch(self.keep, sites)
        room = padded(self.cap) + 4
        cdef int64_t *numbers = <int64_t *> scratch(self.keep, 2 * sites * room)
        cdef double *factors = <double *> scratch(self.keep, 2 * sites * room)
        for i in range(sites):
            self.windows[i].observation = numbers + 2 * i * room
            self.windows[i].slot = numbers + (2 * i + 1) * room
            self.windows[i].taper = factors + 2 * i * room
            self.windows[i].weight = factors + (2 * i + 1) * room

    cdef long find(self, long tile, long start, long layer, long variable) noexcept:
        """Point `found` at a layer's non-empty windows and count them. Their slots number the candidates.

        It takes up to `at_once` of the tile's sites, from `start` on among those of all tiles.
        """
        cdef long at, count = 0
        cdef Window *window
        cdef double height, weighed = NAN
        cdef long stop = min(start + self.at_once, self.targets.first_site[tile + 1])
        self.list_candidates(tile, span_of(&self.targets, tile, layer), variable)
        self.largest = 0
        for at in range(start, stop if self.near.count else 0):
            window = self.found[count] = self.windows + count
            window.site = self.targets.sites[at]
            height = height_of(&self.targets, window.site, layer)
            if isnan(height):
                continue
            if height != weighed:
                weighed = height
                self.weigh_candidates(height, variable)
            self.fill(window, height)
            self.largest = max(self.largest, window.count)
            count += window.count > 0
        return count

    cdef void list_candidates(self, long tile, Span span, long variable) noexcept:
        cdef long at
        cdef const Place *place
        self.near.count = 0
        for at in range(self.targets.first_near[tile], self.targets.first_near[tile + 1]):
            place = self.places + self.targets.near[at]
            if max(place.height - span.high, span.low - place.height) > self.reach.vertical_window:
                continue
            if self.reach.variable_factor != 0 or variable < 0 or place.variable == variable:
                self.candidates[self.near.count] = self.targets.near[at]
                append_place(&self.near, place)
        close_places(&self.near)

    cdef void weigh_candidates(self, double height, long variable) noexcept:
        """Put into `vertical` their tapers, their weights, and infinity for those beyond the window."""
        cdef long at, room = padded(self.most_candidates) + 4
        cdef vec rise, weight, window = splat(self.reach.vertical_window)
        for at in range(0, self.near.count, 4):
            rise = load(self.near.height + at) - splat(height)
            weight = taper_at(rise * rise, self.reach.vertical_edge_scale)
            if variable >= 0 and not self.reach.tapers_covariance:
                weight = weight * variable_taper(&self.reach, load(self.near.variable + at), variable)
            store(self.vertical + at, taper_at(rise * rise, self.reach.vertical_scale))
            store(self.vertical + room + at, weight)
            rise = vmax(rise, -rise)
            store(self.vertical + 2 * room + at, if_less(window, rise, splat(INFINITY), splat(0)))

    cdef void fill(self, Window *window, double height) noexcept:
        cdef long j, start, size, count = 0, room = padded(self.most_candidates) + 4
        cdef const double *point = self.targets.points + 3 * window.site
        cdef const double *beyond = self.vertical + 2 * room
        cdef double *distances = self.distances
        cdef int64_t *inside = self.inside
        cdef Reach reach = self.reach
        cdef Places near = self.near
        cdef uint64_t mask
        cdef vec distance, taper
        for start in range(0, near.count, 64):
            size, mask = min(64, near.count - start), 0
            for j in range(0, size, 4):
                distance = squared_distance(&reach, &near, start + j, point)
                store(distances + start + j, distance)
                distance = distance + load(beyond + start + j)
                mask |= less_mask(distance, splat(reach.window_squared)) << j
            count = append_bits(inside, count, mask << (64 - size) >> (64 - size), start)
        window.count = count = self.keep_nearest(count, height) if count > self.cap else count
        for j in range(count):
            window.slot[j], window.observation[j] = inside[j], self.candidates[inside[j]]
        for j in range(count, padded(count)):
            inside[j] = 0
        for j in range(0, count, 4):
            distance = vsqrt(picked(distances, inside + j))
            if reach.tapers_covariance:
                taper = wrapped_taper(
                    &reach, picked(near.x, inside + j) - splat(point[0]),
                    picked(near.y, inside + j) - splat(point[1]),
                ) if reach.wraps else gaspari_cohn(distance * splat(reach.scale))
                store(window.taper + j, taper * picked(self.vertical, inside + j))
            if self.weighted:
                taper = gaspari_cohn(distance * splat(reach.edge_scale))
                store(window.weight + j, taper * picked(self.vertical + room, inside + j))

    cdef long keep_nearest(self, long count, double height) noexcept:
        """Cut `inside` down to the cap. Distances count in radii, and among equals the earlier one stays."""
        cdef long j, kept = 0, ties = 1
        cdef double rise, last
        cdef double *ordered = self.ranking + count
        for j in range(count):
            rise = (self.near.height[self.inside[j]] - height) / self.reach.vertical_window
            ordered[j] = self.distances[self.inside[j]] / self.reach.window_squared + rise * rise
            self.ranking[j] = ordered[j]
        qsort(ordered, count, 8, _ascending)
        last = ordered[self.cap - 1]
        while ties < self.cap and ordered[self.cap - 1 - ties] == last:
            ties += 1
        for j in range(count):
            if self.ranking[j] < last or (self.ranking[j] == last and ties):
                ties -= self.ranking[j] == last
                self.inside[kept] = self.inside[j]
                kept += 1
        self.capped += 1
        return kept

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
                    for j in range(window.count):
                        to[2 * window.site] += window.weight[j] * source[2 * window.observation[j]]
                        to[2 * window.site + 1] += window.weight[j] * source[2 * window.observation[j] + 1]
                start += self.at_once


cdef inline vec picked(const double *values, const int64_t *at) noexcept nogil:
    return four(values[at[0]], values[at[1]], values[at[2]], values[at[3]])
