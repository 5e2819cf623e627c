"""Scores of ensembles against a truth, summed without rounding.

A sum is an array of SLOTS integers: a fixed-point number in 32-bit limbs that spans every double, the count
of terms that were not finite, and the count of all terms. Integers add up alike in any order, so the sums of
the slabs add up to the same bits for any decomposition. Terms are not negative; a rank may add 2**31 of them.
"""

from libc.math cimport NAN, isnan, ldexp
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, integers, scratch
from mpienkpf.kernels.vectors cimport if_less, lane_sum, load, splat, store, vec, vmax, vmin

import numpy as np

cdef enum:
    NOT_FINITE = 66
    TERMS = 67
    LENGTH = 68
    LANES = 8

cdef enum:
    SQUARED_ERROR, VARIANCE, CRPS, INCREMENT, MEASURES

SLOTS = LENGTH

cdef struct Tile:
    double bias[LANES]
    double variance[LANES]
    double crps[LANES]
    double below[LANES]
    double ties[LANES]


cdef inline void add(int64_t* total, double term) noexcept nogil:
    cdef uint64_t bits, digits, exponent, low = 0xFFFFFFFFU
    memcpy(&bits, &term, 8)
    exponent = (bits >> 52) & 2047
    digits = bits & ((<uint64_t>1 << 52) - 1)
    total[TERMS] += 1
    if exponent == 2047:
        total[NOT_FINITE] += 1
        return
    if exponent:
        digits |= <uint64_t>1 << 52
    else:
        exponent = 1
    total += exponent >> 5
    total[0] += (digits << (exponent & 31)) & low
    digits >>= 32 - (exponent & 31)
    total[1] += digits & low
    total[2] += digits >> 32


def add_rows(terms, sums):
    """Add each row of terms to its sum (row, SLOTS), leaving out NaN."""
    terms = np.ascontiguousarray(terms)
    cdef Py_ssize_t row, i, length = terms.shape[1]
    cdef const double* term = doubles(terms)
    cdef int64_t* total = integers(sums)
    for row in range(len(terms)):
        for i in range(row * length, (row + 1) * length):
            if not isnan(term[i]):
                add(total + row * LENGTH, term[i])


def means(sums):
    """The mean term of each sum; NaN if it has none, or one that is not finite."""
    result = np.empty(len(sums))
    cdef double* mean = doubles(result)
    cdef const int64_t* slots = integers(sums)
    cdef Py_ssize_t row, limb
    cdef double total
    for row in range(len(sums)):
        total = 0
        for limb in range(NOT_FINITE):
            if slots[limb]:
                total += ldexp(<double>slots[limb], 32 * limb - 1075)
        mean[row] = total / slots[TERMS] if slots[TERMS] and not slots[NOT_FINITE] else NAN
        slots += LENGTH
    return result


cdef inline void order(double* a, double* b) noexcept nogil:
    cdef Py_ssize_t at
    cdef vec one, other
    for at in range(0, LANES, 4):
        one, other = load(a + at), load(b + at)
        store(a + at, vmin(one, other))
        store(b + at, vmax(one, other))


cdef void sort_lanes(double* x, Py_ssize_t k) noexcept nogil:
    """Batcher's merge exchange on x (member, lane): its comparisons do not depend on the values."""
    cdef Py_ssize_t top = 1, p, q, r, d, i
    while 2 * top < k:
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while True:
            i = r
            while i < k - d:
                order(x + i * LANES, x + (i + d) * LANES)
                i += 1 if (i + 1) & p == r else 1 + p
            if q == p:
                break
            d, q, r = q - p, q // 2, p
        p //= 2


cdef Tile score_tile(double* x, Py_ssize_t k) noexcept nogil:
    """x (member, lane) holds the members' errors, one cell in each lane."""
    cdef Tile tile
    cdef Py_ssize_t i, at
    cdef vec error, bias, variance, crps, below, above, over, zero = splat(0), one = splat(1)
    for at in range(0, LANES, 4):  # before the sort, which may lose a NaN
        bias = zero
        for i in range(k):
            bias = bias + load(x + i * LANES + at)
        store(tile.bias + at, bias / splat(k))
    sort_lanes(x, k)
    for at in range(0, LANES, 4):
        bias, variance, crps, below, above = load(tile.bias + at), zero, zero, zero, zero
        for i in range(k):
            error = load(x + i * LANES + at)
            over = if_less(zero, error, one, zero)
            variance = variance + (error - bias) * (error - bias)
            crps = crps + error * (splat(k) * over - splat(i + 0.5))
            below, above = below + if_less(error, zero, one, zero), above + over
        store(tile.variance + at, variance)
        store(tile.crps + at, crps)
        store(tile.below + at, below)
        store(tile.ties + at, splat(k) - below - above)
    return tile


cdef inline double increment_error(
    const double* a, const double* b, double truth, Py_ssize_t k
) noexcept nogil:
    cdef vec error, lanes = splat(0)
    cdef double total
    cdef Py_ssize_t i
    for i in range(0, k - k % 4, 4):
        error = load(b + i) - load(a + i) - splat(truth)
        lanes = lanes + error * error
    total = lane_sum(lanes)
    for i in range(k - k % 4, k):
        total += (b[i] - a[i] - truth) ** 2
    return total / k


cdef inline uint64_t scramble(uint64_t cycle, uint64_t cell) noexcept nogil:
    cdef uint64_t bits = (cycle << 40) ^ cell
    for _ in range(3):
        bits = (bits ^ (bits >> 31)) * 0x9E3779B97F4A7C15ULL
    return bits >> 32


def score(
    states, truths, variable, Py_ssize_t pairs, Py_ssize_t first_cell, Py_ssize_t first_cycle,
    Py_ssize_t burn_in, sums, histogram, squared,
):
    """Score states (cycle, cell, member) against truths (cycle, cell). A cell is a column of a site.

    variable (owned cell): the number of each cell's variable. After the owned cells come those of the next
    row; the first ``pairs`` cells have a neighbour one row on.
    sums (cycle, variable, 4, SLOTS) gain the mean's squared error, the variance, the CRPS and the members'
    mean squared error in the increment to the neighbour. histogram (variable, member + 1) counts the
    truth's ranks after the burn-in, ties broken at random. squared (cycle, owned cell) gets the first score.
    """
    cdef list keep = []
    cdef Py_ssize_t cycles = len(states), cells = len(variable), row = states.shape[1] - cells
    cdef Py_ssize_t k = states.shape[2], variables = sums.shape[1], cycle, batch, start, lanes, at, cell, i
    cdef Py_ssize_t rank
    cdef const double* state = doubles(states)
    cdef const double* truth = doubles(truths)
    cdef const int64_t* number = integers(variable)
    cdef int64_t* totals = integers(sums)
    cdef int64_t* counts = integers(histogram)
    cdef double* error = doubles(squared)
    cdef double* x = <double*>scratch(keep, k * LANES)
    cdef int64_t* total
    cdef double step
    cdef Tile tile
    with nogil:
        for cycle in range(first_cycle, first_cycle + cycles):
            for batch in range((cells + LANES - 1) // LANES):
                start = batch * LANES
                lanes = min(<Py_ssize_t>LANES, cells - start)
                for at in range(lanes):
                    for i in range(k):
                        x[i * LANES + at] = state[(start + at) * k + i] - truth[start + at]
                tile = score_tile(x, k)
                for at in range(lanes):
                    cell = start + at
                    total = totals + number[cell] * MEASURES * LENGTH
                    error[cell] = tile.bias[at] * tile.bias[at]
                    add(total + SQUARED_ERROR * LENGTH, error[cell])
                    add(total + VARIANCE * LENGTH, tile.variance[at] / (k - 1))
                    add(total + CRPS * LENGTH, 2 * tile.crps[at] / (k * k))
                    if cell < pairs:
                        step = truth[cell + row] - truth[cell]
                        add(
                            total + INCREMENT * LENGTH,
                            increment_error(state + cell * k, state + (cell + row) * k, step, k),
                        )
                    if cycle > burn_in:
                        rank = <Py_ssize_t>tile.below[at]
                        if tile.ties[at]:
                            rank += scramble(cycle, first_cell + cell) % <uint64_t>(tile.ties[at] + 1)
                        counts[number[cell] * (k + 1) + rank] += 1
            state, truth = state + (cells + row) * k, truth + cells + row
            totals, error = totals + variables * MEASURES * LENGTH, error + cells
