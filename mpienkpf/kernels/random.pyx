"""Counter-based random numbers. A stream is a seed, a cycle and a purpose, and has a row for each item."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, integers, scratch
from mpienkpf.kernels.vectors cimport centre, padded

import numpy as np

cdef extern from "philox.h" nogil:
    uint64_t stream_key(uint64_t seed, uint64_t cycle, uint64_t purpose)
    void eight_uniforms(uint64_t key, uint64_t index, uint64_t group, double *out)
    void box_muller(double *numbers)


cdef void fill(uint64_t key, int64_t item, long count, bint normal, double *row) noexcept nogil:
    """The row needs room for a multiple of 8."""
    cdef long group, groups = (count + 7) // 8
    for group in range(groups):
        eight_uniforms(key, item, group, row + 8 * group)
    if normal:
        for group in range(groups):
            box_muller(row + 8 * group)


def numbers(uint64_t seed, uint64_t cycle, uint64_t purpose, index, long count, bint normal):
    """(item, count), standard normal or uniform."""
    out, keep = np.empty((len(index), count)), []
    cdef uint64_t key = stream_key(seed, cycle, purpose)
    cdef const int64_t *items = integers(index)
    cdef double *to = doubles(out)
    cdef double *row = <double *> scratch(keep, count + 8)
    cdef long i
    for i in range(len(index)):
        fill(key, items[i], count, normal, row)
        memcpy(to + i * count, row, 8 * count)
    return out


def uniform(uint64_t seed, uint64_t cycle, uint64_t purpose):
    """The first uniform number of item 0."""
    cdef double[8] row
    eight_uniforms(stream_key(seed, cycle, purpose), 0, 0, row)
    return row[0]


def perturbations(uint64_t seed, uint64_t cycle, uint64_t purpose, index, long k, long sets):
    """(item, 2, padded member): each item's normal numbers, in one or two centred sets of k."""
    cdef long i, part, kp = padded(k)
    out, keep = np.zeros((len(index), 2, kp)), []
    cdef uint64_t key = stream_key(seed, cycle, purpose)
    cdef const int64_t *items = integers(index)
    cdef double *to = doubles(out)
    cdef double *row = <double *> scratch(keep, 2 * k + 8)
    for i in range(len(index)):
        fill(key, items[i], sets * k, True, row)
        for part in range(sets):
            centre(row + part * k, k)
            memcpy(to + (2 * i + part) * kp, row + part * k, 8 * k)
    return out
