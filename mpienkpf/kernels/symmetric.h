/* Small symmetric matrices, one in each lane. A matrix is its lower triangle, row after
 * row. A smaller one is padded with zero rows at the end, which change no bit of its result. */
#include "lanes.h"

INLINE long triangle(long row) { return row * (row + 1) / 2; }

/* For ROWS rows from `i` on: subtract v w' + w v', then add the rows' part of A u to p. */
INLINE void sweep(const int rows, long i, wide *a, const wide *v, const wide *w, const wide *u, wide *p) {
    wide *row[2], vi[2], wi[2], ui[2], sum[2];
    for (int r = 0; r < rows; r++)
        row[r] = a + triangle(i + r), vi[r] = v[i + r], wi[r] = w[i + r], ui[r] = u[i + r], sum[r] = spread(0);
    for (long j = 0; j < i; j++) {
        wide pj = p[j], vj = v[j], wj = w[j], uj = u[j];
        for (int r = 0; r < rows; r++) {
            wide x = minus_product(minus_product(row[r][j], vi[r], wj), wi[r], vj);
            row[r][j] = x, sum[r] = plus_product(sum[r], x, uj), pj = plus_product(pj, x, ui[r]);
        }
        p[j] = pj;
    }
    for (int r = 0; r < rows; r++)
        for (int c = 0; c <= r; c++) {
            wide x = minus_product(minus_product(row[r][i + c], vi[r], wi[c]), wi[r], vi[c]);
            row[r][i + c] = x, sum[r] = plus_product(sum[r], x, ui[c]);
            if (c < r) sum[c] = plus_product(sum[c], x, ui[r]);
        }
    for (int r = 0; r < rows; r++) p[i + r] = sum[r];
}

INLINE wide inner_product(const wide *a, const wide *b, long n) {
    wide even = spread(0), odd = spread(0);
    for (long j = 0; j + 1 < n; j += 2)
        even = plus_product(even, a[j], b[j]), odd = plus_product(odd, a[j + 1], b[j + 1]);
    return (n & 1 ? plus_product(even, a[n - 1], b[n - 1]) : even) + odd;
}

/* Householder's reduction Q' A Q = T, from the last row up. T has `diagonal`, and off[i] between rows
 * i - 1 and i. Row i of A is left holding the u of its reflection I - u u'. `work` holds 3 n vectors. */
INLINE void tridiagonalise(wide *a, long n, wide *diagonal, wide *off, wide *work) {
    wide *w = work, *p = work + n, *v = work + 2 * n;
    for (long j = 0; j < n; j++) v[j] = w[j] = spread(0);
    for (long i = n - 1; i >= 0; i--) {
        wide *u = a + triangle(i);
        for (long j = 0; j <= i; j++) u[j] = minus_product(minus_product(u[j], v[i], w[j]), w[i], v[j]);
        diagonal[i] = u[i], off[i] = spread(0);
        if (i == 0) break;
        wide square = inner_product(u, u, i), norm = wide_sqrt(square), last = u[i - 1], tiny = spread(1e-200);
        wide pivot = where_less(last, spread(0), norm, -norm);
        wide scale = where_less(square, tiny, spread(0), 1 / wide_sqrt(minus_product(square, last, pivot)));
        off[i] = where_less(square, tiny, spread(0), pivot), u[i - 1] = last - pivot;
        for (long j = 0; j < i; j++) u[j] *= scale;
        for (long j = 0; j + 1 < i; j += 2) sweep(2, j, a, v, w, u, p);
        if (i & 1) sweep(1, i - 1, a, v, w, u, p);
        wide half = inner_product(u, p, i) * 0.5;
        for (long j = 0; j < i; j++) w[j] = minus_product(p[j], half, u[j]);
        v = u;
    }
}

/* One pass over b finishes a reflection and starts the next. */
INLINE void reflect_some(const int count, const wide *a, long n, wide *b, long stride, int back) {
    wide done[4], next[4];
    const wide *v = a;
    long length = 0;
    for (int q = 0; q < count; q++) done[q] = spread(0);
    for (long step = 1; step <= n; step++) {
        long i = step == n ? 0 : back ? step : n - step, both = i < length ? i : length;
        const wide *u = a + triangle(i);
        for (int q = 0; q < count; q++) next[q] = spread(0);
        for (long j = 0; j < both; j++) {
            wide vj = v[j], uj = u[j];
            for (int q = 0; q < count; q++) {
                wide x = minus_product(b[q * stride + j], done[q], vj);
                b[q * stride + j] = x, next[q] = plus_product(next[q], x, uj);
            }
        }
        for (long j = both; j < length; j++)
            for (int q = 0; q < count; q++) b[q * stride + j] = minus_product(b[q * stride + j], done[q], v[j]);
        for (long j = both; j < i; j++)
            for (int q = 0; q < count; q++) next[q] = plus_product(next[q], b[q * stride + j], u[j]);
        for (int q = 0; q < count; q++) done[q] = next[q];
        v = u, length = i;
    }
}

/* Multiply `count` columns, `stride` apart, by the Q' of `tridiagonalise`, or by Q if `back`. */
INLINE void reflect(const wide *a, long n, wide *b, long stride, long count, int back) {
    for (; count >= 4; count -= 4, b += 4 * stride) reflect_some(4, a, n, b, stride, back);
    for (; count >= 2; count -= 2, b += 2 * stride) reflect_some(2, a, n, b, stride, back);
    if (count) reflect_some(1, a, n, b, stride, back);
}

/* Rows i..i + ROWS of the factor, in the columns j..j + COLUMNS, all left of the diagonal. */
INLINE void factor_patch(const int rows, const int columns, wide *a, long i, long j) {
    wide sum[4][2], *row[4];
    const wide *above[2] = {a + triangle(j), a + triangle(j + 1)};
    for (int r = 0; r < rows; r++) {
        row[r] = a + triangle(i + r);
        for (int c = 0; c < columns; c++) sum[r][c] = row[r][j + c];
    }
    for (long p = 0; p < j; p++)
        for (int r = 0; r < rows; r++)
            for (int c = 0; c < columns; c++) sum[r][c] = minus_product(sum[r][c], row[r][p], above[c][p]);
    for (int r = 0; r < rows; r++) {
        row[r][j] = sum[r][0] = sum[r][0] * above[0][j];
        if (columns == 2) row[r][j + 1] = minus_product(sum[r][1], sum[r][0], above[1][j]) * above[1][j + 1];
    }
}

/* Cholesky's factor L of A + I, for n a multiple of 4, with reciprocals on its diagonal. A is
 * semi-definite, so a pivot below 1 is round-off. */
INLINE void cholesky(wide *a, long n) {
    for (long i = 0; i < n; i += 4) {
        for (long j = 0; j < i; j += 2) factor_patch(4, 2, a, i, j);
        wide sum[4][4], *row[4];
        for (int r = 0; r < 4; r++) {
            row[r] = a + triangle(i + r);
            for (int c = 0; c <= r; c++) sum[r][c] = row[r][i + c];
        }
        for (long p = 0; p < i; p++)
            for (int r = 0; r < 4; r++)
                for (int c = 0; c <= r; c++) sum[r][c] = minus_product(sum[r][c], row[r][p], row[c][p]);
#pragma GCC unroll 4
        for (int c = 0; c < 4; c++) {
            wide inverse = row[c][i + c] = 1 / wide_sqrt(wide_max(spread(0), sum[c][c]) + 1);
            for (int r = c + 1; r < 4; r++) {
                row[r][i + c] = sum[r][c] *= inverse;
                for (int d = c + 1; d <= r; d++) sum[r][d] = minus_product(sum[r][d], sum[r][c], sum[d][c]);
            }
        }
    }
}

/* Replace b by (L L')^-1 b, with the L of `cholesky`. */
INLINE void substitute(const wide *a, long n, wide *b) {
    for (long i = 0; i < n; i += 4) {
        wide sum[4];
        const wide *row[4];
        for (int r = 0; r < 4; r++) row[r] = a + triangle(i + r), sum[r] = b[i + r];
        for (long p = 0; p < i; p++)
            for (int r = 0; r < 4; r++) sum[r] = minus_product(sum[r], row[r][p], b[p]);
        for (int c = 0; c < 4; c++) {
            b[i + c] = sum[c] *= row[c][i + c];
            for (int r = c + 1; r < 4; r++) sum[r] = minus_product(sum[r], row[r][i + c], sum[c]);
        }
    }
    for (long i = n - 4; i >= 0; i -= 4) {
        wide x[4];
        const wide *row[4];
        for (int r = 0; r < 4; r++) row[r] = a + triangle(i + r), x[r] = b[i + r];
        for (int r = 3; r >= 0; r--) {
            b[i + r] = x[r] *= row[r][i + r];
            for (int c = 0; c < r; c++) x[c] = minus_product(x[c], row[r][i + c], x[r]);
        }
        for (long p = 0; p < i; p++) {
            wide rest = b[p];
            for (int r = 3; r >= 0; r--) rest = minus_product(rest, row[r][p], x[r]);
            b[p] = rest;
        }
    }
}
