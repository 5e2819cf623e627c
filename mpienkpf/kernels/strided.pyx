"""Passes over large strided arrays: copies between the order of a file and of the state, and extremes."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint32_t, uint64_t

from mpienkpf.kernels.buffers cimport doubles, integers
from mpienkpf.kernels.vectors cimport four, if_less, load, padded, splat, vec, vmax, vmin, widen

import numpy as np

cdef extern from "strided.h" nogil:
    ctypedef struct Matrix:
        char *data
        long row
        long ahead

    void __builtin_prefetch(const void *address)
    void turn_squares(int size, bint fills_cells, Matrix runs, Matrix cells, long few, long many)

ctypedef fused real:
    float
    double

ctypedef fused word:
    uint32_t
    uint64_t

cdef enum:
    MOST_AXES = 64
    STRIP = 512
    LINE = 64


cdef struct Axis:
    long count
    long to  # strides, in bytes
    long start


cdef void _plane(word *to, word *start, Axis across, Axis along, Axis ahead) noexcept nogil:
    """Words follow one another `across` in the source and `along` in the target, if anywhere."""
    cdef long i, j, size = sizeof(word), rows = 0, columns = 0
    cdef Matrix source = Matrix(<char *> start, along.start, ahead.start)
    cdef Matrix target = Matrix(<char *> to, across.to, ahead.to)
    if across.start == along.to == size:
        rows, columns = across.count & ~3, along.count & ~3
        if rows > columns:
            turn_squares(size, True, source, target, columns, rows)
        else:
            turn_squares(size, False, target, source, rows, columns)
    for i in range(rows if columns == along.count else 0, across.count):
        for j in range(columns if i < rows else 0, along.count):
            (<word *> (target.data + i * across.to + j * along.to))[0] = (
                (<word *> (source.data + i * across.start + j * along.start))[0]
            )


cdef void _nested(char *to, char *start, const Axis *axes, long count, long size, Axis ahead) noexcept nogil:
    cdef long i
    if count > 2:
        for i in range(axes.count):
            _nested(to + i * axes.to, start + i * axes.start, axes + 1, count - 1, size, ahead)
    elif size == 4:
        _plane(<uint32_t *> to, <uint32_t *> start, axes[0], axes[1], ahead)
    else:
        _plane(<uint64_t *> to, <uint64_t *> start, axes[0], axes[1], ahead)


def copy(target, source):
    """Of aligned arrays with one shape, one type of 4 or 8 bytes, and two axes or more.

    The last two axes are taken together, and the longer of them in strips that stay in the cache.
    """
    cdef Axis[MOST_AXES] axes
    cdef long at, count = target.ndim, size = target.itemsize
    for at in range(count):
        axes[at] = Axis(target.shape[at], target.strides[at], source.strides[at])
    cdef char *to = <char *> <size_t> target.ctypes.data
    cdef char *start = <char *> <size_t> source.ctypes.data
    cdef Axis *longer = &axes[count - 1 - (axes[count - 2].count > axes[count - 1].count)]
    cdef long length = longer.count
    cdef Axis ahead = axes[count - 3] if count > 2 else Axis(0, STRIP * longer.to, STRIP * longer.start)
    for at in range(0, length, STRIP):
        longer.count = min(<long> STRIP, length - at)
        _nested(to + at * longer.to, start + at * longer.start, axes, count, size, ahead)


cdef void _pick(
    word *plane, const int64_t *ids, long count, word *packed, bint packs, const char *ahead
) noexcept nogil:
    """Meanwhile it fetches as many bytes from `ahead` on."""
    cdef long line, i, width = LINE // sizeof(word)
    for line in range((count + width - 1) // width):
        __builtin_prefetch(ahead + line * LINE)
        for i in range(line * width, min(count, (line + 1) * width)):
            if packs:
                packed[i] = plane[ids[i]]
            else:
                plane[ids[i]] = packed[i]


def deal(planes, order, edges, packed, bint packs):
    """Copy between contiguous planes (n, site) of 4 or 8 bytes, and as many values that are `packed`.

    Those have planes[:, order[start:stop]] for each two edges in turn.
    """
    cdef char *plane = <char *> <size_t> planes.ctypes.data
    cdef char *first = <char *> <size_t> packed.ctypes.data
    cdef const int64_t *ids = integers(order)
    cdef const int64_t *edge = integers(edges)
    cdef long run, row, start, count
    cdef long rows = len(planes), size = planes.itemsize, step = planes.shape[1] * size
    cdef char *own
    cdef const char *ahead
    for row in range(rows):
        for run in range(len(edges) - 1):
            start, count = edge[run], edge[run + 1] - edge[run]
            own, ahead = first + (start * rows + row * count) * size, plane + step + start * size
            if size == 4:
                _pick(<uint32_t *> plane, ids + start, count, <uint32_t *> own, packs, ahead)
            else:
                _pick(<uint64_t *> plane, ids + start, count, <uint64_t *> own, packs, ahead)
        plane += step


cdef struct Tally:
    vec low, high, count


cdef inline void _take_in(Tally *tally, const real *values, long rows, long step, long width) noexcept nogil:
    """Some rows of up to four values."""
    cdef long row
    cdef vec some, low = tally.low, high = tally.high, count = tally.count
    for row in range(rows):
        if width < 4:
            some = four(values[0], values[1] if width > 1 else NAN, values[2] if width > 2 else NAN, NAN)
        else:
            some = widen(<const float *> values) if real is float else load(<const double *> values)
        some = some - (some - some)  # Infinity becomes NaN, which fails every comparison.
        low, high = vmin(some, low), vmax(some, high)
        count, values = count + if_less(some, splat(INFINITY), splat(1), splat(0)), values + step
    tally.low, tally.high, tally.count = low, high, count


cdef void _tally(Tally *tallies, const real *values, long rows, long step, long count) noexcept nogil:
    cdef long row, at, whole = count // 4
    for row in range(0, rows & ~3, 4):
        for at in range(whole):
            __builtin_prefetch(values + (row + 4 + (at & 3)) * step + 4 * at)
            _take_in(tallies + at, values + row * step + 4 * at, 4, step, 4)
    for at in range(whole):
        _take_in(tallies + at, values + (rows & ~3) * step + 4 * at, rows & 3, step, 4)
    if count & 3:
        _take_in(tallies + whole, values + 4 * whole, rows, step, count & 3)


def extremes(values):
    """Over contiguous rows of floats: the least and the greatest finite values, and how many there are.

    Where there are none, the first two are infinite.
    """
    cdef long rows = len(values), step = values.strides[0] // values.itemsize
    cdef long count = np.prod(values.shape[1:])
    cdef size_t start = values.ctypes.data
    found = np.tile([[np.inf], [-np.inf], [0]], (padded(count) // 4, 1, 4))
    if values.itemsize == 4:
        _tally(<Tally *> doubles(found), <const float *> start, rows, step, count)
    else:
        _tally(<Tally *> doubles(found), <const double *> start, rows, step, count)
    return found.swapaxes(0, 1).reshape(3, -1)[:, :count].reshape(3, *values.shape[1:])
