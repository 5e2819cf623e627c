# The complex tridiagonal N = root (T + I) + i rest, in lanes. Its factors L P L' take four vectors a row:
# the real and imaginary parts of L's subdiagonal, and those of 1/P.

from mpienkpf.kernels.vectors cimport add_product, splat, sub_product, vec


cdef inline void factorise(
    const vec *diagonal, const vec *off, long n, vec root, vec rest, vec *factor
) noexcept nogil:
    cdef vec link, re, im, inverse, q_re = splat(0), q_im = splat(0)
    cdef long j
    for j in range(n):
        link = root * off[j]
        factor[4 * j], factor[4 * j + 1] = link * q_re, link * q_im
        re = sub_product(add_product(root, root, diagonal[j]), link * link, q_re)
        im = sub_product(rest, link * link, q_im)
        inverse = splat(1) / add_product(re * re, im, im)
        q_re, q_im = re * inverse, -im * inverse
        factor[4 * j + 2], factor[4 * j + 3] = q_re, q_im


cdef inline void log_weights(
    const vec *factor, long n, const vec *departures, long stride, long members, vec rest, vec *out
) noexcept nogil:
    """rest/2 Im(d' N^-1 d) for each column d. Their number is a multiple of 4."""
    cdef vec[4] re, im, total
    cdef vec l_re, l_im, q_re, q_im, before
    cdef long i, j, m
    for i in range(0, members, 4):
        for m in range(4):
            re[m] = im[m] = total[m] = splat(0)
        for j in range(n):
            l_re, l_im, q_im = factor[4 * j], factor[4 * j + 1], factor[4 * j + 3]
            q_re = factor[4 * j + 2] + factor[4 * j + 2]
            for m in range(4):
                before = re[m]
                re[m] = add_product(sub_product(departures[(i + m) * stride + j], l_re, before), l_im, im[m])
                im[m] = sub_product(-(l_im * before), l_re, im[m])
                total[m] = add_product(total[m], re[m], add_product(re[m] * q_im, im[m], q_re))
                total[m] = sub_product(total[m], im[m], im[m] * q_im)
        for m in range(4):
            out[i + m] = splat(0.5) * rest * total[m]


cdef inline void paired_log_weights(
    const vec *factor, long n, const vec *left, const vec *right, long stride, vec rest, vec *out
) noexcept nogil:
    """rest/2 Im(a' N^-1 b) for n pairs of columns a and b. If n is odd, one more pair is read and written."""
    cdef vec[4] re, im
    cdef vec[2] total
    cdef vec l_re, l_im, before, source, real, imaginary
    cdef long i, j, m
    for i in range(0, n, 2):
        for m in range(4):
            re[m] = im[m] = total[m // 2] = splat(0)
        for j in range(n):
            l_re, l_im = factor[4 * j], factor[4 * j + 1]
            for m in range(4):
                before, source = re[m], (left if m < 2 else right)[(i + m % 2) * stride + j]
                re[m] = add_product(sub_product(source, l_re, before), l_im, im[m])
                im[m] = sub_product(-(l_im * before), l_re, im[m])
            for m in range(2):
                real = sub_product(re[m] * re[m + 2], im[m], im[m + 2])
                imaginary = add_product(re[m] * im[m + 2], im[m], re[m + 2])
                total[m] = add_product(total[m], real, factor[4 * j + 3])
                total[m] = add_product(total[m], imaginary, factor[4 * j + 2])
        for m in range(2):
            out[i + m] = splat(0.5) * rest * total[m]


cdef inline void solve(const vec *factor, long n, vec *real, vec *imaginary) noexcept nogil:
    """N^-1 times the real column in `real`."""
    cdef vec re = splat(0), im = splat(0), before, l_re, l_im
    cdef long j
    for j in range(n):
        before, l_re, l_im = re, factor[4 * j], factor[4 * j + 1]
        re = add_product(sub_product(real[j], l_re, before), l_im, im)
        im = sub_product(-(l_im * before), l_re, im)
        real[j] = sub_product(re * factor[4 * j + 2], im, factor[4 * j + 3])
        imaginary[j] = add_product(re * factor[4 * j + 3], im, factor[4 * j + 2])
    for j in range(n - 1, 0, -1):
        re, im, l_re, l_im = real[j], imaginary[j], factor[4 * j], factor[4 * j + 1]
        real[j - 1] = add_product(sub_product(real[j - 1], l_re, re), l_im, im)
        imaginary[j - 1] = sub_product(sub_product(imaginary[j - 1], l_re, im), l_im, re)
