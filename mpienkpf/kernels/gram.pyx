"""Sums over the observations of neighbouring windows, for all lanes at once. bundle.h says how."""

cimport cython
from libc.limits cimport LONG_MAX
from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.lanes cimport LANES, set_lane, spread, where_less, wide, wide_max, wide_sqrt, wides
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.symmetric cimport triangle
from mpienkpf.kernels.vectors cimport padded
from mpienkpf.kernels.windows cimport Window

cdef extern from "bundle.h" nogil:
    enum: AT_ONCE
    void project(const Bundle *bundle, const wide *weight, const wide *x, wide *out)
    void expand(const double **row, long count, long width, const wide *factor, wide *out)
    void gram(const Bundle *bundle, const wide *factor, wide *a)
    void complete(wide *a, long n)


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
        self.marked = <int64_t *> scratch(self.room, size)
        self.bundle.weight, self.scattered = wides(self.room, size), wides(self.room, size)
        self.root_weight, self.factors = wides(self.room, size), wides(self.room, size)
        self.candidate_room = size - AT_ONCE
        return 0

    cdef void gather(self, const Evidence *evidence, Window **windows) noexcept:
        """Bundle these. Between calls, `marked` and `scattered` are all zero."""
        cdef long j, number, slot, count = 0, low = LONG_MAX, high = -1, kp = self.kp
        cdef int64_t *marked = self.marked
        cdef int64_t *observation = self.observation
        cdef wide *scattered = self.scattered
        cdef Bundle bundle = self.bundle
        cdef Evidence given = evidence[0]
        cdef Window window
        cdef wide weight, variance, trace = spread(0), strongest = spread(0)
        cdef wide share = spread(1.0 / (self.k - 1))
        for number in range(LANES):
            window = windows[number][0]
            for j in range(window.count):
                slot = window.slot[j]
                marked[slot] = 1 + window.observation[j]
                set_lane(scattered + slot, number, window.weight[j])
            if window.count:
                low, high = min(low, window.slot[0]), max(high, window.slot[window.count - 1])
        for slot in range(low, high + 1):
            observation[count] = slot
            count += marked[slot] != 0
        for j in range(count):
            slot = observation[j]
            weight, number = scattered[slot] * share, marked[slot] - 1
            scattered[slot], marked[slot] = spread(0), 0
            observation[j], bundle.row[j], bundle.weight[j] = number, given.anomalies + number * kp, weight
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

    cdef void form_matrix(self, wide *matrix, wide *b) noexcept:
        """The triangle of A, with padded(k) rows, and b, which is formed in place of the last row."""
        cdef long i
        cdef wide *last = matrix + triangle(self.kp - 1)
        self.weigh_innovations()
        gram(&self.bundle, self.factors, matrix)
        for i in range(self.kp):
            b[i], last[i] = last[i], spread(0)
        if self.k == self.kp:
            complete(matrix, self.k)

    cdef void form_b(self, wide *b) noexcept:
        self.weigh_innovations()
        self.expand(self.bundle.row, b)

    cdef void multiply(self, const wide *x, wide *out) noexcept:
        """A x, without forming A."""
        self.project(self.bundle.weight, x)
        self.expand(self.bundle.row, out)

    cdef void draw(self, const wide *x, long part, wide *out) noexcept:
        """x' Y' sqrt(r) eps / (k - 1), for eps1 or eps2."""
        cdef long j
        for j in range(0 if self.has_roots else self.bundle.count):
            self.root_weight[j] = wide_sqrt(self.bundle.weight[j] * spread(1.0 / (self.k - 1)))
        self.has_roots = True
        for j in range(self.bundle.count):
            self.noise[j] = self.evidence.noise + (2 * self.observation[j] + part) * self.kp
        self.project(self.root_weight, x)
        self.expand(self.noise, out)

    cdef void weigh_innovations(self) noexcept:
        cdef long j
        cdef const double *innovations = self.evidence.innovations
        cdef const int64_t *observation = self.observation
        cdef const wide *weight = self.bundle.weight
        cdef wide *factors = self.factors
        for j in range(self.bundle.count):
            factors[j] = weight[j] * spread(innovations[observation[j]])

    cdef void project(self, const wide *weight, const wide *x) noexcept:
        project(&self.bundle, weight, x, self.factors)

    cdef void expand(self, const double **rows, wide *out) noexcept:
        expand(rows, self.bundle.count, self.kp, self.factors, out)
