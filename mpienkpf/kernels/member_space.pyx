"""Solves a crowded window among its members. Without a taper, any function f has Y' f(S) = f(A) Y'.

So the probe itself is the right-hand side, and A, b and Y' sqrt(r) eps / (k - 1) stand for the observations'
anomalies, innovations and noise (see gram.pxd). Up to a constant, and with c = -(1 + i s / sqrt(g)),

    d_i' N(S)^-1 d_i = (k - 1) e_i' N(A)^-1 (A e_i - 2 b) = (k - 1) e_i' N(A)^-1 (c e_i - 2 b)

The guard keeps g above zero.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from mpienkpf.kernels.algebra cimport Left, Right, product
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.gram cimport Gram
from mpienkpf.kernels.krylov cimport add_columns, dot_of, multiply_symmetric
from mpienkpf.kernels.lanes cimport LANES, lanes_to_rows, rows_to_lanes, spread, wide, wide_max, wides
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.space cimport Space
from mpienkpf.kernels.symmetric cimport form_basis, lane_of, reflect, stride_for, triangle, tridiagonalise
from mpienkpf.kernels.tridiagonal cimport log_weights, solve
from mpienkpf.kernels.vectors cimport load, splat, store, vec
from mpienkpf.kernels.windows cimport Window, list_window


@cython.final
cdef class MemberSpace(Space):
    cdef list long_room
    cdef Gram gram
    cdef bint[LANES] has_noise
    cdef double *noise  # (lane, k, 2, padded k)
    cdef double *weighted
    cdef wide *whole  # A, as it was before the reduction
    cdef wide *basis  # in which A is tridiagonal
    cdef wide *rotated  # b in that basis

    def __init__(self, long members):
        Space.__init__(self, members, True)
        self.gram, self.n, self.stride = Gram(members), members, stride_for(members)
        self.make_room(self.kp, True)
        self.noise = <double *> scratch(self.keep, 2 * LANES * self.k * self.kp)
        self.whole, self.rotated = wides(self.keep, triangle(self.kp)), wides(self.keep, self.kp)
        self.basis = wides(self.keep, self.kp * self.stride)
        cdef long j
        for j in range(members):
            self.root_weight[j] = spread(1)

    cdef int reserve(self, long window, long candidates) except -1:
        if window > self.window_room:
            self.long_room, self.window_room, window = [], 0, window + window // 4
            self.weighted = <double *> scratch(self.long_room, window * self.kp)
            self.window_room = window
        return self.gram.reserve(candidates)

    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept:
        cdef int number
        self.evidence, self.has_roots = evidence, False
        for number in range(LANES):
            self.has_noise[number] = False
        self.gram.gather(evidence, windows)
        self.gram.form_matrix(self.matrix, self.innovation)
        self.strongest = self.gram.strongest + (self.gram.trace - self.gram.trace)  # NaN after an overflow
        memcpy(self.whole, self.matrix, sizeof(wide) * triangle(self.kp))
        tridiagonalise(self.matrix, self.k, self.diagonal, self.off, self.work)

    cdef void prepare_weights(self, Window **windows) noexcept:
        form_basis(self.matrix, self.k, self.basis, self.stride)
        memcpy(self.rotated, self.innovation, sizeof(wide) * self.k)
        reflect(self.matrix, self.k, self.rotated, 0, 1, False)

    cdef void try_gamma(self, wide gamma, wide *logs) noexcept:
        cdef long j, k = self.k
        cdef wide *real = self.work
        cdef wide *imaginary = self.work + self.stride
        self.factorise(gamma)
        cdef wide scale = spread(1 - k) * self.rest
        log_weights(self.factor, k, self.basis, 1, self.stride, self.kp, scale, self.rest / self.root, logs)
        for j in range(k):
            real[j] = scale * self.rotated[j]
        solve(self.factor, k, real, imaginary)
        add_columns(self.basis, self.stride, k, self.kp, imaginary, logs)

    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        cdef long probe, kp = self.kp
        for probe in range(count):
            rows_to_lanes(probes + probe * kp, count * kp, kp, self.solved + probe * self.stride)

    cdef void on_anomalies(self, Window **windows, wide *factors, long count, double *out) noexcept:
        cdef long probe, kp = self.kp
        for probe in range(count):
            multiply_symmetric(self.whole, kp, self.cleared(factors + probe * self.stride), self.work)
            lanes_to_rows(self.work, kp, out + probe * kp, count * kp)

    cdef void draw(self, Window **windows, wide *first, wide *second, long count, double *out) noexcept:
        """A few columns go to the observations. For many, the noise comes to the members, once."""
        cdef long i, probe, number, kp = self.kp
        cdef wide *other = self.work + self.stride
        if 2 * count > self.k:
            for number in range(LANES):
                if windows[number].count:
                    list_window(windows[number])
                    self.draw_many(windows[number], number, first, second, count, out + number * count * kp)
            return
        for probe in range(count):
            self.gram.draw(self.cleared(first + probe * self.stride), 0, self.work)
            self.gram.draw(self.cleared(second + probe * self.stride), 1, other)
            for i in range(kp):
                self.work[i] = self.work[i] + other[i]
            lanes_to_rows(self.work, kp, out + probe * kp, count * kp)

    cdef void draw_many(
        self, const Window *window, int number, const wide *first, const wide *second, long count, double *out
    ) noexcept:
        cdef long part, k = self.k, kp = self.kp
        cdef double *noise = self.noise + number * 2 * k * kp
        if not self.has_noise[number]:
            self.gather_noise(window, noise)
            self.has_noise[number] = True
        for part in range(2):
            product(
                lane_of(second if part else first, self.stride, number),
                Right(noise + part * kp, 2 * kp, NULL), out, kp, count, k, kp // 4, part,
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

    cdef wide variance(self, wide *factors) noexcept:
        multiply_symmetric(self.whole, self.kp, self.cleared(factors), self.work)
        return wide_max(spread(0), dot_of(factors, self.work, self.kp) / spread(self.k - 1))

    cdef inline wide *cleared(self, wide *column) noexcept:
        """With zeros as its padding."""
        cdef long j
        for j in range(self.k, self.kp):
            column[j] = spread(0)
        return column
