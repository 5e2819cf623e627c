"""The LETKF of one window, in the space of the members. With the weights r on the observations,

    A = I + Y' r Y / (k - 1)      b = Y' r d / (k - 1)      change = (A^-1/2 - I) x + x' A^-1 b

for the anomalies Y and x. A is reduced to tridiagonal form, where its inverse square root is a short sum
of shifted inverses. Forming A squares the condition number, so a stiff window takes an SVD of Y instead.
So does a small window of a large ensemble, which then needs no k by k matrix.
"""

cimport cython
from libc.limits cimport LONG_MAX
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport Left, Right, product, singular_values
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.gram cimport form_gram, gram_to_lane, probes_to_lanes
from mpienkpf.kernels.lanes cimport LANES, wide, wides
from mpienkpf.kernels.roots cimport Roots
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.symmetric cimport inner_product, reflect, stride_for, triangle, tridiagonalise
from mpienkpf.kernels.vectors cimport dot
from mpienkpf.kernels.windows cimport Window

cdef double STIFF = 1e5
cdef long LARGE = 256  # members


@cython.final
cdef class Transform(Solver):
    cdef list room
    cdef Roots roots
    cdef long window_room, rank_room, stride
    cdef bint tridiagonal  # whether the last four windows were reduced to that form
    cdef bint[LANES] stiff
    cdef long[LANES] rank
    cdef double *weighted
    cdef double *square
    cdef double *directions  # (lane, rank_room, 2, padded k): each right singular vector, and its change
    cdef double *singular
    cdef double *left
    cdef double *right
    cdef double *svd_work
    cdef wide *matrix
    cdef wide *diagonal
    cdef wide *off
    cdef wide *work
    cdef wide *mean_weights
    cdef wide *solved

    def __init__(self, reach, long members):
        Solver.__init__(self, reach, members, LANES)
        self.roots, self.stride = Roots(24, STIFF), stride_for(members)
        self.most_shared, self.crowded = LONG_MAX, members // 4 if members > LARGE else 0
        self.singular = <double *> scratch(self.keep, self.kp)

    cdef int make_squares(self) except -1:
        self.roots.reserve(self.k)
        cdef long kp = self.kp, column = self.stride
        self.square = <double *> scratch(self.keep, (kp + 4) * kp)
        self.matrix = wides(self.keep, triangle(kp))
        self.diagonal, self.off = wides(self.keep, column), wides(self.keep, column)
        self.work = wides(self.keep, 3 * column)
        self.mean_weights = wides(self.keep, column)
        self.solved = wides(self.keep, kp * column)
        return 0

    cdef int reserve(self, long window, long probes) except -1:
        if window > self.crowded and self.solved == NULL:
            self.make_squares()
        if window > self.window_room:
            self.room, self.window_room, window = [], 0, window + window // 4
            self.weighted = <double *> scratch(self.room, window * (self.kp + 4))
            self.left = <double *> scratch(self.room, window * self.kp)
            self.rank_room = min(window, self.k)
            self.right = <double *> scratch(self.room, self.rank_room * self.kp)
            self.directions = <double *> scratch(self.room, 2 * LANES * self.rank_room * self.kp)
            self.svd_work = <double *> scratch(self.room, 5 * (window + self.kp))
            self.window_room = window
        return 0

    cdef void prepare(self, Window **windows) noexcept:
        cdef long k = self.k, kp = self.kp
        cdef int number
        cdef double trace
        self.tridiagonal = windows[0].count > self.crowded
        if not self.tridiagonal:
            for number in range(LANES):
                self.stiff[number] = True
                self.decompose(windows[number], number)
            return
        for number in range(LANES):
            trace = form_gram(&self.evidence, windows[number], k, self.weighted, self.square)
            self.stiff[number] = not trace <= STIFF
            if self.stiff[number]:
                self.decompose(windows[number], number)
                memset(self.square, 0, 8 * (kp + 1) * kp)
            gram_to_lane(self.square, k, number, self.matrix, self.mean_weights)
        tridiagonalise(self.matrix, k, self.diagonal, self.off, self.work)
        reflect(self.matrix, k, self.mean_weights, 0, 1, False)
        self.roots.factorise(self.diagonal, self.off, k)
        self.roots.invert(self.mean_weights)

    cdef void decompose(self, Window *window, int number) noexcept:
        """Set a lane's rank and directions."""
        cdef int n = window.count, k = self.k, kp = self.kp, rank = min(n, k)
        cdef long i, j, e
        cdef double sigma, mean, shrink, total = 0
        cdef double *direction = self.directions + 2 * number * self.rank_room * kp
        self.rank[number] = 0
        if not n:
            return
        for j in range(n):
            sigma = sqrt(window.weight[j] / (k - 1))
            for i in range(k):
                self.weighted[j * kp + i] = sigma * self.evidence.anomalies[window.observation[j] * kp + i]
                total += self.weighted[j * kp + i] * self.weighted[j * kp + i]
        if not (
            isfinite(total)
            and singular_values(self.weighted, n, k, self.left, self.singular, self.right, self.svd_work)
        ):
            self.failures += 1
            return
        for e in range(rank):
            sigma, mean = self.singular[e], 0
            if sigma < 1e-14 * self.singular[0]:
                break
            for j in range(n):
                mean += (
                    self.left[j * rank + e] * sqrt(window.weight[j] / (k - 1))
                    * self.evidence.innovations[window.observation[j]]
                )
            mean, shrink = mean * sigma / (1 + sigma * sigma), 1 / sqrt(1 + sigma * sigma) - 1
            for i in range(k):
                direction[i] = self.right[e * kp + i]
                direction[kp + i] = mean + shrink * direction[i]
            direction, self.rank[number] = direction + 2 * kp, e + 1

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        cdef long size = count * self.kp
        cdef int number
        if self.tridiagonal:
            self.respond_in_lanes(probes, count, change)
        for number in range(LANES):
            if self.stiff[number]:
                self.respond_by_directions(number, probes + number * size, count, change + number * size)

    cdef void respond_by_directions(
        self, int number, const double *probes, long count, double *change
    ) noexcept:
        cdef long e, probe, kp = self.kp
        cdef const double *directions = self.directions + 2 * number * self.rank_room * kp
        memset(change, 0, 8 * count * kp)
        for probe in range(count if self.rank[number] else 0):
            for e in range(self.rank[number]):
                self.singular[e] = dot(probes + probe * kp, directions + 2 * e * kp, kp)
            product(
                Left(self.singular, 0, 1), Right(directions + kp, 2 * kp, NULL), change + probe * kp, kp,
                1, self.rank[number], kp // 4, False,
            )

    cdef void respond_in_lanes(self, const double *probes, long count, double *change) noexcept:
        cdef long j, probe, k = self.k, kp = self.kp, size = count * kp
        cdef int number
        cdef const double *x
        cdef wide *column
        cdef wide *total = self.work
        probes_to_lanes(probes, k, count, self.solved, self.stride)
        reflect(self.matrix, k, self.solved, self.stride, count, False)
        for probe in range(count):
            column = self.solved + probe * self.stride
            for j in range(k):
                total[j] = -column[j]
            self.roots.add_sum(self.roots.for_root, column, total)
            column[kp] = inner_product(column, self.mean_weights, k)
            memcpy(column, total, sizeof(wide) * k)
        reflect(self.matrix, k, self.solved, self.stride, count, True)
        for number in range(LANES):
            for probe in range(count):
                x = <double *> (self.solved + probe * self.stride) + number
                for j in range(k):
                    change[number * size + probe * kp + j] = x[LANES * j] + x[LANES * kp]
