"""Sums over the observations of neighbouring windows, for all lanes at once. bundle.h says how."""

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.lanes cimport (
    LANES, lanes_at, set_lane, spread, where_less, wide, wide_max, wide_sqrt, wides,
)
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.symmetric cimport triangle
from mpienkpf.kernels.vectors cimport padded
from mpienkpf.kernels.windows cimport Finder, Window

cdef extern from "bundle.h" nogil:
    enum: AT_ONCE
    void project(const Bundle *bundle, const wide *weight, const wide *x, wide *out)
    void expand(const double **row, long count, long width, const wide *factor, wide *out)
    void gram(const Bundle *bundle, const wide *factor, wide *a)
    void complete(wide *a, long n)

cdef extern from "wide_taper.h" nogil:
    wide gaspari_cohn_wide(wide z)


cdef void pick(
    Window **windows, double window_squared, const int64_t *slots, long count, wide *distances, wide *weights
) noexcept:
    """These candidates' horizontal distances, and their vertical weights or zero outside a lane's window."""
    cdef long j, number
    cdef const double *squares[LANES]
    cdef const double *verticals[LANES]
    cdef const Window *window
    cdef bint level = True
    cdef wide square, weight, limit = spread(0)
    for number in range(LANES):
        window = windows[number if windows[number].count else 0]
        squares[number], verticals[number] = window.distance, window.vertical_weight
        set_lane(&limit, number, window_squared if windows[number].count else 0)
        level &= verticals[number] == verticals[0]
    for j in range(count):
        square = lanes_at(squares, slots[j])
        weight = spread(verticals[0][slots[j]]) if level else lanes_at(verticals, slots[j])
        distances[j], weights[j] = wide_sqrt(square), where_less(square, limit, weight, spread(0))


@cython.final
cdef class Gram:
    """A column has padded(k) vectors."""

    def __init__(self, long members):
        self.k, self.kp = members, padded(members)
        self.bundle.width = self.kp

    cdef int reserve(self, long candidates) except -1:
        """For windows whose slots number so many candidates."""
        if candidates <= self.candidate_room:
            return 0
        cdef long size = candidates + candidates // 4 + AT_ONCE
        self.room, self.candidate_room = [], 0
        self.bundle.row = <const double **> scratch(self.room, size)
        self.noise = <const double **> scratch(self.room, size)
        self.observation = <int64_t *> scratch(self.room, size)
        self.bundle.weight, self.weighted = wides(self.room, size), wides(self.room, size)
        self.root_weight, self.factors = wides(self.room, size), wides(self.room, size)
        self.candidate_room = size - AT_ONCE
        return 0

    cdef void gather(self, const Evidence *evidence, Window **windows) noexcept:
        """Bundle these. Unused lanes come last."""
        cdef Finder finder = <Finder> windows[0].finder
        cdef long j, number, kp = self.kp, count = finder.unite(windows, LANES, self.observation)
        cdef const int64_t *candidates = finder.candidates
        cdef int64_t *observation = self.observation
        cdef wide *weighted = self.weighted
        cdef wide *horizontal = self.factors
        cdef Bundle bundle = self.bundle
        cdef Evidence given = evidence[0]
        cdef wide scale = spread(finder.reach.edge_scale)
        cdef wide weight, variance, trace = spread(0), strongest = spread(0)
        cdef wide share = spread(1.0 / (self.k - 1))
        pick(windows, finder.reach.window_squared, observation, count, horizontal, bundle.weight)
        for j in range(count):
            weight = gaspari_cohn_wide(horizontal[j] * scale) * bundle.weight[j] * share
            number = candidates[observation[j]]
            observation[j], bundle.row[j], bundle.weight[j] = number, given.anomalies + number * kp, weight
            weighted[j] = weight * spread(given.innovations[number])
            variance = where_less(spread(0), weight, weight * spread(given.squares[number]), spread(0))
            trace, strongest = trace + variance, wide_max(variance, strongest)
        for j in range(count, count + AT_ONCE):
            bundle.row[j] = given.anomalies
        self.evidence, self.bundle.count, self.has_roots = evidence, count, False
        self.trace, self.strongest = trace, strongest

    cdef void drop(self, int number) noexcept:
        """Empty one lane's window."""
        cdef long j
        for j in range(self.bundle.count):
            set_lane(self.bundle.weight + j, number, 0)
            set_lane(self.weighted + j, number, 0)

    cdef void form_matrix(self, wide *matrix, wide *b) noexcept:
        """The triangle of A, with padded(k) rows, and b, which is formed in place of the last row."""
        cdef long i
        cdef wide *last = matrix + triangle(self.kp - 1)
        gram(&self.bundle, self.weighted, matrix)
        for i in range(self.kp):
            b[i], last[i] = last[i], spread(0)
        if self.k == self.kp:
            complete(matrix, self.k)

    cdef void form_b(self, wide *b) noexcept:
        self.expand(self.bundle.row, self.weighted, b)

    cdef void multiply(self, const wide *x, wide *out) noexcept:
        """A x, without forming A."""
        self.project(self.bundle.weight, x)
        self.expand(self.bundle.row, self.factors, out)

    cdef void draw(self, const wide *x, long part, wide *out) noexcept:
        """x' Y' sqrt(r) eps / (k - 1), for eps1 or eps2."""
        cdef long j
        for j in range(0 if self.has_roots else self.bundle.count):
            self.root_weight[j] = wide_sqrt(self.bundle.weight[j] * spread(1.0 / (self.k - 1)))
        self.has_roots = True
        for j in range(self.bundle.count):
            self.noise[j] = self.evidence.noise + (2 * self.observation[j] + part) * self.kp
        self.project(self.root_weight, x)
        self.expand(self.noise, self.factors, out)

    cdef void project(self, const wide *weight, const wide *x) noexcept:
        project(&self.bundle, weight, x, self.factors)

    cdef void expand(self, const double **rows, const wide *factors, wide *out) noexcept:
        expand(rows, self.bundle.count, self.kp, factors, out)
