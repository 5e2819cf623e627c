"""Solves with the N of hybrid.pyx as it stands: a matrix with a row for each observation of a window.

Once S is tridiagonal so is N, and a trial of g costs O(n k). For g = 1, N is real and has a Cholesky factor.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from mpienkpf.kernels.algebra cimport Right, product
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.covariances cimport Covariances
from mpienkpf.kernels.lanes cimport LANES, set_lane, spread, to_lanes, wide, wide_max, wides
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.space cimport Space
from mpienkpf.kernels.symmetric cimport (
    cholesky, inner_product, lane_of, reflect, stride_for, substitute, triangle, tridiagonalise,
)
from mpienkpf.kernels.tridiagonal cimport log_weights
from mpienkpf.kernels.vectors cimport dot, padded
from mpienkpf.kernels.windows cimport Window


@cython.final
cdef class ObservationSpace(Space):
    """`kalman`: gamma is fixed at 1. Unless the filter `moves` members, S is never formed."""

    def __init__(self, reach, long members, bint kalman, bint moves, bint guarded):
        Space.__init__(self, members, guarded)
        self.kalman, self.tapered = kalman, reach.tapers_covariance
        self.weighted, self.variable_factor = reach.smooth_edge, reach.variable_taper
        self.covariances = Covariances(reach, members) if moves else None
        self.zeros = <double *> scratch(self.keep, self.kp)

    cdef int reserve(self, long window, long candidates) except -1:
        if window <= self.window_room:
            return 0
        cdef long n = padded(window + window // 4)
        self.window_room = 0
        self.make_room(n, self.covariances is not None)
        self.departures = wides(self.room, self.kp * stride_for(n))
        if self.covariances is not None:
            self.covariances.reserve(n)
        self.window_room = n
        return 0

    cdef void share(self, const Evidence *evidence, const int64_t *observations, long count) noexcept:
        self.covariances.share(evidence, observations, count)

    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept:
        cdef int number
        self.evidence, self.has_roots, self.n = evidence, False, 0
        for number in range(LANES):
            self.n = max(self.n, windows[number].count)
        self.n = padded(self.n) if self.kalman else self.n
        self.stride = stride_for(self.n)
        self.gather_innovations(windows)
        if self.covariances is not None:
            self.gather_covariances(windows)
        if self.kalman:
            cholesky(self.matrix, self.n)
        elif self.covariances is not None:
            tridiagonalise(self.matrix, self.n, self.diagonal, self.off, self.work)

    cdef void prepare_weights(self, Window **windows) noexcept:
        self.gather_departures(windows)
        if self.covariances is not None:
            reflect(self.matrix, self.n, self.departures, self.stride, self.kp, False)

    cdef void try_gamma(self, wide gamma, wide *logs) noexcept:
        self.factorise(gamma)
        log_weights(self.factor, self.n, self.departures, self.stride, 1, self.kp, self.rest, spread(0), logs)

    cdef void solve_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """With `kalman` there are no imaginary columns."""
        cdef long probe
        if not self.kalman:
            Space.solve_probes(self, windows, variable, probes, count)
            return
        self.gather_probes(windows, variable, probes, count)
        for probe in range(count):
            substitute(self.matrix, self.n, self.solved + probe * self.stride)

    cdef void on_anomalies(self, Window **windows, wide *factors, long count, double *out) noexcept:
        self.sum_rows(windows, factors, count, self.evidence.anomalies, self.kp, out, False)

    cdef void draw(self, Window **windows, wide *first, wide *second, long count, double *out) noexcept:
        self.sum_rows(windows, first, count, self.evidence.noise, 2 * self.kp, out, False)
        if not self.kalman:
            self.sum_rows(windows, second, count, self.evidence.noise + self.kp, 2 * self.kp, out, True)

    cdef wide variance(self, wide *factors) noexcept:
        return inner_product(factors, factors, self.n)

    cdef void sum_rows(
        self, Window **windows, const wide *factors, long count, const double *rows, long apart, double *out,
        bint add,
    ) noexcept:
        cdef long number, kp = self.kp
        for number in range(LANES):
            if windows[number].count:
                product(
                    lane_of(factors, self.stride, number), Right(rows, apart, windows[number].observation),
                    out + number * count * kp, kp, count, windows[number].count, kp // 4, add,
                )

    cdef void gather_innovations(self, Window **windows) noexcept:
        cdef long j, number
        cdef Window *window
        cdef const double *innovations = self.evidence.innovations
        for j in range(self.n):
            self.root_weight[j] = self.innovation[j] = self.diagonal[j] = self.off[j] = spread(0)
        for number in range(LANES):
            window = windows[number]
            for j in range(window.count):
                set_lane(self.root_weight + j, number, sqrt(window.weight[j]) if self.weighted else 1)
                set_lane(self.innovation + j, number, innovations[window.observation[j]])

    cdef void gather_covariances(self, Window **windows) noexcept:
        cdef long i, j
        cdef wide *row
        self.covariances.gather(windows, self.n, self.matrix)
        if self.weighted:
            for i in range(self.n):
                row = self.matrix + triangle(i)
                for j in range(i + 1):
                    row[j] = row[j] * self.root_weight[i] * self.root_weight[j]
        self.strongest = spread(0)
        for i in range(self.n):
            self.strongest = wide_max(self.strongest, self.matrix[triangle(i) + i])

    cdef void gather_departures(self, Window **windows) noexcept:
        cdef long i, j, m, number
        cdef const double *row[LANES]
        cdef wide[4] members
        cdef wide innovation, weight
        cdef long stride = self.stride
        cdef wide *to = self.departures
        for j in range(self.n):
            innovation, weight = self.innovation[j], self.root_weight[j]
            for number in range(LANES):
                row[number] = self.zeros
                if j < windows[number].count:
                    row[number] = self.evidence.anomalies + windows[number].observation[j] * self.kp
            for i in range(0, self.kp, 4):
                to_lanes(row, i, members)
                for m in range(4):
                    to[(i + m) * stride + j] = (innovation - members[m]) * weight

    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """That is its covariance with the observations."""
        cdef long j, probe, number, kp = self.kp
        cdef const double *row
        cdef double *to = <double *> self.solved
        cdef double taper
        cdef Window *window
        memset(to, 0, sizeof(wide) * count * self.stride)
        for number in range(LANES):
            window = windows[number]
            for j in range(window.count):
                row = self.evidence.anomalies + window.observation[j] * kp
                taper = window.taper[j] if self.tapered else 1
                taper = taper * (<double *> self.root_weight)[LANES * j + number] * (1.0 / (self.k - 1))
                if self.evidence.places[window.observation[j]].variable != variable:
                    taper *= self.variable_factor
                for probe in range(count):
                    to[LANES * (probe * self.stride + j) + number] = taper * dot(
                        row, probes + (number * count + probe) * kp, kp
                    )
