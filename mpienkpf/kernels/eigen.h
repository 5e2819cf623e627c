/* Eigenvectors of a small symmetric matrix, by Householder's reduction and implicit QL sweeps (Golub and
 * Van Loan, chapter 8). Rows lie `width` apart and are padded with zeros to whole vectors. */
#ifndef MPIENKPF_EIGEN_H
#define MPIENKPF_EIGEN_H
#include "strips.h"

#define EACH_VECTOR(at, count) for (long at = 0; at < (count); at += sizeof(vec) / sizeof(double))

/* out = u' a, for the leading n rows, and whole vectors of so many columns. */
INLINE void weigh_rows(const double *a, long n, long columns, long width, const double *u, double *out) {
    EACH_STRIP(c, left, columns) {
        strip sum[4] = {0};
        long r = 0;
        for (; r + 4 <= n; r += 4)
            for (int q = 0; q < 4; q++)
                sum[q] = add_strips(sum[q], all(u[r + q]), load_strip(a + (r + q) * width + c, left));
        for (; r < n; r++) sum[0] = add_strips(sum[0], all(u[r]), load_strip(a + r * width + c, left));
        store_strip(out + c, left, (sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
}

/* Multiplies the same part by I - u u'. `w` is room for a row. */
INLINE void reflect(double *a, long n, long columns, long width, const double *u, double *w) {
    weigh_rows(a, n, columns, width, u, w);
    EACH_STRIP(c, left, columns) {
        strip wc = load_strip(w + c, left);
        double *at = a + c;
        for (long r = 0; r < n; r++, at += width)
            store_strip(at, left, sub_strips(load_strip(at, left), all(u[r]), wc));
    }
}

INLINE double row_product(const double *a, const double *b, long n) {
    vec sum = splat(0);
    EACH_VECTOR(c, n) sum = add_product(sum, load(a + c), load(b + c));
    return lane_sum(sum);
}

/* Of a full matrix. off[i] joins rows i and i + 1. Row i is left holding the u of its reflection I - u u'. */
static void reduce(double *a, long n, long width, double *diagonal, double *off, double *w) {
    for (long i = n - 1; i > 0; i--) {
        double *u = a + i * width;
        diagonal[i] = u[i];
        for (long c = i; c < width; c++) u[c] = 0;
        double square = row_product(u, u, i), last = u[i - 1], pivot = -copysign(sqrt(square), last);
        double scale = square < 1e-200 ? 0 : 1 / sqrt(square - last * pivot);
        off[i - 1] = pivot, u[i - 1] = last - pivot;
        EACH_VECTOR(c, i) store(u + c, load(u + c) * splat(scale));
        weigh_rows(a, i, i, width, u, w);
        vec half = splat(row_product(u, w, i) / 2);
        EACH_VECTOR(c, i) store(w + c, sub_product(load(w + c), half, load(u + c)));
        EACH_STRIP(c, left, i) {
            strip uc = load_strip(u + c, left), wc = load_strip(w + c, left);
            double *at = a + c;
            for (long r = 0; r < i; r++, at += width)
                store_strip(at, left, sub_strips(load_strip(at, left), all(u[r]), wc) - w[r] * uc);
        }
    }
    diagonal[0] = a[0], off[n - 1] = 0;
}

/* The product q of those reflections, with a = q T q'. */
INLINE void accumulate(const double *a, long n, long width, double *q, double *w) {
    for (long at = 0; at < n * width; at++) q[at] = 0;
    for (long i = 0; i < n; i++) q[i * width + i] = 1;
    for (long i = 1; i < n; i++) reflect(q, i, i, width, a + i * width, w);
}

/* One sweep from row `last` up to row `first`, with Wilkinson's shift. The rows of z turn with it. */
INLINE void chase(double *d, double *off, long first, long last, double *z, long width) {
    double ratio = (d[first + 1] - d[first]) / (2 * off[first]), sine = 1, cosine = 1, moved = 0;
    double lead = d[last] - d[first] + off[first] / (ratio + copysign(sqrt(ratio * ratio + 1), ratio));
    for (long i = last - 1; i >= first; i--) {
        double bulge = sine * off[i], link = cosine * off[i], square = bulge * bulge + lead * lead;
        double lower = d[i + 1] - moved;
        if (square < 1e-280) { /* the matrix has split here */
            d[i + 1] = lower, off[i + 1] = off[last] = 0;
            return;
        }
        /* Each step waits for the last, so the root and the quotient are taken side by side. */
        double inverse = 1 / square, length = sqrt(square), turned = (d[i] - lower) * bulge + 2 * link * lead;
        sine = bulge * inverse * length, cosine = lead * inverse * length, moved = turned * bulge * inverse;
        off[i + 1] = length, d[i + 1] = lower + moved, lead = turned * lead * inverse - link;
        double *upper = z + i * width;
        vec s = splat(sine), c = splat(cosine);
        EACH_VECTOR(at, width) {
            vec x = load(upper + at), y = load(upper + width + at);
            store(upper + width + at, add_product(c * y, s, x));
            store(upper + at, sub_product(c * x, s, y));
        }
    }
    d[first] -= moved, off[first] = lead, off[last] = 0;
}

/* Replaces a full matrix by its eigenvectors, one a row, in no order. `work` holds n + 2 rows.
 * No element may be much above 1, so that no square overflows, and errors of 1e-20 do not count. */
static __attribute__((unused)) int diagonalise(double *a, long n, long width, double *values, double *work) {
    double *off = work, *w = work + width, *q = work + 2 * width;
    reduce(a, n, width, values, off, w);
    accumulate(a, n, width, q, w);
    for (long r = 0; r < n; r++)
        for (long c = 0; c < width; c++) a[r * width + c] = c < n ? q[c * width + r] : 0;
    for (long first = 0, sweeps = 0; first < n - 1;) {
        long last = first;
        while (last < n - 1 &&
               fabs(off[last]) > 0x1p-53 * (fabs(values[last]) + fabs(values[last + 1])) + 1e-20)
            last++;
        if (last == first)
            first++;
        else if (sweeps++ > 30 * n)
            return 0;
        else
            chase(values, off, first, last, a, width);
    }
    return 1;
}
#endif
