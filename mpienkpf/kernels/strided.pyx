"""Passes over large strided arrays: copies between the order of a file and of the state, and extremes."""

from libc.stdint cimport uint32_t, uint64_t

cdef extern from "strided.h" nogil:
    void __builtin_prefetch(const void *address)
    int isunordered(...)
    void turn_square(uint32_t *to, long to_stride, const uint32_t *start, long from_stride)

ctypedef fused real:
    float
    double

ctypedef fused word:
    uint32_t
    uint64_t

cdef enum:
    MOST_AXES = 64
    STRIP = 512
    AHEAD = 16
    LINE = 64


cdef struct Axis:
    long count
    long to  # strides, in bytes
    long start


cdef void _plane(word *to, const word *start, Axis across, Axis along) noexcept nogil:
    """Words follow one another `across` in the source and `along` in the target, if anywhere.

    It steps along the longer axis. The processor does not foresee the leaps that one array makes then.
    """
    cdef long i, j, size = sizeof(word), rows = 0, columns = 0
    cdef bint reads_runs = across.count > along.count
    cdef Axis outer = across if reads_runs else along, inner = along if reads_runs else across
    cdef long to_outer = outer.to // size, to_inner = inner.to // size
    cdef long from_outer = outer.start // size, from_inner = inner.start // size
    cdef long to_row = across.to // size, from_row = along.start // size
    cdef const word *leaping = <const word *> to + inner.count - 1 if reads_runs else start + inner.count - 1
    cdef long leap = to_outer if reads_runs else from_outer
    if word is uint32_t and across.start == along.to == size:
        rows, columns = outer.count & ~3, inner.count & ~3
        for i in range(0, rows, 4):
            for j in range(i + AHEAD, i + AHEAD + 4):
                __builtin_prefetch(leaping + j * leap)
                __builtin_prefetch(leaping + j * leap - LINE // size)
            for j in range(0, columns, 4):
                turn_square(
                    to + i * to_outer + j * to_inner, to_row,
                    start + i * from_outer + j * from_inner, from_row,
                )
    for i in range(rows if columns == inner.count else 0, outer.count):
        __builtin_prefetch(leaping + (i + AHEAD) * leap)
        for j in range(columns if i < rows else 0, inner.count):
            to[i * to_outer + j * to_inner] = start[i * from_outer + j * from_inner]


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


cdef bint _widen(real *low, real *high, const char *start, long rows, long step, long count) noexcept nogil:
    """Four rows at a time. The last may stand for several."""
    cdef long row, i
    cdef const real *a
    cdef const real *b
    cdef const real *c
    cdef const real *d
    cdef real least, most
    cdef int gaps = 0
    for row in range(0, rows, 4):
        a, b = <const real *> (start + row * step), <const real *> (start + min(row + 1, rows - 1) * step)
        c = <const real *> (start + min(row + 2, rows - 1) * step)
        d = <const real *> (start + min(row + 3, rows - 1) * step)
        for i in range(count):
            gaps |= isunordered(a[i], b[i]) | isunordered(c[i], d[i])
            least, most = min(a[i], b[i], c[i], d[i]), max(a[i], b[i], c[i], d[i])
            low[i], high[i] = min(least, low[i]), max(most, high[i])
    return gaps


def widen_range(values, low, high):
    """By each row of floats, which is contiguous and shaped as the other two. Returns whether any is NaN."""
    cdef size_t start = values.ctypes.data, lows = low.ctypes.data, highs = high.ctypes.data
    cdef long rows = len(values), step = values.strides[0], count = low.size
    if values.itemsize == 4:
        return _widen(<float *> lows, <float *> highs, <const char *> start, rows, step, count)
    return _widen(<double *> lows, <double *> highs, <const char *> start, rows, step, count)
