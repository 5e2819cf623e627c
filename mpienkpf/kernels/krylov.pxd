# Lanczos's method. In the span of x, A x, A^2 x, ... it finds an orthonormal basis in which A is tridiagonal.
# A function of that small matrix gives the same function of A, times x.

from mpienkpf.kernels.gram cimport Gram
from mpienkpf.kernels.lanes cimport (
    LANES, in_lane, minus_product, spread, where_less, wide, wide_abs, wide_max, wide_sqrt,
)

cdef extern from "krylov.h" nogil:
    void multiply_symmetric(const wide *a, long n, const wide *x, wide *out)
    void add_columns(const wide *basis, long stride, long count, long n, const wide *factor, wide *out)
    void overlaps(const wide *basis, long stride, long count, long n, const wide *x, wide *out)


cdef struct Krylov:
    # Room for one column and one row more than the steps that are allowed. A column has n vectors.
    long n
    long stride
    wide *basis
    wide *diagonal
    wide *off
    wide *work


cdef inline wide dot_of(const wide *a, const wide *b, long n) noexcept nogil:
    cdef wide total
    overlaps(a, 0, 1, n, b, &total)
    return total


cdef inline void rescale(wide *column, long n, wide factor) noexcept nogil:
    cdef long i
    for i in range(n):
        column[i] = column[i] * factor


cdef inline wide normalise(wide *column, long n) noexcept nogil:
    """Return the length that it had. That is taken in two steps, as its square may be out of range."""
    cdef wide length, largest = spread(1e-300)
    cdef long i
    for i in range(n):
        largest = wide_max(largest, wide_abs(column[i]))
    rescale(column, n, spread(1) / largest)
    length = wide_sqrt(dot_of(column, column, n))
    rescale(column, n, where_less(spread(0), length, spread(1) / length, spread(0)))
    return length * largest


cdef inline bint any_positive(wide values) noexcept nogil:
    cdef bint found = False
    cdef int number
    for number in range(LANES):
        found |= in_lane(values, number) > 0
    return found


cdef inline long lanczos(Krylov space, Gram gram, const wide *matrix, wide most_steps) noexcept:
    """Continue the basis from its first column x, and return its size. A is the matrix, or else the gram's.

    A lane stops once (A + I)^-1 x has a residual below 1e-13, which bounds that of every further shift.
    Its later columns and rows are zero, so that it does not matter how long the other lanes go on.
    """
    cdef long i, steps = 0, n = space.n
    cdef wide link = spread(0), pivot = spread(1), residual = spread(1)
    cdef wide *last
    cdef wide *new = space.basis
    while any_positive(residual):
        last, new = new, new + space.stride
        if matrix == NULL:
            gram.multiply(last, new)
        else:
            multiply_symmetric(matrix, n, last, new)
        for i in range(n if steps else 0):
            new[i] = minus_product(new[i], link, last[i - space.stride])
        space.off[steps], space.diagonal[steps] = link, dot_of(last, new, n)
        for i in range(n):
            new[i] = minus_product(new[i], space.diagonal[steps], last[i])
        pivot = spread(1) + space.diagonal[steps] - link * link / pivot
        steps += 1
        overlaps(space.basis, space.stride, steps, n, new, space.work)  # what round-off has left
        rescale(space.work, steps, spread(-1))
        add_columns(space.basis, space.stride, steps, n, space.work, new)
        link = wide_sqrt(dot_of(new, new, n))
        residual = where_less(spread(steps), most_steps, residual * link / pivot, spread(0))
        residual = where_less(spread(1e-13), residual, residual, spread(0))
        rescale(new, n, where_less(spread(0), residual, spread(1) / link, spread(0)))
        link = where_less(spread(0), residual, link, spread(0))
    return steps
