/* The serial EAKF of floor.py, which sets MEMBERS, RADIUS and SIDE. Every observation's error is 1. */
#include <math.h>
#include <stdint.h>

#define SITES (SIDE * SIDE)
#define EACH(member) for (int member = 0; member < MEMBERS; member++)
#define RUN 64
#define ACROSS (2 * RADIUS - 1)

typedef double Site[MEMBERS] __attribute__((aligned(32)));

static void regress(double *restrict site, const double *anomaly, const double *step, double weight) {
    double product = 0;
    EACH(m) product += site[m] * anomaly[m];
    EACH(m) site[m] += weight * product * step[m];
}

static void assimilate(Site *sites, int y, int x, double value, const double taper[RADIUS][ACROSS],
                       const int64_t *widths) {
    Site anomaly, step;
    double mean = 0, squares = 0;
    EACH(m) mean += sites[y * SIDE + x][m] / MEMBERS;
    EACH(m) anomaly[m] = sites[y * SIDE + x][m] - mean;
    EACH(m) squares += anomaly[m] * anomaly[m];
    double kept = (MEMBERS - 1) / (MEMBERS - 1 + squares);
    EACH(m) step[m] = ((1 - kept) * (value - mean) + (sqrt(kept) - 1) * anomaly[m]) / squares;
    for (int row = y < RADIUS ? 0 : y - RADIUS + 1; row < y + RADIUS && row < SIDE; row++) {
        int down = row < y ? y - row : row - y, width = widths[down];
        int left = x < width ? 0 : x - width + 1, right = x + width < SIDE ? x + width : SIDE;
        const double *weight = taper[down] + (RADIUS - 1 + left - x);
        for (Site *site = sites + row * SIDE + left; site < sites + row * SIDE + right; site++)
            regress(*site, anomaly, step, *weight++);
    }
}

void analyse(double ensemble[MEMBERS][SITES], Site *sites, int count, const int64_t places[][2],
             const double *values, const double taper[RADIUS][ACROSS], const int64_t *widths) {
    for (int first = 0; first < SITES; first += RUN)
        EACH(m) for (int at = first; at < first + RUN; at++) sites[at][m] = ensemble[m][at];
    for (int n = 0; n < count; n++) assimilate(sites, places[n][0], places[n][1], values[n], taper, widths);
    for (int first = 0; first < SITES; first += RUN)
        EACH(m) for (int at = first; at < first + RUN; at++) ensemble[m][at] = sites[at][m];
}
