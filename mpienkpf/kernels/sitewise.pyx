"""The site-wise filters: a Finder gives the windows, a Solver takes one for each of its lanes."""

cimport cython
from libc.math cimport isfinite, isnan
from libc.stdint cimport int64_t

from mpienkpf.kernels.algebra cimport Left, Right, product
from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.ensemble cimport Ensemble, add_to_cell, ensemble, fetch_ahead, read_cell, write_cell
from mpienkpf.kernels.solver cimport MOST_LANES, Solver
from mpienkpf.kernels.targets cimport Layers, Targets, longest_run
from mpienkpf.kernels.vectors cimport centre, dot
from mpienkpf.kernels.windows cimport Finder, Window, list_window

cdef enum:
    BATCH = 32
    FETCHED = 8  # of a site's columns, while its window is solved


@cython.final
cdef class WindowReplay:
    """Updates the finder's targets. If their sites have variables of their own, a tile has only one."""

    cdef list keep
    cdef Solver solver
    cdef Finder finder
    cdef Layers layers
    cdef long variable
    cdef Ensemble state
    cdef long k, kp, lanes, most_probes
    cdef Window empty
    cdef Window **crowded
    cdef int64_t *slots
    cdef int64_t *shared
    cdef double *probes
    cdef double *units
    cdef double *change
    cdef double *batch
    cdef double *row
    cdef double *gamma
    cdef double *ess

    def __init__(self, Solver solver, Finder finder):
        self.keep, self.solver, self.finder, self.layers = [], solver, finder, finder.targets.layers
        self.k, self.kp, self.lanes = solver.k, solver.kp, solver.lanes
        cdef long widest = longest_run(self.layers.first_column, self.layers.first_group[self.layers.count])
        self.most_probes = min(widest, self.k if solver.moves else min(self.k, BATCH))
        cdef long i, size = self.lanes * self.most_probes * self.kp
        cdef long units = self.lanes * self.k * (widest > self.k and solver.moves)
        self.crowded = <Window **> scratch(self.keep, finder.at_once)
        self.slots = <int64_t *> scratch(self.keep, finder.most_candidates)
        self.shared = <int64_t *> scratch(self.keep, finder.most_candidates + 4)
        self.probes, self.change = <double *> scratch(self.keep, size), <double *> scratch(self.keep, size)
        self.units = <double *> scratch(self.keep, units * self.kp)
        self.row = <double *> scratch(self.keep, 2 * self.kp)
        self.batch = <double *> scratch(self.keep, 2 * BATCH * self.kp)
        for i in range(units):
            self.units[i * self.kp + i % self.k] = 1
            centre(self.units + i * self.kp, self.k)

    def run(self, state, heights, gamma, ess):
        """Update the state and fill gamma and ess, (site, layer). Returns how many windows were capped."""
        cdef long tile, layer
        cdef Targets *targets = &self.finder.targets
        self.state, self.gamma, self.ess = ensemble(state), doubles(gamma), doubles(ess)
        targets.heights, self.finder.capped = doubles(heights), 0
        for tile in range(targets.tiles):
            if targets.variables != NULL:
                self.variable = <long> targets.variables[targets.sites[targets.first_site[tile]]]
            for layer in range(self.layers.count):
                self.update_tile(tile, layer)
        return self.finder.capped

    cdef int update_tile(self, long tile, long layer) except -1:
        cdef long count, own = self.layers.variable[layer], start = self.finder.targets.first_site[tile]
        cdef const int64_t *first = self.layers.first_column
        cdef const int64_t *groups = self.layers.first_group
        self.solver.plan(first[groups[layer + 1]] - first[groups[layer]])
        while start < self.finder.targets.first_site[tile + 1]:
            count = self.finder.find(tile, start, layer, self.variable + own if own >= 0 else -1)
            count = self.drop_masked(self.finder.found, count, layer)
            if count:
                self.solver.reserve(self.finder.largest, self.finder.near.count, self.most_probes)
                self.solve(self.finder.found, count, layer)
            start += self.finder.at_once
        return 0

    cdef void solve(self, Window **windows, long count, long layer) noexcept:
        """Both kinds keep their order, in which neighbours follow each other."""
        cdef long i, sparse = 0
        for i in range(count):
            if windows[i].count <= self.solver.crowded:
                windows[sparse] = windows[i]
                sparse += 1
            else:
                self.crowded[i - sparse] = windows[i]
        if sparse and self.solver.most_shared:
            self.solve_together(windows, sparse, layer)
        else:
            self.solve_in_lanes(windows, sparse, layer)
        self.solve_in_lanes(self.crowded, count - sparse, layer)

    cdef long drop_masked(self, Window **windows, long count, long layer) noexcept:
        cdef long i, at, kept = 0
        cdef const int64_t *first = self.layers.first_column
        for i in range(count):
            for at in range(first[self.layers.first_group[layer]], first[self.layers.first_group[layer + 1]]):
                read_cell(&self.state, windows[i].site * self.state.width + self.layers.columns[at], self.row)
                if not isnan(dot(self.row, self.row, self.kp)):
                    windows[kept] = windows[i]
                    kept += 1
                    break
        return kept

    cdef void solve_together(self, Window **windows, long count, long layer) noexcept:
        """Neighbouring windows share most of their work. If these do not, take each half on its own."""
        cdef long i, j, half, shared, lanes = self.lanes
        cdef double apart = 0
        shared = self.finder.unite(windows, count, self.shared)
        for i in range(count):
            apart += <double> windows[i].count * windows[i].count
        if (count > 1 and shared > self.solver.most_shared) or (count > lanes and shared * shared > apart):
            half = (count // 2 + lanes - 1) // lanes * lanes if count > lanes else count // 2
            self.solve_together(windows, half, layer)
            self.solve_together(windows + half, count - half, layer)
            return
        for j in range(shared):
            self.slots[self.shared[j]] = j
            self.shared[j] = self.finder.candidates[self.shared[j]]
        self.solver.share(self.shared, shared)
        for i in range(count):
            list_window(windows[i])
            for j in range(windows[i].count):
                windows[i].slot[j] = self.slots[windows[i].slot[j]]
        for i in range(1, count):  # windows of like size waste the least padding
            while i and windows[i - 1].count < windows[i].count:
                windows[i - 1], windows[i] = windows[i], windows[i - 1]
                i -= 1
        self.solve_in_lanes(windows, count, layer)

    cdef void solve_in_lanes(self, Window **windows, long count, long layer) noexcept:
        cdef long i, j
        cdef Window *lanes[MOST_LANES]
        for i in range(0, count, self.lanes):
            for j in range(self.lanes):
                lanes[j] = windows[i + j] if i + j < count else &self.empty
            self.solve_lanes(lanes, layer)

    cdef void solve_lanes(self, Window **windows, long layer) noexcept:
        cdef long group, at, number, first = self.layers.first_column[self.layers.first_group[layer]]
        cdef long stop = min(first + FETCHED, self.layers.first_column[self.layers.first_group[layer + 1]])
        for number in range(self.lanes):
            for at in range(first, stop):
                fetch_ahead(&self.state, windows[number].site * self.state.width + self.layers.columns[at])
        self.solver.prepare(windows)
        for number in range(self.lanes):
            if windows[number].count:
                at = windows[number].site * self.layers.count + layer
                self.gamma[at], self.ess[at] = self.solver.gamma[number], self.solver.ess[number]
        for group in range(self.layers.first_group[layer], self.layers.first_group[layer + 1]):
            at = self.layers.first_column[group]
            self.update_group(
                windows, self.variable + self.layers.group_variable[group], self.layers.columns + at,
                self.layers.first_column[group + 1] - at,
            )

    cdef void update_group(self, Window **windows, long variable, const int64_t *columns, long count) noexcept:
        """More columns than members go through a transform, in the lanes where the change is linear."""
        cdef long at, number, transformed = 0, probed = 0
        cdef Window *linear[MOST_LANES]
        cdef Window *rest[MOST_LANES]
        for number in range(self.lanes):
            linear[number], rest[number] = &self.empty, windows[number]
            if count > self.k and self.solver.moves and self.solver.is_linear(number, variable):
                linear[number], rest[number] = windows[number], &self.empty
            transformed, probed = transformed + linear[number].count, probed + rest[number].count
        if transformed:
            self.solver.respond(linear, variable, self.units, self.k, self.change)
        for number in range(self.lanes):
            if linear[number].count:
                self.transform(linear[number].site, number, columns, count)
        at = 0
        while probed and at < count:
            self.update(rest, variable, columns + at, min(self.most_probes, count - at))
            at += self.most_probes

    cdef void update(self, Window **windows, long variable, const int64_t *columns, long count) noexcept:
        """Some columns of the lanes' sites, each column as a probe of its own."""
        cdef long number, i, at
        for number in range(self.lanes):
            for i in range(count if windows[number].count else 0):
                at = (number * count + i) * self.kp
                read_cell(&self.state, windows[number].site * self.state.width + columns[i], self.probes + at)
            for i in range(count if windows[number].count else 0):
                centre(self.probes + (number * count + i) * self.kp, self.k)
        if self.solver.moves:
            self.solver.respond(windows, variable, self.probes, count, self.change)
        for number in range(self.lanes):
            for i in range(count if windows[number].count else 0):
                at = (number * count + i) * self.kp
                if isfinite(self.probes[at]):
                    self.finish(
                        windows[number].site * self.state.width + columns[i], number, self.change + at
                    )

    cdef void transform(self, long site, long number, const int64_t *columns, long count) noexcept:
        """Many columns of one site, through the responses to the k unit probes."""
        cdef long i, size, kp = self.kp
        cdef double *changes = self.batch + BATCH * kp
        while count > 0:
            size = min(count, BATCH)
            for i in range(size):
                read_cell(&self.state, site * self.state.width + columns[i], self.batch + i * kp)
                centre(self.batch + i * kp, self.k)
            product(
                Left(self.batch, kp, 1), Right(self.change + number * self.k * kp, kp, NULL), changes, kp,
                size, self.k, kp // 4, False,
            )
            for i in range(size):
                if isfinite(self.batch[i * kp]):
                    self.finish(site * self.state.width + columns[i], number, changes + i * kp)
            columns, count = columns + size, count - size

    cdef inline void finish(self, long cell, long number, const double *change) noexcept:
        cdef long i
        cdef const long *parent = self.solver.parent + number * self.kp
        cdef double *forecast = self.row
        cdef double *analysis = self.row + self.kp
        if not self.solver.resamples:
            add_to_cell(&self.state, cell, change)
            return
        read_cell(&self.state, cell, forecast)
        for i in range(self.k):
            analysis[i] = forecast[parent[i]] + change[i]
        write_cell(&self.state, cell, analysis)
