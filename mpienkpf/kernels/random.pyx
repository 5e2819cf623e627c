"""Counter-based random numbers. A stream is a seed, a cycle and a purpose, and has a row for each item."""

from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove, memset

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


cdef struct Promise:
    # It stands in the place of an item's perturbations. Its mark is NaN, which none of those is.
    double mark
    uint64_t key
    int64_t item


cdef void perturb(uint64_t key, int64_t item, long k, long sets, double *noise) noexcept nogil:
    cdef long part, used, kp = padded(k)
    fill(key, item, sets * k, True, noise)
    memmove(noise + kp, noise + k, 8 * k)
    for part in range(2):
        used = k if part < sets else 0
        memset(noise + part * kp + used, 0, 8 * (kp - used))
        if used:
            centre(noise + part * kp, k)


cdef void redeem(double *noise, long k) noexcept nogil:
    cdef Promise promise
    if isnan(noise[0]):
        memcpy(&promise, noise, sizeof(Promise))
        perturb(promise.key, promise.item, k, 2, noise)


def perturbations(uint64_t seed, uint64_t cycle, uint64_t purpose, index, long k, long sets, bint promised):
    """(item, 2, padded member): each item's normal numbers, in up to two centred sets of k.

    Or else only a promise of both sets, for a reader that calls `redeem`.
    """
    cdef long i, kp = padded(k)
    out = (np.empty if sets else np.zeros)((len(index), 2, kp))
    cdef Promise promise = Promise(NAN, stream_key(seed, cycle, purpose), 0)
    cdef const int64_t *items = integers(index)
    cdef double *to = doubles(out)
    for i in range(len(index) if sets else 0):
        if promised:
            promise.item = items[i]
            memcpy(to + 2 * i * kp, &promise, sizeof(Promise))
        else:
            perturb(promise.key, items[i], k, sets, to + 2 * i * kp)
    return out
