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
from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.vectors cimport add_product, load, splat, store, sub_product, transpose, vec
from mpienkpf.kernels.windows cimport Window

import numpy as np
from scipy.special import ellipj, ellipk

cdef double STIFF = 1e5
cdef enum:
    POLES = 24


def _quadrature():
    """x^-1/2 = sum of weight / (x + shift), to 1e-13 for 1 <= x <= 1 + STIFF (Hale et al. 2008)."""
    parameter = 1 - 1 / (1 + STIFF)
    step = ellipk(parameter) / POLES
    sn, cn, dn, _ = ellipj((np.arange(POLES) + 0.5) * step, parameter)
    return np.array([(sn / cn) ** 2, 2 / np.pi * step * dn / cn**2])


@cython.final
cdef class Transform(Solver):
    cdef list room
    cdef object poles
    cdef long window_room, stride
    cdef bint[4] stiff
    cdef const double *shifts
    cdef const double *factors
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
    cdef vec *lower
    cdef vec *inverse
    cdef vec *solved
    cdef vec *forward

    def __init__(self, reach, long members):
        Solver.__init__(self, reach, members)
        self.poles, self.stride = _quadrature(), stride_for(members)
        cdef long kp = self.kp, column = 4 * self.stride
        self.square = <double *> scratch(self.keep, (kp + 4) * kp)
        self.transforms = <double *> scratch(self.keep, 4 * kp * kp)
        self.singular = <double *> scratch(self.keep, kp)
        self.matrix = <vec *> scratch(self.keep, 4 * triangle(kp))
        self.diagonal, self.off = <vec *> scratch(self.keep, column), <vec *> scratch(self.keep, column)
        self.work = <vec *> scratch(self.keep, 3 * column)
        self.mean_weights = <vec *> scratch(self.keep, column)
        self.lower = <vec *> scratch(self.keep, (POLES + 1) * column)
        self.inverse = <vec *> scratch(self.keep, (POLES + 1) * column)
        self.solved = <vec *> scratch(self.keep, kp * column)
        self.forward = <vec *> scratch(self.keep, 5 * column)
        self.shifts, self.factors = doubles(self.poles[0]), doubles(self.poles[1])

    cdef int reserve(self, long window) except -1:
        if window > self.window_room:
            self.room, self.window_room, window = [], 0, window + window // 4
            self.weighted = <double *> scratch(self.room, window * (self.kp + 4))
            self.left = <double *> scratch(self.room, window * self.kp)
            self.svd_work = <double *> scratch(self.room, 5 * (window + self.kp))
            self.window_room = window
        return 0

    cdef void prepare(self, Window **windows) noexcept:
        cdef long i, j, pole, k = self.k, kp = self.kp
        cdef int number
        cdef double *row
        cdef double *to
        for number in range(4):
            self.stiff[number] = not self.form(windows[number]) <= STIFF
            if self.stiff[number]:
                self.solve_stiff(windows[number], self.transforms + number * kp * kp)
                memset(self.square, 0, 8 * (kp + 1) * kp)
            for i in range(k):
                row, to = self.square + i * kp, <double *> (self.matrix + triangle(i)) + number
                for j in range(i + 1):
                    to[4 * j] = row[j]
                (<double *> self.mean_weights)[4 * i + number] = self.square[kp * kp + i]
        tridiagonalise(self.matrix, k, self.diagonal, self.off, self.work)
        reflect(self.matrix, k, self.mean_weights, 0, 1, False)
        cdef vec shifted
        cdef vec *lower
        cdef vec *inverse
        for j in range(k):  # L P L' for each shift, the last being none
            lower, inverse = self.lower + j * (POLES + 1), self.inverse + j * (POLES + 1)
            for pole in range(POLES + 1):
                shifted = self.diagonal[j] + splat(1 + (self.shifts[pole] if pole < POLES else 0))
                lower[pole] = self.off[j] * inverse[pole - POLES - 1] if j else splat(0)
                inverse[pole] = splat(1) / sub_product(shifted, lower[pole], self.off[j])
        self.divide(POLES, 1, self.mean_weights)
        memcpy(self.mean_weights, self.forward, 32 * k)

    cdef double form(self, Window *window) noexcept:
        """Put the lower triangle of A - I into `square`, with b as row padded(k), and return its trace."""
        cdef long i, j, kp = self.kp, width = kp + 4
        cdef const double *row
        cdef double weight, trace = 0
        cdef Right anomalies = Right(self.evidence.anomalies, kp, window.observation)
        for j in range(window.count):
            row = self.evidence.anomalies + window.observation[j] * kp
            weight = window.weight[j] / (self.k - 1)
            for i in range(0, kp, 4):
                store(self.weighted + j * width + i, splat(weight) * load(row + i))
            self.weighted[j * width + kp] = weight * self.evidence.innovations[window.observation[j]]
        for i in range(0, kp + 1, 4):
            product(
                Left(self.weighted + i, 1, width), anomalies, self.square + i * kp, kp,
                4 if i < kp else 1, window.count, min(i + 4, kp) // 4, False,
            )
        for i in range(self.k):
            trace += self.square[i * kp + i]
        return trace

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

    cdef inline void divide(self, long first, long count, const vec *column) noexcept:
        """Put (T + I + shift)^-1 column into `forward`, (k, count), for up to four poles from `first` on."""
        cdef long j, pole, row = POLES + 1
        cdef vec[4] z
        cdef const vec *lower = self.lower + first
        cdef const vec *inverse = self.inverse + first
        cdef vec *out = self.forward
        for pole in range(count):
            z[pole] = splat(0)
        for j in range(self.k):
            for pole in range(count):
                z[pole] = sub_product(column[j], lower[j * row + pole], z[pole])
                out[j * count + pole] = z[pole] * inverse[j * row + pole]
        for pole in range(count):
            z[pole] = out[(self.k - 1) * count + pole]
        for j in range(self.k - 2, -1, -1):
            for pole in range(count):
                z[pole] = sub_product(out[j * count + pole], lower[(j + 1) * row + pole], z[pole])
                out[j * count + pole] = z[pole]

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        cdef long j, probe, first, pole, k = self.k, kp = self.kp, size = k * kp
        cdef int number
        cdef const double *x
        cdef vec *column
        cdef vec *total = self.work
        cdef vec part, factor
        for probe in range(count):
            for j in range(0, kp, 4):
                x = probes + probe * kp + j
                transpose(
                    load(x), load(x + size), load(x + 2 * size), load(x + 3 * size),
                    self.solved + probe * self.stride + j, 1,
                )
        reflect(self.matrix, k, self.solved, self.stride, count, False)
        for probe in range(count):
            column = self.solved + probe * self.stride
            for j in range(k):
                total[j] = -column[j]
            for first in range(0, POLES, 4):
                self.divide(first, 4, column)
                for j in range(k):
                    part = total[j]
                    for pole in range(4):
                        factor = splat(self.factors[first + pole])
                        part = add_product(part, factor, self.forward[4 * j + pole])
                    total[j] = part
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
