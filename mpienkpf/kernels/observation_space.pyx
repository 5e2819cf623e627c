"""Solves with the N of hybrid.pyx as it stands: a matrix with a row for each observation of a window.

Once S is tridiagonal so is N, and a trial of g costs O(n k). For g = 1, N is real and has a Cholesky factor.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from mpienkpf.kernels.algebra cimport cholesky, reflect, stride_for, substitute, triangle, tridiagonalise
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.covariances cimport Covariances
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.tridiagonal cimport factorise, log_weights, solve
from mpienkpf.kernels.vectors cimport dot, load, padded, splat, transpose, vec, vsqrt
from mpienkpf.kernels.windows cimport Window


@cython.final
cdef class ObservationSpace:
    """`kalman`: gamma is fixed at 1. Unless the filter `moves` members, S is never formed."""

    def __init__(self, reach, long members, bint kalman, bint moves):
        self.keep, self.k, self.kp, self.kalman = [], members, padded(members), kalman
        self.weighted, self.variable_factor = reach.smooth_edge, reach.variable_taper
        self.covariances = Covariances(reach, members) if moves else None
        self.zeros = <double *> scratch(self.keep, self.kp)
        self.root, self.rest = splat(1), splat(0)

    cdef int reserve(self, long window) except -1:
        if window <= self.window_room:
            return 0
        cdef long n = padded(window + window // 4), column = 4 * stride_for(n)
        self.room, self.window_room = [], 0
        self.diagonal, self.off = <vec *> scratch(self.room, column), <vec *> scratch(self.room, column)
        self.root_weight = <vec *> scratch(self.room, column)
        self.innovation = <vec *> scratch(self.room, column)
        self.work = <vec *> scratch(self.room, 3 * column)
        self.factor = <vec *> scratch(self.room, 4 * column)
        self.departures = <vec *> scratch(self.room, self.kp * column)
        if self.covariances is not None:
            self.solved = <vec *> scratch(self.room, 3 * self.kp * column)
            self.matrix = <vec *> scratch(self.room, 4 * triangle(n))
            self.covariances.reserve(n)
        self.window_room = n
        return 0

    cdef void share(self, const Evidence *evidence, const int64_t *observations, long count) noexcept:
        self.covariances.share(evidence, observations, count)

    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept:
        """Do all that does not depend on gamma."""
        self.evidence = evidence
        self.n = max(windows[0].count, windows[1].count, windows[2].count, windows[3].count)
        self.n = padded(self.n) if self.kalman else self.n
        self.stride = stride_for(self.n)
        self.gather_innovations(windows)
        if self.covariances is not None:
            self.gather_covariances(windows)
        if self.kalman:
            cholesky(self.matrix, self.n)
            return
        self.gather_departures(windows)
        if self.covariances is not None:
            tridiagonalise(self.matrix, self.n, self.diagonal, self.off, self.work)
            reflect(self.matrix, self.n, self.departures, self.stride, self.kp, False)

    cdef void try_gamma(self, vec gamma, vec *logs) noexcept:
        """Factorise N, and give the members' log-weights: padded(k) vectors."""
        self.root, self.rest = vsqrt(gamma), vsqrt(splat(1) - gamma)
        factorise(self.diagonal, self.off, self.n, self.root, self.rest, self.factor)
        log_weights(self.factor, self.n, self.departures, self.stride, self.kp, self.rest, logs)

    cdef void solve_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Put each probe's v into `solved`: `count` real columns, then unless `kalman` as many imaginary."""
        cdef long probe, stride = self.stride
        cdef vec *real = self.solved
        cdef vec *imaginary = real + count * stride
        self.gather_probes(windows, variable, probes, count)
        if self.kalman:
            for probe in range(count):
                substitute(self.matrix, self.n, real + probe * stride)
        else:
            reflect(self.matrix, self.n, real, stride, count, False)
            for probe in range(count):
                solve(self.factor, self.n, real + probe * stride, imaginary + probe * stride)
            reflect(self.matrix, self.n, real, stride, 2 * count, True)

    cdef void gather_innovations(self, Window **windows) noexcept:
        cdef long j, number
        cdef Window *window
        cdef const double *innovations = self.evidence.innovations
        for j in range(self.n):
            self.root_weight[j] = self.innovation[j] = self.diagonal[j] = self.off[j] = splat(0)
        for number in range(4):
            window = windows[number]
            for j in range(window.count):
                (<double *> self.root_weight)[4 * j + number] = sqrt(window.weight[j]) if self.weighted else 1
                (<double *> self.innovation)[4 * j + number] = innovations[window.observation[j]]

    cdef void gather_covariances(self, Window **windows) noexcept:
        cdef long i, j
        cdef vec *row
        self.covariances.gather(windows, self.n, self.matrix)
        if self.weighted:
            for i in range(self.n):
                row = self.matrix + triangle(i)
                for j in range(i + 1):
                    row[j] = row[j] * self.root_weight[i] * self.root_weight[j]

    cdef void gather_departures(self, Window **windows) noexcept:
        cdef long i, j, number
        cdef const double *row[4]
        cdef vec[4] members
        cdef vec innovation, weight
        cdef long stride = self.stride
        cdef vec *to = self.departures
        for j in range(self.n):
            innovation, weight = self.innovation[j], self.root_weight[j]
            for number in range(4):
                row[number] = self.zeros
                if j < windows[number].count:
                    row[number] = self.evidence.anomalies + windows[number].observation[j] * self.kp
            for i in range(0, self.kp, 4):
                transpose(load(row[0] + i), load(row[1] + i), load(row[2] + i), load(row[3] + i), members, 1)
                for number in range(4):
                    to[(i + number) * stride + j] = (innovation - members[number]) * weight

    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Put each probe's covariance with the observations into `solved`."""
        cdef long j, probe, number, kp = self.kp
        cdef const double *row
        cdef double *to = <double *> self.solved
        cdef double taper
        cdef Window *window
        memset(to, 0, 32 * count * self.stride)
        for number in range(4):
            window = windows[number]
            for j in range(window.count):
                row = self.evidence.anomalies + window.observation[j] * kp
                taper = window.taper[j] * (<double *> self.root_weight)[4 * j + number] * (1.0 / (self.k - 1))
                if self.evidence.places[window.observation[j]].variable != variable:
                    taper *= self.variable_factor
                for probe in range(count):
                    to[4 * (probe * self.stride + j) + number] = taper * dot(
                        row, probes + (number * self.k + probe) * kp, kp
                    )
