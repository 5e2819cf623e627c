/* A matrix product whose every element is summed in index order. BLAS rounds an element differently
 * according to where it stands in the matrix, which would tie the bits to the slabs. */
#include "simd.h"

typedef struct {
    const double *data;
    long row, step; /* element (r, p) is data[r * row + p * step] */
} Left;

typedef struct {
    const double *data;
    long row;
    const int64_t *pick; /* if given, row p is the row pick[p] of data */
} Right;

INLINE void patch(const int rows, const int vecs, Left a, Right b, double *c, long ldc, long inner, int add) {
    vec sum[4][8];
    for (int r = 0; r < rows; r++)
        for (int v = 0; v < vecs; v++) sum[r][v] = add ? load(c + r * ldc + 4 * v) : splat(0);
    for (long p = 0; p < inner; p++) {
        const double *right = b.data + (b.pick ? b.pick[p] : p) * b.row;
#pragma GCC unroll 4
        for (int r = 0; r < rows; r++) {
            vec left = splat(a.data[r * a.row + p * a.step]);
#pragma GCC unroll 8
            for (int v = 0; v < vecs; v++) sum[r][v] = add_product(sum[r][v], left, load(right + 4 * v));
        }
    }
    for (int r = 0; r < rows; r++)
        for (int v = 0; v < vecs; v++) store(c + r * ldc + 4 * v, sum[r][v]);
}

#define PATCHES(ROWS, VECS, WHILE)                                     \
    for (; WHILE; left -= VECS, to += 4 * VECS, from.data += 4 * VECS) \
    patch(ROWS, VECS, a, from, to, ldc, inner, add)

INLINE void patches(Left a, Right b, double *c, long ldc, long rows, long inner, long vecs, int add) {
    while (rows > 0) {
        long left = vecs, taken = rows >= 4 ? 4 : 1;
        double *to = c;
        Right from = b;
        if (taken == 4) {
            PATCHES(4, 3, left >= 3 && left != 4);
            PATCHES(4, 2, left >= 2);
            PATCHES(4, 1, left >= 1);
        } else {
            PATCHES(1, 8, left >= 8 && left != 10);
            PATCHES(1, 5, left >= 5);
            PATCHES(1, 2, left >= 2);
            PATCHES(1, 1, left >= 1);
        }
        rows -= taken, c += taken * ldc, a.data += taken * a.row;
    }
}

/* c (rows, 4 vecs) = a (rows, inner) b (inner, 4 vecs), added to c if `add`. */
INLINE void product(Left a, Right b, double *c, long ldc, long rows, long inner, long vecs, int add) {
    if (b.pick)
        patches(a, b, c, ldc, rows, inner, vecs, add);
    else
        patches(a, (Right){b.data, b.row, 0}, c, ldc, rows, inner, vecs, add);
}

/* The same for four rows and a `b` that picks, which is small enough to inline in a hot loop. */
INLINE void product_of_four(Left a, Right b, double *c, long ldc, long inner, long vecs) {
    if (!b.pick) __builtin_unreachable();
    patches(a, b, c, ldc, 4, inner, vecs, 0);
}

INLINE void dots(const int count, const double *four_rows, const double *rows, long length,
                 const int64_t *pick, const vec *taper, vec *out) {
    vec sum[3][4], part[4];
    for (int c = 0; c < count; c++)
        for (int r = 0; r < 4; r++) sum[c][r] = splat(0);
    for (long i = 0; i < length; i += 4)
#pragma GCC unroll 4
        for (int r = 0; r < 4; r++) {
            vec x = load(four_rows + r * length + i);
#pragma GCC unroll 3
            for (int c = 0; c < count; c++)
                sum[c][r] = add_product(sum[c][r], x, load(rows + pick[c] * length + i));
        }
#pragma GCC unroll 3
    for (int c = 0; c < count; c++) {
        transpose(sum[c][0], sum[c][1], sum[c][2], sum[c][3], part, 1);
        out[c] = ((part[0] + part[1]) + (part[2] + part[3])) * taper[c];
    }
}

/* Lane r of out[c] = that of taper[c], times the dot product of four_rows[r] and rows[pick[c]]. */
INLINE void tapered_dots(const double *four_rows, const double *rows, long length, const int64_t *pick,
                         long count, const vec *taper, vec *out) {
    long c = 0;
    for (; count - c >= 3 && count - c != 4; c += 3)
        dots(3, four_rows, rows, length, pick + c, taper + c, out + c);
    for (; count - c >= 2; c += 2) dots(2, four_rows, rows, length, pick + c, taper + c, out + c);
    if (c < count) dots(1, four_rows, rows, length, pick + c, taper + c, out + c);
}
