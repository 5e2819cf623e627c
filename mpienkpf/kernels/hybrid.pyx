"""The EnKPF of one window, for any gamma g.

With s = sqrt(1 - g) and the complex N = sqrt(g) (S + I) + i s, D is N times its conjugate. For a column whose
covariance with the observations is c, and v = N^-1 c:

    log w_i  = s/2 Im(d_i' N^-1 d_i)
    change_i = sqrt(g) [Re v . (d_I(i) + sqrt(g) eps1_i + s eps2_i) + Im v . (sqrt(g) eps2_i - s eps1_i)]

A *space* solves with N. This module chooses gamma, resamples, and turns v into the members' changes.
Where the guard asks for it, the change is instead the square-root update, and the members keep their slots.
"""

cimport cython
from libc.limits cimport LONG_MAX
from libc.math cimport isfinite
from libc.stdint cimport int64_t

from mpienkpf.kernels.algebra cimport inner_product, lane_of, product
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.covariances cimport MOST_SHARED
from mpienkpf.kernels.guard cimport Guard, guard_of, is_bounded, least_gamma
from mpienkpf.kernels.matching cimport match_moments, match_ranks
from mpienkpf.kernels.observation_space cimport ObservationSpace
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.space cimport Space
from mpienkpf.kernels.vectors cimport four, lane, splat, vec
from mpienkpf.kernels.weights cimport Search, advance, exponentiate, from_floor, resample, search_of
from mpienkpf.kernels.windows cimport Window

from dataclasses import replace

from mpienkpf.kernels.member_space import MemberSpace


cdef enum Term:
    DEPARTURE, FIRST_NOISE, SECOND_NOISE


cdef inline bint all_done(const Search *search) noexcept:
    return search[0].done and search[1].done and search[2].done and search[3].done


@cython.final
cdef class Hybrid(Solver):
    """Without a taper on the covariances, windows with more than k observations are solved among members."""

    cdef ObservationSpace among_observations
    cdef Space among_members, space
    cdef list room
    cdef long probe_room
    cdef Search search
    cdef Guard guard
    cdef bint kalman, linear, matches_moments, matches_ranks
    cdef double *means
    cdef double *unsampled
    cdef long *copies
    cdef vec *weights

    def __init__(self, reach, long members, gamma, ess, bint matches_moments, bint matches_ranks, guard=None):
        Solver.__init__(self, reach, members)
        self.keep.append(guard)
        self.search, self.guard = search_of(gamma, ess), guard_of(guard)
        self.matches_moments, self.matches_ranks = matches_moments, matches_ranks
        self.linear = not (matches_moments or matches_ranks)
        self.kalman = gamma == 1 and guard is None
        self.moves, self.resamples = gamma != 0 or not self.linear, gamma != 1
        self.most_shared, self.crowded = MOST_SHARED, LONG_MAX if self.moves else 0
        if not reach.tapers_covariance:  # the variables' factor is in the weights
            reach, self.crowded = replace(reach, variable_taper=1.0), members
        self.among_observations = ObservationSpace(reach, members, self.kalman, self.moves, guard is not None)
        self.unsampled = <double *> scratch(self.keep, 2 * self.kp)
        self.copies = <long *> scratch(self.keep, self.kp)
        self.weights = <vec *> scratch(self.keep, 4 * self.kp)
        cdef long i
        for i in range(4 * self.kp):
            self.parent[i], (<double *> self.weights)[i] = i % self.kp, 1

    cdef int reserve(self, long window, long probes) except -1:
        if probes > self.probe_room:
            self.room, self.probe_room = [], 0
            self.means = <double *> scratch(self.room, probes * self.kp)
            self.probe_room = probes
        if self.reach.tapers_covariance or window <= self.crowded:
            return self.among_observations.reserve(window)
        if self.among_members is None:
            self.among_members = MemberSpace(self.k)
        self.among_members.reserve(window)
        return self.among_observations.reserve(self.crowded)

    cdef void share(self, const int64_t *observations, long count) noexcept:
        self.among_observations.share(&self.evidence, observations, count)

    cdef void prepare(self, Window **windows) noexcept:
        cdef long i
        cdef int number
        self.space = self.among_observations
        if self.among_members is not None and windows[0].count > self.crowded:
            self.space = self.among_members
        self.space.prepare(&self.evidence, windows)
        if not self.kalman:
            self.choose_gamma(windows)
        for number in range(4):
            if windows[number].count and not isfinite(lane(self.space.strongest, number) + self.ess[number]):
                self.failures += 1
        for number in range(0 if self.kalman else 4):
            if self.takes_root(number, -1):
                self.ess[number] = 1
                for i in range(self.k):
                    self.parent[number * self.kp + i] = i
            elif windows[number].count:
                resample(
                    <double *> self.weights + number, self.k, self.evidence.offset, self.copies,
                    self.parent + number * self.kp,
                )

    cdef void choose_gamma(self, Window **windows) noexcept:
        """Set gamma, ess and the weights. A lane that is done repeats its last trial."""
        cdef Search[4] search
        cdef vec gamma, ess = splat(1)
        cdef double floor
        cdef int number
        for number in range(4):
            floor = least_gamma(&self.guard, lane(self.space.strongest, number))
            search[number] = from_floor(self.search, floor)
            search[number].done = windows[number].count == 0 or floor == 1
        if not all_done(search):
            self.space.prepare_weights(windows)
        while not all_done(search):
            gamma = four(search[0].gamma, search[1].gamma, search[2].gamma, search[3].gamma)
            self.space.try_gamma(gamma, self.weights)
            ess = exponentiate(self.weights, self.k)
            for number in range(4):
                advance(&search[number], lane(ess, number))
        for number in range(4):
            self.gamma[number], self.ess[number] = search[number].gamma, lane(ess, number)

    cdef inline bint takes_root(self, int number, long variable) noexcept:
        return self.guard.strength != 0 and (self.gamma[number] == 1 or is_bounded(&self.guard, variable))

    cdef bint is_linear(self, int number, long variable) noexcept:
        return self.linear or self.takes_root(number, variable)

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        cdef long number, size = count * self.kp
        cdef bint ready = False
        for number in range(4):
            if not windows[number].count or self.takes_root(number, variable):
                continue
            if not ready:
                self.space.solve_probes(windows, variable, probes, count)
                self.to_factors(count)
                ready = True
            self.draw_noise(windows[number], number, count, change + number * size)
            self.add_means(windows[number], number, probes + number * size, count, change + number * size)
        ready = False
        for number in range(4):
            if not windows[number].count or not self.takes_root(number, variable):
                continue
            if not ready:
                self.solve_roots(windows, variable, probes, count)
                ready = True
            self.take_root(windows[number], number, probes + number * size, count, change + number * size)

    cdef void solve_roots(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Leave the probes' factors on the innovations in the space's `solved`, then those on the anomalies."""
        cdef long j, column
        cdef vec *factors
        self.space.root_probes(windows, variable, probes, count)
        for column in range(2 * count):
            factors = self.space.solved + column * self.space.stride
            for j in range(self.space.n):
                factors[j] = factors[j] * self.space.root_weight[j]

    cdef void take_root(
        self, const Window *window, int number, const double *probes, long count, double *change
    ) noexcept:
        """One lane's square-root update. It undoes any resampling."""
        cdef long i, probe, stride = self.space.stride, kp = self.kp, rows = self.space.rows(window)
        cdef const long *parent = self.parent + number * kp
        cdef const double *x
        cdef double shift
        product(
            lane_of(self.space.solved + count * stride, stride, number), self.space.anomalies(window, number),
            change, kp, count, rows, kp // 4, False,
        )
        for probe in range(count):
            shift = lane(inner_product(self.space.solved + probe * stride, self.space.innovation, rows), number)
            x = probes + probe * kp
            for i in range(self.k):
                change[probe * kp + i] = shift - change[probe * kp + i] + (x[i] - x[parent[i]])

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
        self.space.draw(window, number, self.factors(FIRST_NOISE, count), count, 0, change)
        if not self.kalman:
            self.space.draw(window, number, self.factors(SECOND_NOISE, count), count, 1, change)

    cdef void add_means(
        self, const Window *window, int number, const double *probes, long count, double *change
    ) noexcept:
        """Add the term in d, which moves each member to the centre of its parent's Gaussian."""
        cdef long i, probe, stride = self.space.stride, kp = self.kp, rows = self.space.rows(window)
        cdef const long *parent = self.parent + number * kp
        cdef const vec *on_departure = self.factors(DEPARTURE, count)
        cdef double *means
        cdef double shift, within
        product(
            lane_of(on_departure, stride, number), self.space.anomalies(window, number),
            self.means, kp, count, rows, kp // 4, False,
        )
        for probe in range(count):
            means = self.means + probe * kp
            shift = lane(inner_product(on_departure + probe * stride, self.space.innovation, rows), number)
            if self.linear:
                for i in range(self.k):
                    change[probe * kp + i] += shift - means[parent[i]]
                continue
            for i in range(self.k):
                means[i] = probes[probe * kp + i] + shift - means[i]
            within = self.space.variance(window, number, self.factors(FIRST_NOISE, count) + probe * stride)
            within += self.space.variance(window, number, self.factors(SECOND_NOISE, count) + probe * stride)
            self.match(number, probes + probe * kp, means, within, change + probe * kp)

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
