/* The block filter's inner loops. A panel is PANEL vectors of cells, with a cell in each lane and the
 * members one after another. Every sum is taken in index order, and lanes never mix. */
#include "simd.h"

enum { PANEL = 4, ABREAST = sizeof(vec) / sizeof(double) };

/* One block's part of a list of observations. */
typedef struct {
    long start, stop;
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

/* x += (taper o x'Y') gain for each run, none empty, and k >= 2. `work` holds PANEL vectors for each
 * observation of a run. */
static __attribute__((noinline, unused)) void update_panel(Action action, const Run *runs, long count,
                                                           vec *panel, long k, vec *work) {
    for (const Run *run = runs; run < runs + count; run++) {
        long at = 0, start = run->start, n = run->stop - start;
        const int64_t *rows = action.rows + start;
        if (n < 1 || k < 2) __builtin_unreachable();
        for (; n - at >= 3 && n - at != 4; at += 3)
            covary(3, start + at, &action, panel, k, work + at * PANEL);
        for (; n - at >= 2; at += 2) covary(2, start + at, &action, panel, k, work + at * PANEL);
        if (at < n) covary(1, start + at, &action, panel, k, work + at * PANEL);
        for (at = 0; k - at >= 3 && k - at != 4; at += 3)
            regress(3, action.gain + at, rows, n, work, panel + at * PANEL);
        for (; at < k; at += 2) regress(2, action.gain + at, rows, n, work, panel + at * PANEL);
    }
}
