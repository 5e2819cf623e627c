# NumPy arrays as plain pointers. Typed memoryviews would triple the build time and the cost of a call.

from libc.stdint cimport int64_t

# Of a contiguous array with one of these type codes, or NULL for None. The caller keeps it alive.
cdef void *address(object array, const char *codes) except? NULL

# Aligned room for so many 8-byte numbers, all zero, that lives as long as the list.
cdef void *scratch(list keep, long count) except NULL


cdef inline double *doubles(object array) except? NULL:
    return <double *> address(array, b"d")


cdef inline int64_t *integers(object array) except? NULL:
    return <int64_t *> address(array, b"lq")
