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

from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.covariances cimport MOST_SHARED
from mpienkpf.kernels.guard cimport Guard, guard_of, is_bounded, least_gamma, vote
from mpienkpf.kernels.lanes cimport LANES, in_lane, set_lane, spread, wide, wides
from mpienkpf.kernels.matching cimport match_moments, match_ranks
from mpienkpf.kernels.observation_space cimport ObservationSpace
from mpienkpf.kernels.solver cimport Solver
from mpienkpf.kernels.space cimport Space
from mpienkpf.kernels.symmetric cimport inner_product
from mpienkpf.kernels.vectors cimport lane, padded, vec
from mpienkpf.kernels.weights cimport Search, advance, exponentiate, from_floor, resample, search_of
from mpienkpf.kernels.windows cimport Window, list_window

from dataclasses import replace

from mpienkpf.kernels.member_space import MemberSpace


cdef enum Term:
    DEPARTURE, FIRST_NOISE, SECOND_NOISE


cdef inline bint all_done(const Search *search) noexcept:
    cdef int number
    for number in range(LANES):
        if not search[number].done:
            return False
    return True


@cython.final
cdef class Hybrid(Solver):
    """Without a taper on the covariances, windows with more than k observations are solved among members."""

    cdef ObservationSpace among_observations
    cdef Space among_members, space
    cdef list room, vote_room
    cdef long probe_room
    cdef Search search
    cdef Guard guard
    cdef bint kalman, linear, matches_moments, matches_ranks
    cdef Window empty
    cdef double *means
    cdef double *whole_votes  # of each observation, at a weight of 1
    cdef double *unsampled
    cdef long *copies
    cdef wide *logs
    cdef vec *weights  # (four lanes, padded k)

    def __init__(self, reach, long members, gamma, ess, bint matches_moments, bint matches_ranks, guard=None):
        Solver.__init__(self, reach, members, LANES)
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
        self.logs = wides(self.keep, self.kp)
        self.weights = <vec *> scratch(self.keep, padded(LANES) * self.kp)
        cdef long i
        for i in range(LANES * self.kp):
            self.parent[i] = i % self.kp
        for i in range(padded(LANES) * self.kp):
            (<double *> self.weights)[i] = 1

    def begin(self, places, anomalies, innovations, noise, double offset):
        cdef long at, count = len(innovations) if self.guard.strength else 0
        Solver.begin(self, places, anomalies, innovations, noise, offset)
        self.vote_room = []
        self.whole_votes = <double *> scratch(self.vote_room, count)
        for at in range(count):
            self.whole_votes[at] = self.vote(at, 1)

    cdef int reserve(self, long window, long candidates, long probes) except -1:
        if probes > self.probe_room:
            self.room, self.probe_room = [], 0
            self.means = <double *> scratch(self.room, LANES * probes * self.kp)
            self.probe_room = probes
        if self.reach.tapers_covariance or window <= self.crowded:
            return self.among_observations.reserve(window, candidates)
        if self.among_members is None:
            self.among_members = MemberSpace(self.k)
        self.among_members.reserve(window, candidates)
        return self.among_observations.reserve(self.crowded, candidates)

    cdef void share(self, const int64_t *observations, long count) noexcept:
        self.among_observations.share(&self.evidence, observations, count)

    cdef void prepare(self, Window **windows) noexcept:
        cdef long i
        cdef int number
        self.space = self.among_observations
        if self.among_members is not None and windows[0].count > self.crowded:
            self.space = self.among_members
        else:
            for number in range(LANES):
                list_window(windows[number])
        self.space.prepare(&self.evidence, windows)
        if not self.kalman:
            self.choose_gamma(windows)
        for number in range(LANES):
            if not isfinite(in_lane(self.space.strongest, number) + self.ess[number]):
                self.failures += windows[number].count > 0
        for number in range(0 if self.kalman else LANES):
            if self.takes_root(number, -1):
                self.ess[number] = 1
                for i in range(self.k):
                    self.parent[number * self.kp + i] = i
            elif windows[number].count:
                resample(
                    self.weights_of(number), self.k, self.evidence.offset, self.copies,
                    self.parent + number * self.kp,
                )

    cdef void choose_gamma(self, Window **windows) noexcept:
        """Set gamma, ess and the weights. A lane that is done repeats its last trial."""
        cdef Search[LANES] search
        cdef wide gamma = spread(1)
        cdef double floor
        cdef int number
        for number in range(LANES):
            floor = least_gamma(&self.guard, in_lane(self.space.strongest, number))
            if 0 < floor < 1 and self.votes(windows[number]) > self.guard.margin:
                floor = 1
            search[number] = from_floor(self.search, floor)
            search[number].done = windows[number].count == 0 or floor == 1
            self.ess[number] = 1
        if not all_done(search):
            self.space.prepare_weights(windows)
        while not all_done(search):
            for number in range(LANES):
                set_lane(&gamma, number, search[number].gamma)
            self.space.try_gamma(gamma, self.logs)
            self.weigh()
            for number in range(LANES):
                advance(&search[number], self.ess[number])
        for number in range(LANES):
            self.gamma[number] = search[number].gamma

    cdef double vote(self, long at, double weight) noexcept:
        cdef const double *anomalies = self.evidence.anomalies + at * self.kp
        return vote(&self.guard, anomalies, self.k, self.evidence.places[at].variable, weight)

    cdef double votes(self, Window *window) noexcept:
        cdef long j, at
        cdef double weight, whole, total = 0
        list_window(window)
        for j in range(window.count):
            at, weight = window.observation[j], window.weight[j] if self.among_observations.weighted else 1
            whole = self.whole_votes[at]
            total += weight * whole if isfinite(whole) else self.vote(at, weight)
        return total

    cdef void weigh(self) noexcept:
        """Set the weights and ess from the log-weights."""
        cdef long i, first, number
        cdef vec ess
        for first in range(0, LANES, 4):
            for i in range(self.k):
                for number in range(min(4, LANES)):
                    self.weights_of(first)[4 * i + number] = (<double *> (self.logs + i))[first + number]
            ess = exponentiate(<vec *> self.weights_of(first), self.k)
            for number in range(min(4, LANES)):
                self.ess[first + number] = lane(ess, number)

    cdef inline double *weights_of(self, int number) noexcept:
        return <double *> (self.weights + number // 4 * self.kp) + number % 4

    cdef inline bint takes_root(self, int number, long variable) noexcept:
        return self.guard.strength != 0 and (self.gamma[number] == 1 or is_bounded(&self.guard, variable))

    cdef bint is_linear(self, int number, long variable) noexcept:
        return self.linear or self.takes_root(number, variable)

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        cdef long number, drawing = 0, rooting = 0
        cdef Window *drawn[LANES]
        cdef Window *rooted[LANES]
        for number in range(LANES):
            drawn[number], rooted[number] = windows[number], &self.empty
            if self.takes_root(number, variable):
                drawn[number], rooted[number] = &self.empty, windows[number]
            drawing, rooting = drawing + drawn[number].count, rooting + rooted[number].count
        if drawing:
            self.space.solve_probes(drawn, variable, probes, count)
            self.to_factors(count)
            self.space.draw(
                drawn, self.factors(FIRST_NOISE, count), self.factors(SECOND_NOISE, count), count, change
            )
            self.add_means(drawn, probes, count, change)
        if rooting:
            self.solve_roots(rooted, variable, probes, count)
            self.take_roots(rooted, probes, count, change)

    cdef void solve_roots(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Leave in the space's `solved` the factors on the innovations, then those on the anomalies."""
        cdef long j, column
        cdef wide *factors
        self.space.root_probes(windows, variable, probes, count)
        for column in range(2 * count):
            factors = self.space.solved + column * self.space.stride
            for j in range(self.space.n):
                factors[j] = factors[j] * self.space.root_weight[j]

    cdef void take_roots(self, Window **windows, const double *probes, long count, double *change) noexcept:
        """The square-root update. It undoes any resampling."""
        cdef long i, at, probe, number, stride = self.space.stride
        cdef const long *parent
        cdef double shift
        cdef wide shifts
        self.space.on_anomalies(windows, self.space.solved + count * stride, count, self.means)
        for probe in range(count):
            shifts = inner_product(self.space.solved + probe * stride, self.space.innovation, self.space.n)
            for number in range(LANES):
                at, parent = (number * count + probe) * self.kp, self.parent + number * self.kp
                shift = in_lane(shifts, number)
                for i in range(self.k if windows[number].count else 0):
                    change[at + i] = shift - self.means[at + i] + (probes[at + i] - probes[at + parent[i]])

    cdef inline wide *factors(self, Term term, long count) noexcept:
        """Those on one term, for `count` probes. They take the place of v in the space's `solved`."""
        return self.space.solved + term * count * self.space.stride

    cdef void to_factors(self, long count) noexcept:
        """Turn the real and imaginary parts of v into the factors on d, eps1 and eps2."""
        cdef long j, start, n = self.space.n, stride = self.space.stride
        cdef wide *on_departure = self.factors(DEPARTURE, count)
        cdef wide *on_first = self.factors(FIRST_NOISE, count)
        cdef wide *on_second = self.factors(SECOND_NOISE, count)
        cdef const wide *root_weight = self.space.root_weight
        cdef wide re, im, root = self.space.root, rest = self.space.rest
        for start in range(0, count * stride, stride):
            for j in range(start, start + n):
                re, im = root * on_departure[j], spread(0) if self.kalman else root * on_first[j]
                on_departure[j] = re * root_weight[j - start]
                on_first[j], on_second[j] = root * re - rest * im, rest * re + root * im

    cdef void add_means(self, Window **windows, const double *probes, long count, double *change) noexcept:
        """Add the term in d, which moves each member to the centre of its parent's Gaussian."""
        cdef long i, at, probe, number, stride = self.space.stride
        cdef const long *parent
        cdef wide *on_departure = self.factors(DEPARTURE, count)
        cdef double *means
        cdef double shift
        cdef wide shifts, within = spread(0)
        self.space.on_anomalies(windows, on_departure, count, self.means)
        for probe in range(count):
            shifts = inner_product(on_departure + probe * stride, self.space.innovation, self.space.n)
            if not self.linear:
                within = self.space.variance(self.factors(FIRST_NOISE, count) + probe * stride)
                within = within + self.space.variance(self.factors(SECOND_NOISE, count) + probe * stride)
            for number in range(LANES):
                if not windows[number].count:
                    continue
                at, parent = (number * count + probe) * self.kp, self.parent + number * self.kp
                means, shift = self.means + at, in_lane(shifts, number)
                if self.linear:
                    for i in range(self.k):
                        change[at + i] += shift - means[parent[i]]
                    continue
                for i in range(self.k):
                    means[i] = probes[at + i] + shift - means[i]
                self.match(number, probes + at, means, in_lane(within, number), change + at)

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
            match_moments(change, k, centres, self.weights_of(number), within)
        if self.matches_ranks:
            match_ranks(change, k, self.unsampled, self.unsampled + self.kp, self.copies)
        for i in range(k):
            change[i] -= x[parent[i]]
