"""The EnKPF of one window, for any gamma g.

With s = sqrt(1 - g) and the complex N = sqrt(g) (S + I) + i s, D is N times its conjugate. For a column whose
covariance with the observations is c, and v = N^-1 c:

    log w_i  = s/2 Im(d_i' N^-1 d_i)
    change_i = sqrt(g) [Re v . (d_I(i) + sqrt(g) eps1_i + s eps2_i) + Im v . (sqrt(g) eps2_i - s eps1_i)]

A *space* solves with N. This module chooses gamma, resamples, and turns v into the members' changes.
"""

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.algebra cimport Right, inner_product, lane_of, product
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.covariances cimport MOST_SHARED
from mpienkpf.kernels.matching cimport match_moments, match_ranks
from mpienkpf.kernels.observation_space cimport ObservationSpace
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.vectors cimport four, lane, splat, vec
from mpienkpf.kernels.weights cimport Search, advance, exponentiate, resample, search_of
from mpienkpf.kernels.windows cimport Window


cdef enum Term:
    DEPARTURE, FIRST_NOISE, SECOND_NOISE


@cython.final
cdef class Hybrid(Solver):
    cdef ObservationSpace space
    cdef Search search
    cdef bint kalman, matches_moments, matches_ranks
    cdef double *means
    cdef double *unsampled
    cdef long *copies
    cdef vec *weights

    def __init__(self, reach, long members, gamma, ess, bint matches_moments, bint matches_ranks):
        Solver.__init__(self, reach, members)
        self.search = search_of(gamma, ess)
        self.matches_moments, self.matches_ranks = matches_moments, matches_ranks
        self.linear = not (matches_moments or matches_ranks)
        self.kalman, self.moves, self.resamples = gamma == 1, gamma != 0 or not self.linear, gamma != 1
        self.space = ObservationSpace(reach, members, self.kalman, self.moves)
        self.most_shared = MOST_SHARED if self.moves else 0
        self.means = <double *> scratch(self.keep, self.kp * self.kp)
        self.unsampled = <double *> scratch(self.keep, 2 * self.kp)
        self.copies = <long *> scratch(self.keep, self.kp)
        self.weights = <vec *> scratch(self.keep, 4 * self.kp)
        cdef long i
        for i in range(4 * self.kp):
            self.parent[i], (<double *> self.weights)[i] = i % self.kp, 1

    cdef int reserve(self, long window) except -1:
        return self.space.reserve(window)

    cdef void share(self, const int64_t *observations, long count) noexcept:
        self.space.share(&self.evidence, observations, count)

    cdef void prepare(self, Window **windows) noexcept:
        cdef int number
        self.space.prepare(&self.evidence, windows)
        if self.kalman:
            return
        self.choose_gamma(windows)
        for number in range(4):
            if windows[number].count:
                resample(
                    <double *> self.weights + number, self.k, self.evidence.offset, self.copies,
                    self.parent + number * self.kp,
                )

    cdef void choose_gamma(self, Window **windows) noexcept:
        """Set gamma, ess and the weights. A lane that is done repeats its last trial."""
        cdef Search[4] search
        cdef vec gamma, ess = splat(1)
        cdef int number
        for number in range(4):
            search[number] = self.search
            search[number].done = windows[number].count == 0
        while not (search[0].done and search[1].done and search[2].done and search[3].done):
            gamma = four(search[0].gamma, search[1].gamma, search[2].gamma, search[3].gamma)
            self.space.try_gamma(gamma, self.weights)
            ess = exponentiate(self.weights, self.k)
            for number in range(4):
                advance(&search[number], lane(ess, number))
        for number in range(4):
            self.gamma[number], self.ess[number] = search[number].gamma, lane(ess, number)

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        cdef long number, size = self.k * self.kp
        self.space.solve_probes(windows, variable, probes, count)
        self.to_factors(count)
        for number in range(4):
            if windows[number].count:
                self.draw_noise(windows[number], number, count, change + number * size)
                self.add_means(windows[number], number, probes + number * size, count, change + number * size)

    cdef inline vec *factors(self, Term term, long count) noexcept:
        """Those on one term, for `count` probes. They take the place of v in the space's `solved`."""
        return self.space.solved + term * count * self.space.stride

    cdef void to_factors(self, long count) noexcept:
        """Turn the real and imaginary parts of v into the factors on d, eps1 and eps2."""
        cdef long j, start, n = self.space.n, stride = self.space.stride
        cdef vec *on_departure = self.factors(DEPARTURE, count)
        cdef vec *on_first = self.factors(FIRST_NOISE, count)
        cdef vec *on_second = self.factors(SECOND_NOISE, count)
        cdef const vec *root_weight = self.space.root_weight
        cdef vec re, im, root = self.space.root, rest = self.space.rest
        for start in range(0, count * stride, stride):
            for j in range(start, start + n):
                re, im = root * on_departure[j], splat(0) if self.kalman else root * on_first[j]
                on_departure[j] = re * root_weight[j - start]
                on_first[j], on_second[j] = root * re - rest * im, rest * re + root * im

    cdef void draw_noise(self, const Window *window, int number, long count, double *change) noexcept:
        """Set one lane's changes to the terms in eps1 and eps2."""
        cdef long part, kp = self.kp
        cdef const vec *factors
        for part in range(1 if self.kalman else 2):
            factors = self.factors(SECOND_NOISE if part else FIRST_NOISE, count)
            product(
                lane_of(factors, self.space.stride, number),
                Right(self.evidence.noise + part * kp, 2 * kp, window.observation),
                change, kp, count, window.count, kp // 4, part,
            )

    cdef void add_means(
        self, const Window *window, int number, const double *probes, long count, double *change
    ) noexcept:
        """Add the term in d, which moves each member to the centre of its parent's Gaussian."""
        cdef long i, probe, stride = self.space.stride, kp = self.kp
        cdef const long *parent = self.parent + number * kp
        cdef const vec *on_departure = self.factors(DEPARTURE, count)
        cdef double *means
        cdef double shift, within
        product(
            lane_of(on_departure, stride, number), Right(self.evidence.anomalies, kp, window.observation),
            self.means, kp, count, window.count, kp // 4, False,
        )
        for probe in range(count):
            means = self.means + probe * kp
            shift = lane(
                inner_product(on_departure + probe * stride, self.space.innovation, window.count), number
            )
            if self.linear:
                for i in range(self.k):
                    change[probe * kp + i] += shift - means[parent[i]]
                continue
            for i in range(self.k):
                means[i] = probes[probe * kp + i] + shift - means[i]
            within = lane(self.noise_variance(probe, count, window.count), number)
            self.match(number, probes + probe * kp, means, within, change + probe * kp)

    cdef inline vec noise_variance(self, long probe, long count, long n) noexcept:
        cdef const vec *first = self.factors(FIRST_NOISE, count) + probe * self.space.stride
        cdef const vec *second = self.factors(SECOND_NOISE, count) + probe * self.space.stride
        return inner_product(first, first, n) + inner_product(second, second, n)

    cdef void match(
        self, int number, const double *x, const double *centres, double within, double *change
    ) noexcept:
        """To a column's mixture, with these centres and this variance. `change` comes as the noise."""
        cdef long i, k = self.k
        cdef const long *parent = self.parent + number * self.kp
        for i in range(k):
            self.unsampled[i] = centres[i] + change[i]
            change[i] += centres[parent[i]]
        if self.matches_moments:
            match_moments(change, k, centres, <double *> self.weights + number, within)
        if self.matches_ranks:
            match_ranks(change, k, self.unsampled, self.unsampled + self.kp, self.copies)
        for i in range(k):
            change[i] -= x[parent[i]]
