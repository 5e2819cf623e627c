/* The gain of the square-root update without eigenvectors. S becomes a tridiagonal T, and the function of T
 * is a short sum of shifted inverses (poles.py). */
#include "eigen.h"

enum { POLES_AT_ONCE = 4 };

/* So many shifts, a multiple of four, and their weights for (x + x^1/2)^-1. */
typedef struct {
    const double *shifts, *weights;
    long count;
} Poles;

/* Multiplies the leading n elements of a padded vector by I - u u'. */
INLINE void reflect_one(const double *u, long n, double *x) {
    vec along = splat(row_product(u, x, n));
    EACH_VECTOR(c, n) store(x + c, sub_product(load(x + c), along, load(u + c)));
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

/* Subtracts from a strip of `out` each lane's weight times its inverse times that strip of z. */
INLINE void subtract_solutions(const vec *factor, const double *weights, long n, const double *z, long row,
                               long left, double *out, double *forward) {
    strip chain[POLES_AT_ONCE] = {0};
    const double *numbers = (const double *)factor;
    for (long j = 0; j < n; j++)
        for (int p = 0; p < POLES_AT_ONCE; p++, forward += STRIP) {
            chain[p] = sub_strips(load_strip(z + j * row, left), all(numbers[8 * j + p]), chain[p]);
            store_strip(forward, STRIP, chain[p] * numbers[8 * j + 4 + p]);
        }
    for (long j = n - 1; j >= 0; j--) {
        strip sum = load_strip(out + j * row, left);
        forward -= POLES_AT_ONCE * STRIP;
        for (int p = 0; p < POLES_AT_ONCE; p++) {
            strip own = load_strip(forward + p * STRIP, STRIP);
            chain[p] = sub_strips(own, all(numbers[8 * j + 8 + p]), chain[p]);
            sum = sub_strips(sum, all(weights[p]), chain[p]);
        }
        store_strip(out + j * row, left, sum);
    }
}

/* x = (T + I)^-1 x, from the factors of no shift. */
INLINE void solve_unshifted(const vec *factor, long n, double *x) {
    for (long j = 1; j < n; j++) x[j] -= factor[2 * j][0] * x[j - 1];
    x[n - 1] *= factor[2 * n - 1][0];
    for (long j = n - 2; j >= 0; j--) x[j] = x[j] * factor[2 * j + 1][0] - factor[2 * j + 2][0] * x[j + 1];
}

/* Sets out = -(S + I + (S + I)^1/2)^-1 z, both (n, row), and replaces the padded d by (S + I)^-1 d.
 * It spoils z and S, a full matrix as in eigen.h. `work` holds row + 43 width + 4 numbers. */
static __attribute__((unused)) void square_root_parts(double *s, long n, long width, Poles poles, double *d,
                                                      double *z, long row, double *out, double *work) {
    double *diagonal = work, *off = work + width, *w = work + 2 * width;
    vec *factor = (vec *)(w + width + row);
    double *forward = (double *)(factor + 2 * n + 1);
    reduce(s, n, width, diagonal, off, w);
    for (long i = n - 1; i > 0; i--) {
        reflect_one(s + i * width, i, d);
        reflect(z, i, row, row, s + i * width, w);
    }
    factorise_shifted(diagonal, off, n, splat(0), factor);
    solve_unshifted(factor, n, d);
    for (long at = 0; at < n * row; at++) out[at] = 0;
    for (long pole = 0; pole < poles.count; pole += POLES_AT_ONCE) {
        factorise_shifted(diagonal, off, n, load(poles.shifts + pole), factor);
        EACH_STRIP(c, left, row)
            subtract_solutions(factor, poles.weights + pole, n, z + c, row, left, out + c, forward);
    }
    for (long i = 1; i < n; i++) {
        reflect_one(s + i * width, i, d);
        reflect(out, i, row, row, s + i * width, w);
    }
}
