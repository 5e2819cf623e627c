# The guard on an adaptive gamma: a floor under it, and the square-root update in place of the random one.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport integers
from mpienkpf.kernels.vectors cimport add_product, lane_sum, load, splat, vec


cdef struct Guard:
    # Made from filters.guard.Guard, which the caller keeps alive. Without a guard all is zero.
    double strength
    double allowance
    double margin
    long count
    const int64_t *bounded


cdef inline Guard guard_of(object guard) except *:
    if guard is None:
        return Guard(0, 0, 0, 0, NULL)
    return Guard(guard.strength, guard.allowance, guard.margin, len(guard.bounded), integers(guard.bounded))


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


cdef inline double shape_vote(const double *anomalies, long k, double allowance) noexcept nogil:
    """The allowance, less the squared z-scores of a padded row's skewness and of a low kurtosis.

    Those come to about 1.4 for a Gaussian sample. A high kurtosis does not count, as its z-score is far from normal.
    """
    cdef vec y, square, second = splat(0), third = splat(0), fourth = splat(0)
    cdef long i
    for i in range(0, k, 4):
        y = load(anomalies + i)
        square = y * y
        second, third, fourth = second + square, add_product(third, square, y), add_product(fourth, square, square)
    cdef double squares = lane_sum(second), cubes = lane_sum(third), n = max(k, 4)
    if not squares > 1e-12 * (k - 1):  # its shape may be that of round-off
        return 0
    cdef double scale = 1 / squares
    cdef double flat = min(k * lane_sum(fourth) * scale * scale - 3.0 * (k - 1) / (k + 1), 0)
    return allowance - (n + 1) * (n + 3) / (6 * (n - 2)) * (
        k * (cubes * scale) * (cubes * scale) * scale + flat * flat * (n + 1) * (n + 5) / (4 * n * (n - 3))
    )


cdef inline double vote(
    const Guard *guard, const double *anomalies, long k, double variable, double weight
) noexcept nogil:
    """An observation's say for the square-root update, which is taken if their sum is above the margin."""
    if weight > 1e-12 and is_bounded(guard, <long> variable):
        return INFINITY
    return weight * shape_vote(anomalies, k, guard.allowance)
