"""Solves a crowded window among its members. Without a taper, any function f has Y' f(S) = f(A) Y'.

So the probe itself is the right-hand side, and A, b and Y' sqrt(r) eps / (k - 1) stand for the observations'
anomalies, innovations and noise (see gram.pxd). Up to a constant,

    d_i' N(S)^-1 d_i = (k - 1) e_i' N(A)^-1 (A e_i - 2 b)
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport Left, Right, product
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.gram cimport form_gram, gram_to_lane, probes_to_lanes
from mpienkpf.kernels.lanes cimport LANES, in_lane, plus_product, set_lane, spread, wide, wides
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.space cimport Space
from mpienkpf.kernels.symmetric cimport lane_of, reflect, stride_for, tridiagonalise
from mpienkpf.kernels.tridiagonal cimport paired_log_weights
from mpienkpf.kernels.vectors cimport dot, load, splat, store, vec
from mpienkpf.kernels.windows cimport Window


@cython.final
cdef class MemberSpace(Space):
    cdef list long_room
    cdef bint[LANES] has_noise
    cdef double *squares  # (lane, padded k + 1, padded k)
    cdef double *noise  # (lane, k, 2, padded k)
    cdef double *row
    cdef double *weighted
    cdef wide *units
    cdef wide *departures

    def __init__(self, long members):
        Space.__init__(self, members, True)
        self.n, self.stride = members, stride_for(members)
        self.make_room(self.kp, True)
        self.squares = <double *> scratch(self.keep, LANES * (self.kp + 1) * self.kp)
        self.noise = <double *> scratch(self.keep, 2 * LANES * self.k * self.kp)
        self.row = <double *> scratch(self.keep, 2 * self.kp)
        self.units = wides(self.keep, (self.kp + 1) * self.stride)
        self.departures = wides(self.keep, self.kp * self.stride)
        cdef long j
        for j in range(members):
            self.root_weight[j] = spread(1)

    cdef int reserve(self, long window) except -1:
        if window > self.window_room:
            self.long_room, self.window_room, window = [], 0, window + window // 4
            self.weighted = <double *> scratch(self.long_room, window * (self.kp + 4))
            self.window_room = window
        return 0

    cdef inline double *square(self, int number) noexcept:
        return self.squares + number * (self.kp + 1) * self.kp

    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept:
        cdef long i, j, kp = self.kp
        cdef int number
        cdef double most
        cdef double *square
        cdef const double *row
        self.evidence, self.has_roots = evidence, False
        for number in range(LANES):
            square, most, self.has_noise[number] = self.square(number), 0, False
            form_gram(evidence, windows[number], self.k, self.weighted, square)
            gram_to_lane(square, self.k, number, self.matrix, self.innovation)
            for i in range(self.k):
                for j in range(i):
                    square[j * kp + i] = square[i * kp + j]
            for j in range(windows[number].count):
                row = evidence.anomalies + windows[number].observation[j] * kp
                most = max(most, dot(self.weighted + j * (kp + 4), row, kp))
            set_lane(&self.strongest, number, most)
        tridiagonalise(self.matrix, self.k, self.diagonal, self.off, self.work)

    cdef void prepare_weights(self, Window **windows) noexcept:
        """Rotate each e_i into `units`, and its partner into `departures`."""
        cdef long i, j, k = self.k, stride = self.stride
        cdef wide *b = self.units + k * stride
        cdef wide *unit
        cdef wide total
        memset(self.units, 0, sizeof(wide) * k * stride)
        for i in range(k):
            self.units[i * stride + i] = spread(1)
        memcpy(b, self.innovation, sizeof(wide) * k)
        reflect(self.matrix, k, self.units, stride, k + 1, False)
        for i in range(k):
            unit = self.units + i * stride
            for j in range(k):
                total = plus_product(spread(-2) * b[j], self.diagonal[j], unit[j])
                if j:
                    total = plus_product(total, self.off[j], unit[j - 1])
                if j + 1 < k:
                    total = plus_product(total, self.off[j + 1], unit[j + 1])
                self.departures[i * stride + j] = spread(k - 1) * total

    cdef void try_gamma(self, wide gamma, wide *logs) noexcept:
        self.factorise(gamma)
        paired_log_weights(self.factor, self.k, self.units, self.departures, self.stride, self.rest, logs)

    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        probes_to_lanes(probes, self.k, count, self.solved, self.stride)

    cdef long rows(self, const Window *window) noexcept:
        return self.k

    cdef Right anomalies(self, const Window *window, int number) noexcept:
        return Right(self.square(number), self.kp, NULL)

    cdef void draw(
        self, const Window *window, int number, const wide *factors, long count, long part, double *change
    ) noexcept:
        """A few columns go to the observations. For many, the noise comes to the members, once."""
        cdef long j, probe, kp = self.kp
        cdef double *noise = self.noise + number * 2 * self.k * kp
        if 2 * count > self.k or self.has_noise[number]:
            if not self.has_noise[number]:
                self.gather_noise(window, noise)
                self.has_noise[number] = True
            product(
                lane_of(factors, self.stride, number), Right(noise + part * kp, 2 * kp, NULL),
                change, kp, count, self.k, kp // 4, part,
            )
            return
        for probe in range(count):
            self.to_row(factors + probe * self.stride, number)
            for j in range(window.count):
                self.weighted[j] = sqrt(window.weight[j]) / (self.k - 1) * dot(
                    self.row, self.evidence.anomalies + window.observation[j] * kp, kp
                )
            product(
                Left(self.weighted, 0, 1), Right(self.evidence.noise + part * kp, 2 * kp, window.observation),
                change + probe * kp, kp, 1, window.count, kp // 4, part,
            )

    cdef void gather_noise(self, const Window *window, double *noise) noexcept:
        cdef long i, j, kp = self.kp
        cdef const double *row
        cdef vec weight
        for j in range(window.count):
            row = self.evidence.anomalies + window.observation[j] * kp
            weight = splat(sqrt(window.weight[j]) / (self.k - 1))
            for i in range(0, kp, 4):
                store(self.weighted + j * kp + i, weight * load(row + i))
        product(
            Left(self.weighted, 1, kp), Right(self.evidence.noise, 2 * kp, window.observation),
            noise, 2 * kp, self.k, window.count, kp // 2, False,
        )

    cdef double variance(self, const Window *window, int number, const wide *factors) noexcept:
        cdef long kp = self.kp
        self.to_row(factors, number)
        product(
            Left(self.row, 0, 1), Right(self.square(number), kp, NULL), self.row + kp, kp, 1, self.k, kp // 4,
            False,
        )
        return max(dot(self.row, self.row + kp, kp) / (self.k - 1), 0)

    cdef inline void to_row(self, const wide *column, int number) noexcept:
        cdef long j
        for j in range(self.k):
            self.row[j] = in_lane(column[j], number)
