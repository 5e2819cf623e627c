"""The EnKPF of one block, in the eigenvectors of its S, where D is diagonal.

Where the guard asks for the square-root update, that mostly needs no eigenvectors.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport (
    Left, Right, covariance, decompose, new_eigen, product, quick_root_gain, to_columns,
)
from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.guard cimport Guard, guard_of, least_gamma, vote
from mpienkpf.kernels.places cimport Place, Places, places_of
from mpienkpf.kernels.random cimport redeem
from mpienkpf.kernels.taper cimport reach_of
from mpienkpf.kernels.vectors cimport lane, load, padded, splat, store, sub_product, vec
from mpienkpf.kernels.weights cimport Search, advance, exponentiate, from_floor, resample, search_of

cdef double PSEUDO_INVERSE = 1e-10, INVERTIBLE = 1e-300


@cython.final
cdef class Gain:
    """After `solve`, a site's change is taper o x'Y' times `gain`, (n, padded k), with Y' in `columns`.

    Variables that the guard knows as bounded take `root_gain` instead.
    """

    def __init__(self, reach, long room, long members, gamma, ess, bint regresses, guard):
        self.keep, self.reach, self.search = [guard], reach_of(reach), search_of(gamma, ess)
        self.guard, self.strongest = guard_of(guard), -1
        self.k, self.kp, self.regresses = members, padded(members), regresses
        self.eigen = new_eigen(self.keep, room, members)
        self.parent, self.copies = <long *> scratch(self.keep, members), <long *> scratch(self.keep, members)
        self.weights = <vec *> scratch(self.keep, 4 * members)
        self.vectors = <double *> scratch(self.keep, room * room)
        cdef long size = room * self.kp
        self.columns, self.gain = <double *> scratch(self.keep, size), <double *> scratch(self.keep, size)
        self.departures = <double *> scratch(self.keep, room)
        self.rotated = <double *> scratch(self.keep, size)
        self.noise = <double *> scratch(self.keep, 2 * size)
        self.root_gain = <double *> scratch(self.keep, size)

    cdef bint solve(
        self, const Places *places, const double *anomalies, const double *innovations, double *noise,
        double offset,
    ) noexcept:
        """False if the ensemble has overflowed, and there is no gain."""
        cdef long i, j, n = places.count, kp = self.kp, width = padded(n)
        cdef Left forward = Left(self.vectors, width, 1)
        to_columns(anomalies, n, self.k, self.columns)
        covariance(&self.reach, places, anomalies, self.columns, self.k, self.vectors)
        cdef double strongest = self.strongest
        for i in range(n if strongest < 0 else 0):
            strongest = max(strongest, self.vectors[i * width + i])
        cdef double floor = least_gamma(&self.guard, strongest), votes = 0
        for i in range(n if 0 < floor < 1 and self.strongest < 0 else 0):
            votes += vote(&self.guard, anomalies + i * kp, self.k, places.variable[i], 1)
        floor = 1 if votes > self.guard.margin else floor
        if floor == 1 and quick_root_gain(
            &self.eigen, self.vectors, n, anomalies, innovations, self.k, self.gain
        ):
            self.keep_all_members(n)
            return True
        if not decompose(&self.eigen, self.vectors, n, width):
            return False
        product(forward, Right(anomalies, kp, NULL), self.rotated, kp, n, n, kp // 4, False)
        for i in range(n):
            self.departures[i] = 0
            for j in range(n):
                self.departures[i] += self.vectors[i * width + j] * innovations[j]
        self.choose_gamma(n, floor)
        resample(<double *> self.weights, self.k, offset, self.copies, self.parent)
        if self.guard.count:
            self.take_root(n, self.root_gain)
        if self.guard.strength and self.gamma == 1:
            self.take_root(n, self.gain)
            return True
        for i in range(n):
            redeem(noise + 2 * i * kp, self.k)
        product(forward, Right(noise, 2 * kp, NULL), self.noise, 2 * kp, n, n, kp // 2, False)
        self.combine(n)
        product(
            Left(self.vectors, 1, width), Right(self.noise, 2 * kp, NULL), self.gain, kp, n, n, kp // 4, False
        )
        return True

    cdef void keep_all_members(self, long n) noexcept:
        """The rest of a solution whose `gain` is that of the square-root update."""
        cdef long i
        self.gamma = self.ess = 1
        for i in range(self.k):
            self.parent[i] = i
        memcpy(self.root_gain, self.gain, 8 * n * self.kp if self.guard.count else 0)

    cdef void choose_gamma(self, long n, double floor) noexcept:
        cdef Search search = from_floor(self.search, floor)
        cdef long i, j
        cdef double g, m, factor
        cdef vec d
        cdef double *logs = self.gain
        while not search.done:
            g = self.gamma = search.gamma
            memset(logs, 0, 8 * self.kp)
            for j in range(n):
                m = self.eigen.values[j] + 1
                factor = (1 - g) / 2 / (g * m * m + 1 - g)
                for i in range(0, self.kp, 4):
                    d = splat(self.departures[j]) - load(self.rotated + j * self.kp + i)
                    store(logs + i, sub_product(load(logs + i), d * d, splat(factor)))
            for i in range(self.k):
                self.weights[i] = splat(logs[i])
            self.ess = lane(exponentiate(self.weights, self.k), 0)
            advance(&search, self.ess)

    cdef void take_root(self, long n, double *gain) noexcept:
        """[(S + I)^-1 mean(d) - (S + I + (S + I)^1/2)^-1 Y'] / (k - 1)"""
        cdef long i, j, kp = self.kp
        cdef double m, shift, on_anomaly
        for j in range(n):
            m = self.eigen.values[j] + 1
            shift, on_anomaly = self.departures[j] / (m * (self.k - 1)), 1 / ((m + sqrt(m)) * (self.k - 1))
            for i in range(kp):
                self.noise[j * kp + i] = shift - on_anomaly * self.rotated[j * kp + i] if i < self.k else 0
        product(Left(self.vectors, 1, padded(n)), Right(self.noise, kp, NULL), gain, kp, n, n, kp // 4, False)

    cdef void combine(self, long n) noexcept:
        """Replace each row of eps1 by that of [a + S^+ (Y_I - Y)] / (k - 1)."""
        cdef long i, j
        cdef double value, inverse, on_departure, on_first, on_second, on_jump, g = self.gamma
        cdef const double *y
        cdef double *eps
        for j in range(n):
            value, y, eps = self.eigen.values[j], self.rotated + j * self.kp, self.noise + 2 * j * self.kp
            inverse = 1 / ((g * (value + 1) * (value + 1) + 1 - g) * (self.k - 1))
            on_departure, on_first = g * (1 + value) * inverse, sqrt(g) * (1 + g * value) * inverse
            on_second, on_jump = g * sqrt(1 - g) * value * inverse, 0
            if self.regresses and value > max(PSEUDO_INVERSE * self.eigen.values[n - 1], INVERTIBLE):
                on_jump = 1 / (value * (self.k - 1))
            for i in range(self.k):
                eps[i] = (
                    on_departure * (self.departures[j] - y[self.parent[i]]) + on_first * eps[i]
                    + on_second * eps[self.kp + i] + on_jump * (y[self.parent[i]] - y[i])
                )


def votes(guard, anomalies, places, long members):
    """The sum of the guard's votes of some observations."""
    cdef Guard rule = guard_of(guard)
    cdef const double *rows = doubles(anomalies)
    cdef const Place *place = places_of(places)
    cdef double total = 0
    cdef long i
    for i in range(len(places)):
        total += vote(&rule, rows + i * padded(members), members, place[i].variable, 1)
    return total
