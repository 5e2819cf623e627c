"""Copies between arrays whose axes lie in different orders, as those of a file and of the state do."""

from libc.stdint cimport uint32_t, uint64_t

ctypedef fused word:
    uint32_t
    uint64_t

cdef enum:
    MOST_AXES = 64
    STRIP = 512


cdef struct Axis:
    long count
    long to  # strides, in bytes
    long start


cdef void _plane(word *to, const word *start, Axis across, Axis along) noexcept nogil:
    cdef long i, j, size = sizeof(word)
    cdef long to_across = across.to // size, to_along = along.to // size
    cdef long from_across = across.start // size, from_along = along.start // size
    for i in range(across.count):
        for j in range(along.count):
            to[i * to_across + j * to_along] = start[i * from_across + j * from_along]


cdef void _nested(char *to, const char *start, const Axis *axes, long count, long size) noexcept nogil:
    cdef long i
    if count > 2:
        for i in range(axes.count):
            _nested(to + i * axes.to, start + i * axes.start, axes + 1, count - 1, size)
    elif size == 4:
        _plane(<uint32_t *> to, <const uint32_t *> start, axes[0], axes[1])
    else:
        _plane(<uint64_t *> to, <const uint64_t *> start, axes[0], axes[1])


def copy(target, source):
    """Of aligned arrays with one shape, one type of 4 or 8 bytes, and two axes or more.

    The last two axes are taken together, and the longer of them in strips that stay in the cache.
    """
    cdef Axis[MOST_AXES] axes
    cdef long at, count = target.ndim, size = target.itemsize
    for at in range(count):
        axes[at] = Axis(target.shape[at], target.strides[at], source.strides[at])
    cdef char *to = <char *> <size_t> target.ctypes.data
    cdef const char *start = <const char *> <size_t> source.ctypes.data
    cdef Axis *longer = &axes[count - 1 - (axes[count - 2].count > axes[count - 1].count)]
    cdef long length = longer.count
    for at in range(0, length, STRIP):
        longer.count = min(<long> STRIP, length - at)
        _nested(to + at * longer.to, start + at * longer.start, axes, count, size)
