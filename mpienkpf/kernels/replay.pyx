"""Replays solved blocks on any sites in their reach."""

cimport cython
from libc.math cimport isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from mpienkpf.kernels.algebra cimport Left, Right, product
from mpienkpf.kernels.blocks cimport Blocks
from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.ensemble cimport (
    Ensemble, add_to_cell, ensemble, fetch_ahead, read_cell, read_differences, write_cell,
)
from mpienkpf.kernels.guard cimport is_bounded
from mpienkpf.kernels.lanes cimport LANES, wide
from mpienkpf.kernels.panels cimport DOUBLE, PANEL, SINGLE, Action, Panel, Precision, narrow_row
from mpienkpf.kernels.patches cimport (
    Origin, Patch, count_acting, find_runs, gather, list_block, measure, prepare, weigh, widened,
)
from mpienkpf.kernels.targets cimport Layers, Span, Targets, height_of, longest_run, span_of, targets_of

# At exactly the radius, round-off leaves a taper of about 1e-60. Such a site has not been acted on.
cdef double FAINT = 1e-40
# Where all tapers are smaller, single precision cannot tell whether they are faint.
cdef double DOUBTFUL = 2.0**-30

cdef enum:
    MOST_SITES = PANEL * 2 * LANES  # in a patch
    COLUMNS_AT_ONCE = 16  # by a transform
    # The ways to update a site's group of columns: with the gain for bounded variables, and by a transform.
    ROOTED = 1
    COMPOSED = 2
    DONE = -1
    WAITING = -2


cdef inline Span joined(Span one, Span other) noexcept:
    """A NaN in the other is ignored."""
    return Span(min(one.low, other.low), max(one.high, other.high))


cdef long vectors_for(const Layers *layers, long k) noexcept:
    """In a patch. More of them fill the panels better, but have fewer observations in common."""
    cdef long group, vectors, columns, best = 1
    cdef double cost, least = 1e300
    for vectors in range(1, PANEL + 1):
        cost = 0
        for group in range(layers.first_group[layers.count]):
            columns = min(layers.first_column[group + 1] - layers.first_column[group], k)
            cost += (vectors * columns + PANEL - 1) // PANEL * (1 + 0.08 * vectors) / vectors
        if cost < least and PANEL % vectors == 0:
            best, least = vectors, cost
    return best


@cython.final
cdef class BlockReplay:
    """Updates some targets by the blocks that `near` lists for each tile, in that order.

    A cell is read once, taken through all its blocks, and written once.
    """

    cdef list keep
    cdef Blocks blocks
    cdef Targets targets
    cdef Ensemble state
    cdef Patch patch
    cdef Action action
    cdef Panel panel
    cdef long k, kp, vectors
    cdef bint narrows, has_doubles
    cdef const double *centres  # of the tiles' balls
    cdef const double *radii
    cdef const int64_t *sites  # of the patch
    cdef long[MOST_SITES] ways  # of each of them
    cdef double[MOST_SITES] top  # in a layer, the strongest taper so far
    cdef long[MOST_SITES] best  # and its block
    cdef float *narrow_rows  # for each candidate: anomalies, gain, and any root gain
    cdef int64_t *narrow_starts  # of the rows of the patch's observations
    cdef long narrow_width
    cdef double *rows
    cdef double *changes
    cdef wide *units
    cdef wide *steps
    cdef double *matrices
    cdef double *gamma
    cdef double *ess

    def __init__(self, Blocks blocks, targets, near):
        self.keep, self.blocks, self.targets = [targets, near], blocks, targets_of(targets, near)
        self.centres, self.radii = doubles(targets.tiling.balls.centres), doubles(targets.tiling.balls.radii)
        cdef const Layers *layers = &self.targets.layers
        self.k, self.kp, self.vectors = blocks.k, blocks.kp, vectors_for(layers, blocks.k)
        cdef long tile, at, count, most = 0
        for tile in range(self.targets.tiles):
            count = 0
            for at in range(self.targets.first_near[tile], self.targets.first_near[tile + 1]):
                count += blocks.blocks[self.targets.near[at]].places.count
            most = max(most, count)
        self.patch.reach, self.patch.end = blocks.gain.reach, blocks.end
        self.patch.vectors, count = 2 * self.vectors, longest_run(self.targets.first_near, self.targets.tiles)
        prepare(&self.patch, self.keep, most, count, blocks.resamples)
        self.action.runs = self.patch.weighing.runs
        self.narrow_width = (3 if blocks.gain.guard.count else 2) * self.kp
        self.narrow_rows = <float *> scratch(self.keep, most * self.narrow_width // 2)
        self.narrow_starts = <int64_t *> scratch(self.keep, most)
        cdef long row = PANEL * LANES
        self.panel.k, self.panel.idle = self.k, scratch(self.keep, self.kp)
        self.panel.start = scratch(self.keep, row * self.k)
        self.panel.members = scratch(self.keep, row * self.k)
        self.panel.units, self.panel.work = scratch(self.keep, row), scratch(self.keep, row * blocks.width)
        self.rows = <double *> scratch(self.keep, COLUMNS_AT_ONCE * self.kp)
        self.changes = <double *> scratch(self.keep, COLUMNS_AT_ONCE * self.kp)
        if longest_run(layers.first_column, layers.first_group[layers.count]) > self.k:
            self.units = <wide *> scratch(self.keep, LANES * self.kp * self.k)
            self.steps = <wide *> scratch(self.keep, LANES * (self.kp + PANEL) * self.k)
            self.matrices = <double *> scratch(self.keep, 2 * LANES * self.k * self.kp)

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
        cdef Targets *targets = &self.targets
        cdef long tile, at, count, layer
        self.state, targets.heights = ensemble(state), doubles(heights)
        self.panel.single = self.state.single
        self.narrows = self.state.single and not self.blocks.whole
        cdef long abreast = LANES * (1 + self.narrows)
        for tile in range(start, stop):
            at = targets.first_site[tile]
            self.list_candidates(tile, last)
            while self.patch.listed.count and at < targets.first_site[tile + 1]:
                count = min(self.vectors * abreast, targets.first_site[tile + 1] - at)
                self.patch.vectors = (count + abreast - 1) // abreast * (1 + self.narrows)
                self.sites, self.patch.sites.count, at = targets.sites + at, count, at + count
                for layer in range(targets.layers.count if self.find_near() else 0):
                    self.update_layer(layer)
        return 0

    cdef inline long site(self, long number) noexcept:
        return self.sites[min(number, self.patch.sites.count - 1)]

    cdef inline long strongest(self, long number) noexcept:
        return self.patch.acting[<long> self.patch.weighing.best[number]]

    cdef Span take_heights(self, long layer) noexcept:
        """A site whose height is NaN is never reached, and is not in the span."""
        cdef Span span = Span(1e300, -1e300)
        cdef long number
        cdef double height
        for number in range(self.patch.vectors * LANES):
            height = height_of(&self.targets, self.site(number), layer)
            span.low = height if height < span.low else span.low
            span.high = height if height > span.high else span.high
            self.patch.sites.height[number] = 1e150 if isnan(height) else height
        return span

    cdef void list_candidates(self, long tile, long last) noexcept:
        cdef Blocks blocks = self.blocks
        cdef Span heights = Span(1e300, -1e300)
        cdef long at, number, stride = 2 * self.kp
        cdef Origin first
        cdef double radius = self.radii[tile]
        cdef const double *centre = self.centres + 3 * tile
        for at in range(self.targets.layers.count):
            heights = joined(heights, span_of(&self.targets, tile, at))
        heights = widened(&self.patch.reach, heights)
        self.patch.listed.count = 0
        for at in range(self.targets.first_near[tile], self.targets.first_near[tile + 1]):
            number = self.targets.near[at]
            if number < last and blocks.blocks[number].solved:
                first = Origin(blocks.first[number] * stride, number)
                list_block(&self.patch, blocks.blocks + number, first, stride, centre, radius, heights)
        for at in range(self.patch.listed.count if self.narrows else 0):
            self.narrow_candidate(self.patch.origins[at], self.narrow_rows + at * self.narrow_width)

    cdef inline void narrow_candidate(self, Origin origin, float *row) noexcept:
        """One of a delicate block gets zeros. Its tapers are zero wherever these rows are used."""
        if self.blocks.blocks[origin.block].delicate:
            memset(row, 0, 4 * self.narrow_width)
            return
        narrow_row(self.blocks.draws + origin.row, 2 * self.kp, row)
        if self.narrow_width > 2 * self.kp:
            narrow_row(self.blocks.root_gains + origin.row, self.kp, row + 2 * self.kp)

    cdef long find_near(self) noexcept:
        cdef Patch *patch = &self.patch
        cdef Span heights = Span(1e300, -1e300)
        cdef long at
        cdef const double *point
        for at in range(patch.vectors * LANES):
            point = self.targets.points + 3 * self.site(at)
            patch.sites.x[at], patch.sites.y[at], patch.sites.z[at] = point[0], point[1], point[2]
        for at in range(self.targets.layers.count):
            heights = joined(heights, self.take_heights(at))
        gather(patch, self.blocks.blocks, widened(&patch.reach, heights))
        if patch.near.count:
            self.measure(&SINGLE if self.narrows else &DOUBLE)
        for at in range(patch.near.count if self.narrows else 0):
            self.narrow_starts[at] = patch.picks[at] * self.narrow_width
        return patch.near.count

    cdef void measure(self, const Precision *precision) noexcept:
        cdef long at, first = 0
        while first < self.patch.vectors * LANES:
            for at in range(first, first + precision.abreast):  # they come while the tapers are computed
                fetch_ahead(&self.state, self.site(at) * self.state.width)
            measure(&self.patch, precision, first)
            first += precision.abreast
        self.has_doubles = precision == &DOUBLE

    cdef void update_layer(self, long layer) noexcept:
        cdef const Layers *layers = &self.targets.layers
        cdef Patch *patch = &self.patch
        cdef Span heights = self.take_heights(layer)
        cdef long group, number
        for number in range(patch.sites.count):
            self.top[number], self.best[number] = FAINT, -1
        for group in range(layers.first_group[layer], layers.first_group[layer + 1]):
            for number in range(patch.vectors * LANES):
                self.ways[number] = WAITING if number < patch.sites.count else DONE
                patch.sites.variable[number] = layers.group_variable[group] + (
                    0 if self.targets.variables == NULL else self.targets.variables[self.site(number)]
                )
            if find_runs(patch, heights) and (not self.narrows or self.update_group(&SINGLE, layer, group)):
                if not self.has_doubles:
                    self.measure(&DOUBLE)
                self.update_group(&DOUBLE, layer, group)

    cdef bint update_group(self, const Precision *precision, long layer, long group) noexcept:
        """At the waiting sites for which this precision will do. Returns whether any still wait.

        A site takes a transform if that is less work. Only its own observations count for that.
        """
        cdef Patch *patch = &self.patch
        cdef const int64_t *first = self.targets.layers.first_column + group
        cdef const double *top = patch.weighing.top
        cdef long way, number, taken = 0, k = self.k, count = first[1] - first[0]
        cdef double[MOST_SITES] acting, delicate
        cdef bint waits = False
        weigh(patch, precision)
        if count > k:
            count_acting(patch, precision, acting, NULL)
        if precision == &SINGLE:
            count_acting(patch, precision, delicate, self.blocks.blocks)
        for number in range(patch.sites.count):
            if self.ways[number] != WAITING or top[number] <= FAINT:
                self.ways[number] = DONE
            elif precision == &SINGLE and (delicate[number] or top[number] < DOUBTFUL):
                waits = True
            else:
                self.ways[number] = (
                    ROOTED * is_bounded(&self.blocks.gain.guard, <long> patch.sites.variable[number])
                    + COMPOSED * (count > k and 2 * acting[number] * (count - k) > count * k)
                )
                taken |= 1 << self.ways[number]
                if self.gamma != NULL:
                    self.report(number, layer)
        for way in range(4):
            if taken >> way & 1:
                self.sweep(precision, way, self.targets.layers.columns + first[0], count)
        return waits

    cdef inline void report(self, long number, long layer) noexcept:
        cdef long block = self.strongest(number)
        cdef long spot = self.sites[number] * self.targets.layers.count + layer
        cdef double top = self.patch.weighing.top[number]
        if top > self.top[number] or (top == self.top[number] and block < self.best[number]):
            self.top[number], self.best[number] = top, block
            self.gamma[spot], self.ess[spot] = self.blocks.blocks[block].gamma, self.blocks.blocks[block].ess

    cdef void sweep(self, const Precision *precision, long way, const int64_t *columns, long count) noexcept:
        """Update the columns of the sites that go this way."""
        cdef Blocks blocks = self.blocks
        cdef long vector, at, filled = 0, abreast = precision.abreast, room = self.patch.room
        cdef long[PANEL] vectors, chosen
        cdef wide *tapers = <wide *> self.patch.weighing.tapers
        cdef bint wanted
        self.action.count = self.patch.weighing.run_count
        if precision == &SINGLE:
            self.action.anomalies, self.action.rows = self.narrow_rows, self.narrow_starts
            self.action.gain = self.narrow_rows + (2 if way & ROOTED else 1) * self.kp
        else:
            self.action.anomalies, self.action.rows = blocks.draws, self.patch.rows
            self.action.gain = blocks.root_gains if way & ROOTED else blocks.draws + self.kp
        for vector in range(self.patch.vectors * LANES // abreast):
            wanted = False
            for at in range(vector * abreast, (vector + 1) * abreast):
                wanted |= self.ways[at] == way
            if wanted and way & COMPOSED:
                for at in range(PANEL):
                    self.action.tapers[at] = tapers + vector * room
                precision.compose(&self.action, &self.panel, self.units, self.steps, self.matrices)
                for at in range(abreast):
                    if self.ways[vector * abreast + at] == way:
                        self.transform(vector * abreast + at, at, columns, count)
                continue
            for at in range(count if wanted else 0):
                vectors[filled], chosen[filled] = vector, columns[at]
                self.action.tapers[filled] = tapers + vector * room
                filled += 1
                if filled == PANEL:
                    self.update_cells(precision, way, vectors, chosen, filled)
                    filled = 0
        if filled:
            self.update_cells(precision, way, vectors, chosen, filled)

    cdef void update_cells(
        self, const Precision *precision, long way, const long *vectors, const long *columns, long filled
    ) noexcept:
        """One panel, of which so many vectors are filled."""
        cdef long vector, at, number, cell, abreast = precision.abreast
        cdef Ensemble state = self.state
        cdef long size = state.members * (4 if state.single else 8)
        cdef void **cells = self.panel.cells
        for vector in range(filled):
            for at in range(abreast):
                number = vectors[vector] * abreast + at
                cells[vector * abreast + at] = self.panel.idle
                if self.ways[number] == way:
                    cell = self.sites[number] * state.width + columns[vector]
                    cells[vector * abreast + at] = <char *> state.data + cell * size
                    if state.width > 1:
                        fetch_ahead(&state, cell + 1)
        self.panel.vectors = PANEL if 2 * filled > PANEL else PANEL // 2
        for vector in range(filled, self.panel.vectors):
            self.action.tapers[vector] = self.action.tapers[0]
            for at in range(abreast):
                cells[vector * abreast + at] = self.panel.idle
        precision.read(&self.panel)
        for at in range(filled * abreast if self.blocks.resamples else 0):
            if cells[at] != self.panel.idle:
                self.resample(vectors[at // abreast] * abreast + at % abreast, columns[at // abreast])
        precision.update(&self.action, &self.panel)

    cdef void transform(self, long number, long lane, const int64_t *columns, long count) noexcept:
        """Add to a site's columns their product with a lane's matrix, unless one lacks a member."""
        cdef long at, first, some, kp = self.kp, cell = self.sites[number] * self.state.width
        cdef Right matrix = Right(self.matrices + lane * self.k * kp, kp, NULL)
        for first in range(0, count, COLUMNS_AT_ONCE):
            some = min(count - first, COLUMNS_AT_ONCE)
            for at in range(some):
                read_differences(&self.state, cell + columns[first + at], self.rows + at * kp)
                fetch_ahead(&self.state, cell + columns[first + at] + COLUMNS_AT_ONCE)
            product(Left(self.rows, kp, 1), matrix, self.changes, kp, some, self.k, kp // 4, False)
            for at in range(some):
                if isfinite(self.changes[at * kp]):
                    if self.blocks.resamples:
                        self.resample(number, columns[first + at])
                    add_to_cell(&self.state, cell + columns[first + at], self.changes + at * kp)

    cdef void resample(self, long number, long column) noexcept:
        """Of the blocks that resample, only one reaches a cell."""
        cdef long i, cell = self.sites[number] * self.state.width + column
        cdef const long *parent = self.blocks.blocks[self.strongest(number)].parent
        if not self.ways[number] & ROOTED:
            read_cell(&self.state, cell, self.rows)
            for i in range(self.k):
                self.rows[self.kp + i] = self.rows[parent[i]]
            write_cell(&self.state, cell, self.rows + self.kp)
