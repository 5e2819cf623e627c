# Two corrections to the k members of one column, after they were drawn from a Gaussian mixture.

from libc.math cimport sqrt

from mpienkpf.kernels.vectors cimport centre, dot, if_less, lane, load, padded, splat, vec


cdef inline void _rank(const double *values, long k, long *ranks, double *ties) noexcept nogil:
    """By counting, which has no branch to mispredict. Of equal values the earlier ranks lower."""
    cdef long i, j, below
    cdef vec count, these
    for i in range(0, k, 4):
        count, these = splat(0), load(values + i)
        for j in range(k):
            count = count + if_less(splat(values[j]), these, splat(1), splat(0))
        for j in range(min(4, k - i)):
            ranks[i + j], ties[i + j] = <long> lane(count, j), 0
    for i in range(k):
        below = ranks[i]
        ranks[i] = min(below + <long> ties[below], k - 1)  # only NaN could pass the end
        ties[below] += 1


cdef inline void match_moments(
    double *members, long k, const double *centres, const double *weights, double within
) noexcept nogil:
    """Give them the mixture's mean and variance. The weights are one lane of k vectors, in any scale."""
    cdef double total = 0, mean = 0, between = 0, drawn, scale
    cdef long i
    for i in range(k):
        total += weights[4 * i]
        mean += weights[4 * i] * centres[i]
    mean /= total
    for i in range(k):
        between += weights[4 * i] * (centres[i] - mean) * (centres[i] - mean)
    centre(members, k)
    drawn = dot(members, members, padded(k))
    scale = sqrt(((k - 1) * within + k * between / total) / drawn) if drawn > 0 else 0
    for i in range(k):
        members[i] = mean + scale * members[i]


cdef inline void match_ranks(
    double *members, long k, const double *model, double *ordered, long *ranks
) noexcept nogil:
    """Put them in the order of the model's values. `ordered` and `ranks` are room for k numbers."""
    cdef long i
    _rank(members, k, ranks, ordered)
    for i in range(k):
        ordered[ranks[i]] = members[i]
    _rank(model, k, ranks, members)
    for i in range(k):
        members[i] = ordered[ranks[i]]
