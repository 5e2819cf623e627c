# The guard on an adaptive gamma: a floor under it, and the square-root update in place of the random one.

from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport integers


cdef struct Guard:
    # Made from filters.guard.Guard, which the caller keeps alive. Without a guard all is zero.
    double strength
    long count
    const int64_t *bounded


cdef inline Guard guard_of(object guard) except *:
    if guard is None:
        return Guard(0, 0, NULL)
    return Guard(guard.strength, len(guard.bounded), integers(guard.bounded))


cdef inline double least_gamma(const Guard *guard, double variance) noexcept nogil:
    """For the largest element of S."""
    if guard.strength == 0:
        return 0
    return guard.strength / variance if variance > guard.strength else 1


cdef inline bint is_bounded(const Guard *guard, long variable) noexcept nogil:
    cdef long i
    for i in range(guard.count):
        if guard.bounded[i] == variable:
            return True
    return False
