# What the blocks of observations did, for replay.pyx.

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.gain cimport Gain
from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.targets cimport Span


cdef struct Block:
    Places places  # by rising height, if heights matter; of one variable, if variables are independent
    Span span
    bint solved
    bint delicate  # whether single precision would not do for it
    double gamma
    double ess
    long *parent


@cython.final
cdef class Blocks:
    cdef list keep
    cdef object record
    cdef Gain gain
    cdef Block *blocks
    cdef const int64_t *first
    cdef double *draws  # (observation, 2, padded k): its noise, and then its anomalies and gain
    cdef double *root_gains  # for bounded variables, with rows as far apart
    cdef double offset, end
    cdef long count, k, kp, width
    cdef bint whole, resamples
    cdef readonly long failures  # blocks without a solution, since `begin`

    cdef bint is_delicate(self, long first, long count) noexcept
