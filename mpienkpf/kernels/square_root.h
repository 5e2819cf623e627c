/* The gain of the square-root update without eigenvectors. S becomes a tridiagonal T, and the function of T
 * is a short sum of shifted inverses (poles.py). */
#include "eigen.h"

enum { POLES_AT_ONCE = 4 };

/* So many shifts, a multiple of four, and their weights for (x + x^1/2)^-1. */
typedef struct {
    const double *shifts, *weights;
    long count;
} Poles;

/* Multiplies the leading n rows of z, (n, row), by I - u u'. */
INLINE void reflect(const double *u, long n, double *z, long row, double *w) {
    weigh_rows(z, n, row, row, u, w);
    subtract_outer(z, n, row, row, u, w);
}

/* L P L' of T + I + shift, with a shift in each lane. Row j has L's element and 1 / P. */
INLINE void factorise_shifted(const double *diagonal, const double *off, long n, vec shifts, vec *factor) {
    vec link = splat(0), inverse = splat(0);
    for (long j = 0; j < n; link = splat(off[j++])) {
        factor[2 * j] = link * inverse;
        factor[2 * j + 1] = inverse = 1 / sub_product(shifts + (diagonal[j] + 1), factor[2 * j], link);
    }
    factor[2 * n] = splat(0);
}

/* Subtracts from four columns of `out` each lane's weight times its inverse times those columns of z. */
INLINE void subtract_solutions(const vec *factor, const double *weights, long n, const double *z, long row,
                               double *out, vec *forward) {
    vec chain[POLES_AT_ONCE] = {0};
    const double *numbers = (const double *)factor;
    for (long j = 0; j < n; j++)
        for (int p = 0; p < POLES_AT_ONCE; p++) {
            chain[p] = sub_product(load(z + j * row), splat(numbers[8 * j + p]), chain[p]);
            forward[j * POLES_AT_ONCE + p] = chain[p] * splat(numbers[8 * j + 4 + p]);
        }
    for (long j = n - 1; j >= 0; j--) {
        vec sum = load(out + j * row);
        for (int p = 0; p < POLES_AT_ONCE; p++) {
            chain[p] = sub_product(forward[j * POLES_AT_ONCE + p], splat(numbers[8 * j + 8 + p]), chain[p]);
            sum = sub_product(sum, splat(weights[p]), chain[p]);
        }
        store(out + j * row, sum);
    }
}

/* x = (T + I)^-1 x, from the factors of no shift. */
INLINE void solve_unshifted(const vec *factor, long n, double *x) {
    for (long j = 1; j < n; j++) x[j] -= factor[2 * j][0] * x[j - 1];
    x[n - 1] *= factor[2 * n - 1][0];
    for (long j = n - 2; j >= 0; j--) x[j] = x[j] * factor[2 * j + 1][0] - factor[2 * j + 2][0] * x[j + 1];
}

/* gain = [(S + I)^-1 d 1' - (S + I + (S + I)^1/2)^-1 Y] / (k - 1), where Y and gain are (n, padded k).
 * It spoils S, a full matrix as in eigen.h. `work` holds (n + 1) padded k + 28 width + 4 numbers. */
static __attribute__((unused)) void square_root_gain(double *s, long n, long width, const double *anomalies,
                                                     const double *innovations, long k, Poles poles,
                                                     double *gain, double *work) {
    const long row = (k + 3) & ~3;
    double *diagonal = work, *off = work + width, *d = work + 2 * width, *w = work + 3 * width;
    double *z = w + width + row;
    vec *factor = (vec *)(z + n * row), *forward = factor + 2 * n + 1;
    reduce(s, n, width, diagonal, off, w);
    for (long j = 0; j < width; j++) d[j] = j < n ? innovations[j] / (k - 1) : 0;
    for (long at = 0; at < n * row; at++) z[at] = anomalies[at] * (1.0 / (k - 1));
    for (long i = n - 1; i > 0; i--) {
        const double *u = s + i * width;
        vec along = splat(row_product(u, d, i));
        EACH_VECTOR(c, i) store(d + c, sub_product(load(d + c), along, load(u + c)));
        reflect(u, i, z, row, w);
    }
    factorise_shifted(diagonal, off, n, splat(0), factor);
    solve_unshifted(factor, n, d);
    for (long j = 0; j < n; j++)
        for (long m = 0; m < row; m++) gain[j * row + m] = m < k ? d[j] : 0;
    for (long pole = 0; pole < poles.count; pole += POLES_AT_ONCE) {
        factorise_shifted(diagonal, off, n, load(poles.shifts + pole), factor);
        EACH_VECTOR(c, row)
        subtract_solutions(factor, poles.weights + pole, n, z + c, row, gain + c, forward);
    }
    for (long i = 1; i < n; i++) reflect(s + i * width, i, gain, row, w);
}
