/* A matrix product whose every element is summed in index order. BLAS rounds an element differently
 * according to where it stands in the matrix, which would tie the bits to the slabs. */
#include "strips.h"

typedef struct {
    const double *data;
    long row, step; /* element (r, p) is data[r * row + p * step] */
} Left;

typedef struct {
    const double *data;
    long row;
    const int64_t *pick; /* if given, row p is the row pick[p] of data */
} Right;

/* `last` is the width of the last strip. */
INLINE void patch(const int rows, const int strips, long last, Left a, Right b, double *c, long ldc,
                  long inner, int add) {
#define PART(row, v) (row) + STRIP * (v), (v) == strips - 1 ? last : STRIP
    strip sum[4][8];
    for (int r = 0; r < rows; r++)
        for (int v = 0; v < strips; v++) sum[r][v] = add ? load_strip(PART(c + r * ldc, v)) : all(0);
    for (long p = 0; p < inner; p++) {
        const double *right = b.data + (b.pick ? b.pick[p] : p) * b.row;
#pragma GCC unroll 4
        for (int r = 0; r < rows; r++) {
            strip left = all(a.data[r * a.row + p * a.step]);
#pragma GCC unroll 8
            for (int v = 0; v < strips; v++)
                sum[r][v] = add_strips(sum[r][v], left, load_strip(PART(right, v)));
        }
    }
    for (int r = 0; r < rows; r++)
        for (int v = 0; v < strips; v++) store_strip(PART(c + r * ldc, v), sum[r][v]);
}

#define PATCHES(ROWS, STRIPS, WHILE)                                                 \
    for (; WHILE; left -= STRIPS, to += STRIP * STRIPS, from.data += STRIP * STRIPS) \
    patch(ROWS, STRIPS, left == STRIPS ? last : STRIP, a, from, to, ldc, inner, add)

INLINE void patches(Left a, Right b, double *c, long ldc, long rows, long inner, long vecs, int add) {
    const long strips = (4 * vecs + STRIP - 1) / STRIP, last = 4 * vecs - (strips - 1) * STRIP;
    while (rows > 0) {
        long left = strips, taken = rows >= 4 ? 4 : 1;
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
