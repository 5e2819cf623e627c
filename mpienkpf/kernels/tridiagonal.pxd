# The complex tridiagonal N = root (T + I) + i rest, in lanes. Its factors L P L' take four vectors a row:
# the real and imaginary parts of L's subdiagonal, and those of 1/P.

from mpienkpf.kernels.lanes cimport minus_product, plus_product, spread, wide


cdef inline void factorise(
    const wide *diagonal, const wide *off, long n, wide root, wide rest, wide *factor
) noexcept nogil:
    cdef wide link, re, im, inverse, q_re = spread(0), q_im = spread(0)
    cdef long j
    for j in range(n):
        link = root * off[j]
        factor[4 * j], factor[4 * j + 1] = link * q_re, link * q_im
        re = minus_product(plus_product(root, root, diagonal[j]), link * link, q_re)
        im = minus_product(rest, link * link, q_im)
        inverse = spread(1) / plus_product(re * re, im, im)
        q_re, q_im = re * inverse, -im * inverse
        factor[4 * j + 2], factor[4 * j + 3] = q_re, q_im


cdef inline void log_weights(
    const wide *factor, long n, const wide *columns, long apart, long step, long members,
    wide scale, wide turn, wide *out,
) noexcept nogil:
    """scale/2 Im((1 + i turn) d' N^-1 d) for each column d.

    Their number is a multiple of 4. They lie so far apart, and their elements a step apart.
    """
    cdef wide[4] re, im, total
    cdef wide l_re, l_im, q_re, q_im, before
    cdef long i, j, m
    for i in range(0, members, 4):
        for m in range(4):
            re[m] = im[m] = total[m] = spread(0)
        for j in range(n):
            l_re, l_im = factor[4 * j], factor[4 * j + 1]
            q_re = spread(2) * minus_product(factor[4 * j + 2], turn, factor[4 * j + 3])
            q_im = plus_product(factor[4 * j + 3], turn, factor[4 * j + 2])
            for m in range(4):
                before = re[m]
                re[m] = minus_product(columns[(i + m) * apart + j * step], l_re, before)
                re[m] = plus_product(re[m], l_im, im[m])
                im[m] = minus_product(-(l_im * before), l_re, im[m])
                total[m] = plus_product(total[m], re[m], plus_product(re[m] * q_im, im[m], q_re))
                total[m] = minus_product(total[m], im[m], im[m] * q_im)
        for m in range(4):
            out[i + m] = spread(0.5) * scale * total[m]


cdef inline void solve(const wide *factor, long n, wide *real, wide *imaginary) noexcept nogil:
    """N^-1 times the real column in `real`."""
    cdef wide re = spread(0), im = spread(0), before, l_re, l_im
    cdef long j
    for j in range(n):
        before, l_re, l_im = re, factor[4 * j], factor[4 * j + 1]
        re = plus_product(minus_product(real[j], l_re, before), l_im, im)
        im = minus_product(-(l_im * before), l_re, im)
        real[j] = minus_product(re * factor[4 * j + 2], im, factor[4 * j + 3])
        imaginary[j] = plus_product(re * factor[4 * j + 3], im, factor[4 * j + 2])
    for j in range(n - 1, 0, -1):
        re, im, l_re, l_im = real[j], imaginary[j], factor[4 * j], factor[4 * j + 1]
        real[j - 1] = plus_product(minus_product(real[j - 1], l_re, re), l_im, im)
        imaginary[j - 1] = minus_product(minus_product(imaginary[j - 1], l_re, im), l_im, re)
