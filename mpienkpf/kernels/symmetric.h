/* Small symmetric matrices, one in each lane. A matrix is its lower triangle, row after
 * row. A smaller one is padded with zero rows at the end, which change no bit of its result. */
#ifndef MPIENKPF_SYMMETRIC_H
#define MPIENKPF_SYMMETRIC_H
#include "lanes.h"

INLINE long triangle(long row) { return row * (row + 1) / 2; }

/* For ROWS rows from `i` on: subtract v w' + w v', then add the rows' part of A u to p. */
INLINE void sweep(const int rows, long i, wide *a, const wide *v, const wide *w, const wide *u, wide *p) {
    wide *row[3], vi[3], wi[3], ui[3], sum[3];
    UNROLLED(r, rows) row[r] = a + triangle(i + r), sum[r] = spread(0);
    UNROLLED(r, rows) vi[r] = v[i + r], wi[r] = w[i + r], ui[r] = u[i + r];
    UNROLLED(r, rows) UNROLLED(c, r + 1) {
        wide x = minus_product(minus_product(row[r][i + c], vi[r], wi[c]), wi[r], vi[c]);
        row[r][i + c] = x, sum[r] = plus_product(sum[r], x, ui[c]);
        if (c < r) sum[c] = plus_product(sum[c], x, ui[r]);
    }
    for (long j = 0; j < i; j++) {
        wide pj = p[j], vj = v[j], wj = w[j], uj = u[j];
        UNROLLED(r, rows) {
            wide x = minus_product(minus_product(row[r][j], vi[r], wj), wi[r], vj);
            row[r][j] = x, sum[r] = plus_product(sum[r], x, uj), pj = plus_product(pj, x, ui[r]);
        }
        p[j] = pj;
    }
    UNROLLED(r, rows) p[i + r] = sum[r];
}

INLINE wide inner_product(const wide *a, const wide *b, long n) {
    wide even = spread(0), odd = spread(0);
    for (long j = 0; j + 1 < n; j += 2)
        even = plus_product(even, a[j], b[j]), odd = plus_product(odd, a[j + 1], b[j + 1]);
    return (n & 1 ? plus_product(even, a[n - 1], b[n - 1]) : even) + odd;
}

/* Add a b to one of two sums, which take turns so that neither waits for the other. */
INLINE void add_by_turns(wide *sum, wide a, wide b) {
    wide added = plus_product(sum[0], a, b);
    sum[0] = sum[1], sum[1] = added;
}

/* Householder's reduction Q' A Q = T, from the last row up. T has `diagonal`, and off[i] between rows
 * i - 1 and i. `work` holds 3 n vectors.
 *
 * Row i of A is left holding the u of its reflection I - u u'. Rows form pairs, so an odd n needs room for
 * one more. On the diagonal, the first of a pair has zero, and the second has the product of their u. */
INLINE void tridiagonalise(wide *a, long n, wide *diagonal, wide *off, wide *work) {
    wide *w = work, *p = work + n, *v = work + 2 * n, half = spread(0);
    for (long j = 0; j < n; j++) v[j] = p[j] = spread(0);
    for (long i = n - 1; i >= 0; i--) {
        wide *u = a + triangle(i), vi = v[i], wi = minus_product(p[i], half, vi), sum[2] = {0};
        diagonal[i] = minus_product(minus_product(u[i], vi, wi), wi, vi), off[i] = u[i] = spread(0);
        if (i == 0) break;
        for (long j = 0; j < i; j++) {
            wide vj = v[j], wj = minus_product(p[j], half, vj);
            wide uj = minus_product(minus_product(u[j], vi, wj), wi, vj);
            w[j] = wj, u[j] = uj, add_by_turns(sum, uj, uj);
        }
        wide square = sum[0] + sum[1], norm = wide_sqrt(square), last = u[i - 1];
        wide tiny = spread(1e-200), pivot = where_less(last, spread(0), norm, -norm);
        wide scale = where_less(square, tiny, spread(0), 1 / wide_sqrt(minus_product(square, last, pivot)));
        off[i] = where_less(square, tiny, spread(0), pivot), u[i - 1] = last - pivot;
        long first = i % 3; /* u is scaled after the sweeps, so that they do not wait for the roots */
        if (first == 1) sweep(1, 0, a, v, w, u, p);
        if (first == 2) sweep(2, 0, a, v, w, u, p);
        for (long j = first; j < i; j += 3) sweep(3, j, a, v, w, u, p);
        sum[0] = sum[1] = spread(0);
        for (long j = 0; j < i; j++) {
            wide uj = u[j] * scale, pj = p[j] * scale;
            u[j] = uj, p[j] = pj, add_by_turns(sum, uj, pj);
        }
        half = (sum[0] + sum[1]) * 0.5, v = u;
    }
    for (long j = 0; n & 1 && j <= n; j++) a[triangle(n) + j] = spread(0);
    for (long i = 1; i < n; i += 2)
        a[triangle(i) + i] = inner_product(a + triangle(i - 1), a + triangle(i), i - 1);
}

/* Applies the pairs of reflections from `low` up to `high`, or from there down unless `back`.
 * One pass over b finishes a pair and starts the next. */
INLINE void reflect_some(const int count, const wide *a, long low, long high, wide *b, long stride,
                         int back) {
    wide done[3][2], next[3][2];
    const wide *v = a;
    long length = 0;
    UNROLLED(q, count) done[q][0] = done[q][1] = spread(0);
    for (long step = low; step <= high; step++) {
        const long pair = back ? step : low + high - 1 - step, i = step == high ? 0 : 2 * pair + 1;
        const long both = i < length ? i : length;
        const wide *u = a + triangle(i) - i;
#define FINISH(q) minus_product(minus_product(b[q * stride + j], done[q][0], v[j]), done[q][1], v[length + j])
#define START(q, x) UNROLLED(r, 2) next[q][r] = plus_product(next[q][r], x, u[r * i + j])
        UNROLLED(q, count) next[q][0] = next[q][1] = spread(0);
        for (long j = 0; j < both; j++) {
            wide x[3];
            UNROLLED(q, count) x[q] = FINISH(q);
            UNROLLED(q, count) START(q, x[q]);
            UNROLLED(q, count) b[q * stride + j] = x[q];
        }
        for (long j = both; j < length; j++) UNROLLED(q, count) b[q * stride + j] = FINISH(q);
        for (long j = both; j < i; j++) UNROLLED(q, count) START(q, b[q * stride + j]);
        UNROLLED(q, count) {
            done[q][0] = back ? next[q][0] : minus_product(next[q][0], next[q][1], u[2 * i]);
            done[q][1] = back ? minus_product(next[q][1], next[q][0], u[2 * i]) : next[q][1];
        }
        v = u, length = i;
    }
}

/* Multiply `count` columns, `stride` apart, by the Q' of `tridiagonalise`, or by Q if `back`.
 * If `units`, they are those of the identity, which the first reflections leave as they are. */
INLINE void reflect(const wide *a, long n, wide *b, long stride, long count, int back, int units) {
    for (long at = 0, size; at < count; at += size) {
        const long low = units ? (at + 1) / 2 : 0, high = (n + 1) / 2;
        size = count - at == 4 ? 2 : count - at > 3 ? 3 : count - at;
        if (size == 3) reflect_some(3, a, low, high, b + at * stride, stride, back);
        if (size == 2) reflect_some(2, a, low, high, b + at * stride, stride, back);
        if (size == 1) reflect_some(1, a, low, high, b + at * stride, stride, back);
    }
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
#endif
