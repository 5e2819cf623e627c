/* The windows of neighbouring sites hold much the same observations. A bundle lists them once, with a weight
 * for each lane. That is zero outside the lane's window, and a term of zero changes no bit of a sum. */
#ifndef MPIENKPF_BUNDLE_H
#define MPIENKPF_BUNDLE_H
#include "symmetric.h"

#define AT_ONCE 5 /* `project` reads up to so many rows past the end, and writes as many results */
#define CHUNK 48  /* observations, whose rows stay in the first cache */
#define SPARE 24  /* fewer than these join the chunk before them */

typedef struct {
    long count, width; /* the width is padded(k) */
    const double **row;
    wide *weight;
} Bundle;

/* out[j] = weight[j] (row[j] . x) */
INLINE void project(const Bundle *bundle, const wide *weight, const wide *x, wide *out) {
    const long count = bundle->count, width = bundle->width;
    for (long j = 0; j < count; j += AT_ONCE) {
        const double *row[AT_ONCE];
        wide even[AT_ONCE], odd[AT_ONCE];
        UNROLLED(r, AT_ONCE) row[r] = bundle->row[j + r], even[r] = odd[r] = spread(0);
        for (long i = 0; i < width; i += 2)
            UNROLLED(r, AT_ONCE) {
                even[r] = plus_product(even[r], x[i], spread(row[r][i]));
                odd[r] = plus_product(odd[r], x[i + 1], spread(row[r][i + 1]));
            }
        UNROLLED(r, AT_ONCE) out[j + r] = weight[j + r] * (even[r] + odd[r]);
    }
}

INLINE void expand_some(const int size, const double **row, long count, const wide *factor, long i,
                        wide *out) {
    wide sum[12];
    UNROLLED(c, size) sum[c] = spread(0);
    for (long j = 0; j < count; j++)
        UNROLLED(c, size) sum[c] = plus_product(sum[c], factor[j], spread(row[j][i + c]));
    UNROLLED(c, size) out[i + c] = sum[c];
}

/* out = the sum of factor[j] row[j] */
INLINE void expand(const double **row, long count, long width, const wide *factor, wide *out) {
    long i = 0;
    for (; (width - i) % 10 && width - i >= 12; i += 12) expand_some(12, row, count, factor, i, out);
    for (; width - i >= 10; i += 10) expand_some(10, row, count, factor, i, out);
    for (; i < width; i += 4) expand_some(4, row, count, factor, i, out);
}

/* Rows i..i + 4 in their last `size` columns, up to the diagonal. The rows' weighted anomalies are left in
 * `panel`. If there are `others`, they take the place of the last row's. */
INLINE void gram_corner(const int size, const double **row, const wide *weight, const wide *others,
                        long count, long i, wide *panel, wide *a) {
#define IN_CORNER(r, c) UNROLLED(c, r + 1) if (c >= 4 - size)
    wide sum[4][4];
    UNROLLED(r, 4)
        IN_CORNER(r, c) sum[r][c] = a[triangle(i + r) + i + c];
    for (long j = 0; j < count; j++) {
        wide y[4], own = weight[j];
        UNROLLED(r, 4) y[r] = spread((row[j] + i)[r]);
        UNROLLED(down, 4) { /* the last row first, which frees a register */
            const int r = 3 - down;
            wide weighted = own * y[r];
            if (r == 3 && others) weighted = others[j];
            panel[4 * j + r] = weighted;
            IN_CORNER(r, c) sum[r][c] = plus_product(sum[r][c], weighted, y[c]);
        }
    }
    UNROLLED(r, 4)
        IN_CORNER(r, c) a[triangle(i + r) + i + c] = sum[r][c];
}

/* The same rows in `size` columns from `left` on. The upper right one may lie beyond the diagonal. */
INLINE void gram_patch(const int size, const double **row, const wide *panel, long count, long i, long left,
                       wide *a) {
    wide sum[4][6];
    UNROLLED(r, 4)
        UNROLLED(c, size) sum[r][c] = a[triangle(i + r) + left + c];
    for (long j = 0; j < count; j++) {
        wide y[6];
        UNROLLED(c, size) y[c] = spread((row[j] + left)[c]);
        UNROLLED(r, 4)
            UNROLLED(c, size) sum[r][c] = plus_product(sum[r][c], panel[4 * j + r], y[c]);
    }
    UNROLLED(r, 4)
        UNROLLED(c, size)
            if (r > 0 || c < size - 1 || left + c <= i) a[triangle(i + r) + left + c] = sum[r][c];
}

/* The corner is as wide as the patches leave it. Narrower patches would wait for their own sums. */
INLINE void gram_any_corner(const double **row, const wide *weight, const wide *others, long count, long i,
                            wide *panel, wide *a) {
    if (i % 3 == 0) gram_corner(4, row, weight, others, count, i, panel, a);
    if (i % 3 == 1) gram_corner(2, row, weight, others, count, i, panel, a);
    if (i % 3 == 2) gram_corner(3, row, weight, others, count, i, panel, a);
}

/* The triangle of the sum of weight[j] row[j] row[j]', with `width` rows.
 * Its last row is instead the sum of factor[j] row[j]. */
__attribute__((nonnull)) INLINE void gram(const Bundle *bundle, const wide *factor, wide *a) {
    wide panel[4 * (CHUNK + SPARE)] __attribute__((aligned(64)));
    const long width = bundle->width;
    for (long i = 0; i < triangle(width); i++) a[i] = spread(0);
    for (long first = 0, count; first < bundle->count; first += count) {
        const double **row = bundle->row + first;
        count = bundle->count - first < CHUNK + SPARE ? bundle->count - first : CHUNK;
        for (long i = 0; i < width; i += 4) {
            if (i + 4 < width)
                gram_any_corner(row, bundle->weight + first, 0, count, i, panel, a);
            else
                gram_any_corner(row, bundle->weight + first, factor + first, count, i, panel, a);
            long left = 0; /* Only AVX-512 has the registers for six columns. */
            for (; LANES == 8 && left + 3 < i; left += 6) gram_patch(6, row, panel, count, i, left, a);
            for (; left < i; left += 3) gram_patch(3, row, panel, count, i, left, a);
        }
    }
}

/* The last of n rows of a triangle, given that each row of the whole matrix sums to zero. */
INLINE void complete(wide *a, long n) {
    wide *last = a + triangle(n - 1), total = spread(0);
    for (long i = 0; i < n - 1; i++) {
        const wide *row = a + triangle(i);
        wide sum = -row[i];
        for (long j = 0; j < i; j++) sum -= row[j], last[j] -= row[j];
        last[i] = sum;
    }
    for (long j = 0; j < n - 1; j++) total -= last[j];
    last[n - 1] = total;
}
#endif
