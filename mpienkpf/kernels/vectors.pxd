# Vectors of four doubles. A row of k members is padded with zeros to padded(k).

from libc.stdint cimport int64_t, uint64_t

cdef extern from "simd.h" nogil:
    ctypedef double vec
    vec splat(double a)
    vec four(double a, double b, double c, double d)
    vec load(const double *source)
    void store(double *to, vec a)
    vec widen(const float *source)
    void narrow(float *to, vec a)
    double lane(vec a, int number)
    double lane_sum(vec a)
    double lane_max(vec a)
    vec add_product(vec c, vec a, vec b)
    vec sub_product(vec c, vec a, vec b)
    vec if_less(vec a, vec b, vec yes, vec no)
    uint64_t less_mask(vec a, vec b)
    long append_four(int64_t *to, long length, uint64_t mask, long first)
    vec vrint(vec a)
    vec vsqrt(vec a)
    vec vexp(vec a)
    vec vmax(vec a, vec b)
    vec vmin(vec a, vec b)
    void transpose(vec a, vec b, vec c, vec d, vec *to, long stride)


cdef inline long padded(long count) noexcept nogil:
    return (count + 3) & ~3


cdef inline long without_padding(const int64_t *chosen, long count, long total) noexcept nogil:
    """How many of some rising numbers are below the total."""
    while count and chosen[count - 1] >= total:
        count -= 1
    return count


cdef inline double dot(const double *a, const double *b, long count) noexcept nogil:
    """Of two padded rows."""
    cdef vec total = splat(0)
    cdef long i
    for i in range(0, count, 4):
        total = add_product(total, load(a + i), load(b + i))
    return lane_sum(total)


cdef inline double centre(double *row, long k) noexcept nogil:
    """Subtract the mean and return it. Equal members give exact zeros, and a missing one gives NaN."""
    cdef double first = row[0], mean
    cdef vec total = splat(0)
    cdef long i, whole = k & ~3
    for i in range(0, whole, 4):
        total = total + (load(row + i) - splat(first))
    mean = lane_sum(total)
    for i in range(whole, k):
        mean += row[i] - first
    mean /= k
    for i in range(0, whole, 4):
        store(row + i, (load(row + i) - splat(first)) - splat(mean))
    for i in range(whole, k):
        row[i] = (row[i] - first) - mean
    return first + mean
