/* The block filter's inner loops. A panel is PANEL vectors of cells, with a cell in each lane and the
 * members one after another. Every sum is taken in index order, and lanes never mix. */
#include <string.h>

#include "simd.h"

enum { PANEL = 4, ABREAST = sizeof(vec) / sizeof(double) };

/* One block's part of a list of observations. */
typedef struct {
    long start, stop;
    long size; /* of the whole block */
} Run;

/* A list of observations: where the row of each starts in both arrays, and its tapers on a panel. */
typedef struct {
    const double *anomalies, *gain;
    const int64_t *rows;
    const vec *tapers[PANEL];
} Action;

INLINE void covary(const int count, long first, const Action *action, const vec *panel, long k, vec *out) {
    vec sum[3][PANEL];
    const double *row[3];
    for (int r = 0; r < count; r++) {
        row[r] = action->anomalies + action->rows[first + r];
        for (int v = 0; v < PANEL; v++) sum[r][v] = splat(0);
    }
    for (long m = 0; m < k; m++, panel += PANEL)
#pragma GCC unroll 4
        for (int v = 0; v < PANEL; v++) {
            vec x = panel[v];
            for (int r = 0; r < count; r++) sum[r][v] = add_product(sum[r][v], splat(row[r][m]), x);
        }
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) out[r * PANEL + v] = sum[r][v] * action->tapers[v][first + r];
}

INLINE void regress(const int count, const double *gain, const int64_t *rows, long n, const vec *covariances,
                    vec *members) {
    vec sum[3][PANEL];
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) sum[r][v] = members[r * PANEL + v];
    for (long j = 0; j < n; j++, covariances += PANEL)
#pragma GCC unroll 4
        for (int v = 0; v < PANEL; v++) {
            vec c = covariances[v];
            for (int r = 0; r < count; r++) sum[r][v] = add_product(sum[r][v], splat(gain[rows[j] + r]), c);
        }
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) members[r * PANEL + v] = sum[r][v];
}

INLINE void regress_all(const double *gain, const int64_t *rows, long n, const vec *covariances, vec *panel,
                        long k) {
    long at = 0;
    for (; k - at >= 3 && k - at != 4; at += 3)
        regress(3, gain + at, rows, n, covariances, panel + at * PANEL);
    for (; at < k; at += 2) regress(2, gain + at, rows, n, covariances, panel + at * PANEL);
}

/* x += (taper o x'Y') gain for each run, none empty, and k >= 2. `work` holds PANEL vectors for each
 * observation of a run. */
static __attribute__((noinline, unused)) void update_panel(Action action, const Run *runs, long count,
                                                           vec *panel, long k, vec *work) {
    for (const Run *run = runs; run < runs + count; run++) {
        long at = 0, start = run->start, n = run->stop - start;
        if (n < 1 || k < 2) __builtin_unreachable();
        for (; n - at >= 3 && n - at != 4; at += 3)
            covary(3, start + at, &action, panel, k, work + at * PANEL);
        for (; n - at >= 2; at += 2) covary(2, start + at, &action, panel, k, work + at * PANEL);
        if (at < n) covary(1, start + at, &action, panel, k, work + at * PANEL);
        regress_all(action.gain, action.rows + start, n, work, panel, k);
    }
}

/* Some members of a panel, plus the panel times the matrix whose rows are the cells of `step`. */
INLINE void multiply(const int count, long first, const vec *panel, const vec *step, long k, vec *out) {
    vec sum[3][PANEL];
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) sum[r][v] = panel[(first + r) * PANEL + v];
    for (long m = 0; m < k; m++) {
        const vec *row = step + (m / PANEL * k + first) * PANEL + m % PANEL;
        vec factor[3];
        for (int r = 0; r < count; r++) factor[r] = row[r * PANEL];
#pragma GCC unroll 4
        for (int v = 0; v < PANEL; v++) {
            vec x = panel[m * PANEL + v];
            for (int r = 0; r < count; r++) sum[r][v] = add_product(sum[r][v], factor[r], x);
        }
    }
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) out[(first + r) * PANEL + v] = sum[r][v];
}

/* Takes the k unit vectors through the runs, in as many panels as they fill. All have the same tapers.
 * A large block's own k by k matrix costs half as much as its two products, plus k^3 to apply it.
 * `step` has room for one panel more than `panels`. */
static __attribute__((noinline, unused)) void compose(Action action, const Run *runs, long count, vec *panels,
                                                      long k, vec *step, vec *work) {
    long size = k * PANEL;
    memset(panels, 0, (k + PANEL - 1) / PANEL * size * sizeof(vec));
    for (long m = 0; m < k; m++) panels[(m / PANEL * k + m) * PANEL + m % PANEL] = splat(1);
    for (const Run *run = runs; run < runs + count; run++) {
        const int64_t *rows = action.rows + run->start;
        long first, at, n = run->stop - run->start;
        if (run->size <= 3 * k) {
            for (first = 0; first < k; first += PANEL)
                update_panel(action, run, 1, panels + first * k, k, work);
            continue;
        }
        for (first = 0; first < k; first += PANEL) {
            for (long j = 0; j < n; j++)
                for (int v = 0; v < PANEL; v++)
                    work[j * PANEL + v] =
                        action.tapers[0][run->start + j] * splat(action.anomalies[rows[j] + first + v]);
            memset(step + first * k, 0, size * sizeof(vec));
            regress_all(action.gain, rows, n, work, step + first * k, k);
        }
        vec *out = step + first * k;
        for (first = 0; first < k; first += PANEL) {
            vec *panel = panels + first * k;
            for (at = 0; k - at >= 3 && k - at != 4; at += 3) multiply(3, at, panel, step, k, out);
            for (; at < k; at += 2) multiply(2, at, panel, step, k, out);
            memcpy(panel, out, size * sizeof(vec));
        }
    }
}
