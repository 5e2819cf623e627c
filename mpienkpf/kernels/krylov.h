/* The steps of Lanczos's method, in lanes. A column has a multiple of four vectors. */
#include "symmetric.h"

/* out = A x, for a triangle of n rows. */
INLINE void multiply_symmetric(const wide *a, long n, const wide *x, wide *out) {
    for (long i = 0; i < n; i += 4) {
        const wide *row[4];
        wide own[4], sum[4];
        UNROLLED(r, 4) row[r] = a + triangle(i + r), own[r] = x[i + r], sum[r] = spread(0);
        for (long j = 0; j < i; j++) {
            wide xj = x[j], above = out[j];
            UNROLLED(r, 4) {
                wide element = row[r][j];
                sum[r] = plus_product(sum[r], element, xj), above = plus_product(above, element, own[r]);
            }
            out[j] = above;
        }
        UNROLLED(r, 4) {
            UNROLLED(c, 4)
                sum[r] = plus_product(sum[r], c < r ? row[r][i + c] : row[c][i + r], own[c]);
            out[i + r] = sum[r];
        }
    }
}

INLINE void combine_some(const int size, const wide *basis, long stride, long count, const wide *factor,
                         wide *out) {
    wide sum[8];
    UNROLLED(c, size) sum[c] = out[c];
    for (long m = 0; m < count; m++)
        UNROLLED(c, size) sum[c] = plus_product(sum[c], factor[m], basis[m * stride + c]);
    UNROLLED(c, size) out[c] = sum[c];
}

/* Add to `out` the sum of `count` columns, each times its factor. */
INLINE void add_columns(const wide *basis, long stride, long count, long n, const wide *factor, wide *out) {
    long i = 0;
    for (; i + 8 <= n; i += 8) combine_some(8, basis + i, stride, count, factor, out + i);
    if (i < n) combine_some(4, basis + i, stride, count, factor, out + i);
}

INLINE void overlap_some(const int count, const wide *basis, long stride, long n, const wide *x, wide *out) {
    wide sum[2][4];
    UNROLLED(m, count)
        UNROLLED(c, 4) sum[m][c] = spread(0);
    for (long i = 0; i < n; i += 4)
        UNROLLED(c, 4)
            UNROLLED(m, count)
                sum[m][c] = plus_product(sum[m][c], basis[m * stride + i + c], x[i + c]);
    UNROLLED(m, count) out[m] = (sum[m][0] + sum[m][1]) + (sum[m][2] + sum[m][3]);
}

/* The products of x with `count` columns. */
INLINE void overlaps(const wide *basis, long stride, long count, long n, const wide *x, wide *out) {
    long m = 0;
    for (; m + 2 <= count; m += 2) overlap_some(2, basis + m * stride, stride, n, x, out + m);
    if (m < count) overlap_some(1, basis + m * stride, stride, n, x, out + m);
}
