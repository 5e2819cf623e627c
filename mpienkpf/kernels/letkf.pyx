"""The LETKF of one window, in the space of the members. With the weights r on the observations,

    A = I + Y' r Y / (k - 1)      b = Y' r d / (k - 1)      change = (A^-1/2 - I) x + x' A^-1 b

for the anomalies Y and x. A is reduced to tridiagonal form, where its inverse square root is a short sum
of shifted inverses. Forming A squares the condition number, so a stiff window takes an SVD of Y instead.
"""

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport (
    Left, Right, inner_product, product, reflect, singular_values, stride_for, triangle, tridiagonalise,
)
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.gram cimport form_gram, gram_to_lane, probes_to_lanes
from mpienkpf.kernels.roots cimport Roots
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.vectors cimport vec
from mpienkpf.kernels.windows cimport Window

cdef double STIFF = 1e5


@cython.final
cdef class Transform(Solver):
    cdef list room
    cdef Roots roots
    cdef long window_room, stride
    cdef bint[4] stiff
    cdef double *weighted
    cdef double *square
    cdef double *transforms
    cdef double *singular
    cdef double *left
    cdef double *svd_work
    cdef vec *matrix
    cdef vec *diagonal
    cdef vec *off
    cdef vec *work
    cdef vec *mean_weights
    cdef vec *solved

    def __init__(self, reach, long members):
        Solver.__init__(self, reach, members)
        self.roots, self.stride = Roots(24, STIFF), stride_for(members)
        self.roots.reserve(members)
        cdef long kp = self.kp, column = 4 * self.stride
        self.square = <double *> scratch(self.keep, (kp + 4) * kp)
        self.transforms = <double *> scratch(self.keep, 4 * kp * kp)
        self.singular = <double *> scratch(self.keep, kp)
        self.matrix = <vec *> scratch(self.keep, 4 * triangle(kp))
        self.diagonal, self.off = <vec *> scratch(self.keep, column), <vec *> scratch(self.keep, column)
        self.work = <vec *> scratch(self.keep, 3 * column)
        self.mean_weights = <vec *> scratch(self.keep, column)
        self.solved = <vec *> scratch(self.keep, kp * column)

    cdef int reserve(self, long window) except -1:
        if window > self.window_room:
            self.room, self.window_room, window = [], 0, window + window // 4
            self.weighted = <double *> scratch(self.room, window * (self.kp + 4))
            self.left = <double *> scratch(self.room, window * self.kp)
            self.svd_work = <double *> scratch(self.room, 5 * (window + self.kp))
            self.window_room = window
        return 0

    cdef void prepare(self, Window **windows) noexcept:
        cdef long k = self.k, kp = self.kp
        cdef int number
        cdef double trace
        for number in range(4):
            trace = form_gram(&self.evidence, windows[number], k, self.weighted, self.square)
            self.stiff[number] = not trace <= STIFF
            if self.stiff[number]:
                self.solve_stiff(windows[number], self.transforms + number * kp * kp)
                memset(self.square, 0, 8 * (kp + 1) * kp)
            gram_to_lane(self.square, k, number, self.matrix, self.mean_weights)
        tridiagonalise(self.matrix, k, self.diagonal, self.off, self.work)
        reflect(self.matrix, k, self.mean_weights, 0, 1, False)
        self.roots.factorise(self.diagonal, self.off, k)
        self.roots.invert(self.mean_weights)

    cdef void solve_stiff(self, Window *window, double *transform) noexcept:
        """The matrix (k, padded k) that turns a row of anomalies into its change."""
        cdef int n = window.count, k = self.k, kp = self.kp, rank = min(n, k)
        cdef long i, j, e
        cdef double sigma, mean, shrink, total = 0
        cdef const double *direction
        for j in range(n):
            sigma = sqrt(window.weight[j] / (k - 1))
            for i in range(k):
                self.weighted[j * kp + i] = sigma * self.evidence.anomalies[window.observation[j] * kp + i]
                total += self.weighted[j * kp + i] * self.weighted[j * kp + i]
        memset(transform, 0, 8 * kp * kp)
        if not isfinite(total):
            return
        if not singular_values(self.weighted, n, k, self.left, self.singular, self.square, self.svd_work):
            return
        for e in range(rank):
            sigma, mean, direction = self.singular[e], 0, self.square + e * kp
            if sigma < 1e-14 * self.singular[0]:
                break
            for j in range(n):
                mean += (
                    self.left[j * rank + e] * sqrt(window.weight[j] / (k - 1))
                    * self.evidence.innovations[window.observation[j]]
                )
            mean, shrink = mean * sigma / (1 + sigma * sigma), 1 / sqrt(1 + sigma * sigma) - 1
            for j in range(k):
                for i in range(k):
                    transform[j * kp + i] += direction[j] * (mean + shrink * direction[i])

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        cdef long j, probe, k = self.k, kp = self.kp, size = k * kp
        cdef int number
        cdef const double *x
        cdef vec *column
        cdef vec *total = self.work
        probes_to_lanes(probes, k, count, self.solved, self.stride)
        reflect(self.matrix, k, self.solved, self.stride, count, False)
        for probe in range(count):
            column = self.solved + probe * self.stride
            for j in range(k):
                total[j] = -column[j]
            self.roots.add_sum(self.roots.for_root, column, total)
            column[kp] = inner_product(column, self.mean_weights, k)
            memcpy(column, total, 32 * k)
        reflect(self.matrix, k, self.solved, self.stride, count, True)
        for number in range(4):
            if self.stiff[number]:
                product(
                    Left(probes + number * size, kp, 1), Right(self.transforms + number * kp * kp, kp, NULL),
                    change + number * size, kp, count, k, kp // 4, False,
                )
                continue
            for probe in range(count):
                x = <double *> (self.solved + probe * self.stride) + number
                for j in range(k):
                    change[number * size + probe * kp + j] = x[4 * j] + x[4 * kp]
