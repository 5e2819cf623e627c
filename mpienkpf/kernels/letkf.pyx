"""The LETKF of one window, in the space of the members. With the weights r on the observations,

    A = I + Y' r Y / (k - 1)      b = Y' r d / (k - 1)      change = (A^-1/2 - I) x + x' A^-1 b

for the anomalies Y and x. Once A is tridiagonal, its inverse square root is a short sum of shifted inverses.
Lanczos's method gives that form for one column x. With few observations it needs no k by k matrix.
Householder's reduction serves all columns at once.

Either squares the condition number, so a stiff window takes an SVD of Y instead. So does a small window of
a large ensemble, if it has too many columns for Lanczos's method.
"""

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport Left, Right, load_lapack, product, singular_values
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.gram cimport Gram
from mpienkpf.kernels.krylov cimport Krylov, add_columns, dot_of, lanczos, normalise
from mpienkpf.kernels.lanes cimport (
    LANES, in_lane, lanes_to_rows, rows_to_lanes, set_lane, spread, wide, wides,
)
from mpienkpf.kernels.roots cimport Roots
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.symmetric cimport reflect, stride_for, triangle, tridiagonalise
from mpienkpf.kernels.vectors cimport dot
from mpienkpf.kernels.windows cimport Window, list_window

cdef long DECADES = 5
cdef double STIFF = 10.0**DECADES  # the trace of A
cdef long LARGE = 256  # members


cdef enum Route:
    DIRECTIONS, LANCZOS_ON_ROWS, LANCZOS_ON_MATRIX, HOUSEHOLDER


@cython.final
cdef class Transform(Solver):
    """A window's route depends only on its numbers of observations, members and columns."""

    cdef list room, basis_room
    cdef Gram gram
    cdef Roots roots
    cdef Krylov krylov
    cdef Route route, sparse_route, crowded_route
    cdef long window_room, rank_room, step_room, stride
    cdef wide most_steps
    cdef bint[LANES] stiff
    cdef long[LANES] rank
    cdef double *weighted
    cdef double *directions  # (lane, rank_room, 2, padded k): each right singular vector, and its change
    cdef double *singular
    cdef double *left
    cdef double *right
    cdef double *svd_work
    cdef wide *matrix
    cdef wide *diagonal
    cdef wide *off
    cdef wide *work
    cdef wide *b
    cdef bint has_mean  # whether b has become A^-1 b, in the basis of Householder's reduction
    cdef wide *solved

    def __init__(self, reach, long members):
        Solver.__init__(self, reach, members, LANES)
        load_lapack()
        self.gram, self.roots, self.stride = Gram(members), Roots(DECADES), stride_for(members)
        self.roots.reserve(members)
        self.singular = <double *> scratch(self.keep, self.kp)
        self.diagonal, self.off = wides(self.keep, self.stride), wides(self.keep, self.stride)
        self.work, self.b = wides(self.keep, 3 * self.stride), wides(self.keep, self.stride)

    cdef void plan(self, long columns) noexcept:
        """Even if it needs every step, Lanczos's method then costs at most about twice as much."""
        self.sparse_route, self.crowded = LANCZOS_ON_ROWS, <long> (self.k / sqrt(min(columns, self.k)))
        if self.k > LARGE and self.crowded < self.k // 4:
            self.sparse_route, self.crowded = DIRECTIONS, self.k // 4
        self.crowded_route = LANCZOS_ON_MATRIX if columns == 1 else HOUSEHOLDER

    cdef inline long steps_for(self, long observations) noexcept:
        """The most that are allowed. Without round-off, one more than the observations would do."""
        return min(self.k, 2 * observations + 8)

    cdef int reserve(self, long window, long candidates, long probes) except -1:
        self.gram.reserve(candidates)
        if window > self.crowded and self.solved == NULL:
            self.matrix = wides(self.keep, triangle(self.kp))
            self.solved = wides(self.keep, (self.k + 1) * self.stride)
        if self.steps_for(window) > self.step_room:
            self.basis_room, self.step_room = [], 0
            self.krylov = Krylov(
                self.kp, self.stride, wides(self.basis_room, (self.steps_for(window) + 1) * self.stride),
                self.diagonal, self.off, self.work,
            )
            self.step_room = self.steps_for(window)
        if window > self.window_room:
            self.room, self.window_room, window = [], 0, window + window // 4
            self.weighted = <double *> scratch(self.room, window * self.kp)
            self.left = <double *> scratch(self.room, window * self.kp)
            self.rank_room = min(window, self.k)
            self.right = <double *> scratch(self.room, self.rank_room * self.kp)
            self.directions = <double *> scratch(self.room, 2 * LANES * self.rank_room * self.kp)
            self.svd_work = <double *> scratch(self.room, 5 * (window + self.kp))
            self.window_room = window
        return 0

    cdef void prepare(self, Window **windows) noexcept:
        cdef int number
        self.route = self.crowded_route if windows[0].count > self.crowded else self.sparse_route
        self.gram.gather(&self.evidence, windows)
        for number in range(LANES):
            set_lane(&self.most_steps, number, self.steps_for(windows[number].count))
            self.stiff[number] = self.route == DIRECTIONS or not in_lane(self.gram.trace, number) <= STIFF
            if self.stiff[number]:
                self.decompose(windows[number], number)
                self.gram.drop(number)
        if self.route == LANCZOS_ON_ROWS:
            self.gram.form_b(self.b)
        elif self.route != DIRECTIONS:
            self.gram.form_matrix(self.matrix, self.b)
        if self.route == HOUSEHOLDER:
            tridiagonalise(self.matrix, self.k, self.diagonal, self.off, self.work)
            self.roots.factorise(self.diagonal, self.off, self.k)
            self.has_mean = False

    cdef void decompose(self, Window *window, int number) noexcept:
        """Set a lane's rank and directions."""
        cdef int n = window.count, k = self.k, kp = self.kp, rank = min(n, k)
        cdef long i, j, e
        cdef double sigma, mean, shrink, total = 0
        cdef double *direction = self.directions + 2 * number * self.rank_room * kp
        self.rank[number] = 0
        if not n:
            return
        list_window(window)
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
        cdef long at, size = count * self.kp
        cdef int number
        if self.route == HOUSEHOLDER:
            self.respond_by_reflections(probes, count, change)
        elif self.route != DIRECTIONS:
            for at in range(count):
                self.respond_by_lanczos(probes + at * self.kp, size, change + at * self.kp)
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

    cdef void respond_by_lanczos(self, const double *probe, long apart, double *change) noexcept:
        """For one column. The lanes' rows lie so far apart."""
        cdef long j, steps, kp = self.kp
        cdef wide *basis = self.krylov.basis
        cdef wide *first = self.work
        cdef wide *root = self.work + self.stride
        cdef wide *column = self.work + 2 * self.stride
        cdef wide length, shift
        rows_to_lanes(probe, apart, kp, basis)
        length = normalise(basis, kp)
        steps = lanczos(
            self.krylov, self.gram, self.matrix if self.route == LANCZOS_ON_MATRIX else NULL, self.most_steps
        )
        for j in range(steps):
            first[j] = spread(j == 0)
            root[j] = -first[j]
        self.roots.factorise(self.diagonal, self.off, steps)
        self.roots.add_sums(self.roots.for_root, first, 1, 0, root)
        self.roots.invert(first)
        memset(column, 0, sizeof(wide) * kp)
        add_columns(basis, self.stride, steps, kp, first, column)
        shift = dot_of(column, self.b, kp)
        for j in range(self.k):
            column[j] = shift
        add_columns(basis, self.stride, steps, kp, root, column)
        for j in range(self.k):
            column[j] = column[j] * length
        lanes_to_rows(column, kp, change, apart)

    cdef void respond_by_reflections(self, const double *probes, long count, double *change) noexcept:
        cdef long j, probe, pair, k = self.k, kp = self.kp, stride = self.stride
        cdef wide *column
        cdef wide *shifts = self.work + 2 * stride
        for probe in range(count):
            rows_to_lanes(probes + probe * kp, count * kp, kp, self.solved + probe * stride)
        if not self.has_mean:  # b goes along with the first columns, which costs far less than going alone
            memcpy(self.solved + count * stride, self.b, sizeof(wide) * kp)
        reflect(self.matrix, k, self.solved, stride, count + (not self.has_mean), False)
        if not self.has_mean:
            memcpy(self.b, self.solved + count * stride, sizeof(wide) * kp)
            self.roots.invert(self.b)
            self.has_mean = True
        for pair in range(0, count, 2):
            for probe in range(pair, min(pair + 2, count)):
                column = self.solved + probe * stride
                shifts[probe] = dot_of(column, self.b, kp)
                for j in range(k):
                    self.work[(probe - pair) * stride + j], column[j] = column[j], -column[j]
            self.roots.add_sums(
                self.roots.for_root, self.work, min(2, count - pair), stride, self.solved + pair * stride
            )
        reflect(self.matrix, k, self.solved, self.stride, count, True)
        for probe in range(count):
            column = self.solved + probe * self.stride
            for j in range(k):
                column[j] = column[j] + shifts[probe]
            lanes_to_rows(column, kp, change + probe * kp, count * kp)
