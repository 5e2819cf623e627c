"""The C library's elementary functions, one value at a time.

NumPy picks among vector and scalar versions of these by an array's strides and address, and they round
differently. A value's bits would then depend on its company.
"""

from mpienkpf.kernels.buffers cimport doubles

ctypedef double (*Unary)(double) noexcept nogil
ctypedef double (*Binary)(double, double) noexcept nogil

UNARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10")
BINARY = ("atan2", "hypot", "pow")

cdef extern from "<math.h>":
    """
    static double (*const unaries[])(double) = {
        sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, exp, log, log10,
    };
    static double (*const binaries[])(double, double) = {atan2, hypot, pow};
    """
    const Unary *unaries
    const Binary *binaries


def apply(str name, values, others=None):
    """Replace each of the values by the function of it, or of it and the one at its place in `others`."""
    cdef long i, count = values.size
    cdef double *x = doubles(values)
    cdef const double *y = doubles(others)
    cdef Unary unary = unaries[UNARY.index(name)] if others is None else NULL
    cdef Binary binary = NULL if others is None else binaries[BINARY.index(name)]
    for i in range(count):
        x[i] = unary(x[i]) if unary != NULL else binary(x[i], y[i])
