/* The tapers between a patch of sites and its observations, in both precisions: taper_loops.h is compiled
 * once for each. Whether an observation reaches a site is always decided in double precision. */
#ifndef MPIENKPF_TAPERS_H
#define MPIENKPF_TAPERS_H
#include "singles.h"
#include "wide_taper.h"

/* One block's part of a list of observations. */
typedef struct {
    long start, stop;
    long size; /* of the whole block */
} Run;

/* Tapers are (vector of sites, room). `top` gets each site's strongest, `best` the first run with it. */
typedef struct {
    double vertical_scale, variable_factor;
    int resamples; /* whether an observation acts even where its horizontal taper is zero */
    int alike;     /* whether all sites have one height and variable */
    long site_count, room, run_count;
    Columns sites, near;
    Run *runs;
    void *factors, *tapers;
    double *top, *best;
} Weighing;

/* A float taper that should be positive is at least about 2^-42, so that the product of three is normal.
 * For that, a point within reach is taken to lie at least so far from the end, which is at 2. */
#define MARGIN 0x1p-10f

INLINE wide shortest(wide offset, double period) {
    if (period != 0) offset -= period * ((offset * (1 / period) + ROUNDER) - ROUNDER);
    return offset;
}

/* From a point to a vector of places, to the bit as in taper.pxd. */
INLINE wide squared_distances(const double *period, const double *xs, const double *ys, const double *zs,
                              const double *point) {
    wide x = shortest(*(const wide *)xs - point[0], period[0]);
    wide y = shortest(*(const wide *)ys - point[1], period[1]), z = *(const wide *)zs - point[2];
    return plus_product(plus_product(x * x, y, y), z, z);
}

INLINE wide in_precision_wide(const wide *tapers, long apart) { return *tapers; }

INLINE wide scaled_distance_wide(const wide *squares, long apart, wide limit, double scale) {
    return where_less(*squares, limit, wide_sqrt(*squares) * scale, spread(2));
}

INLINE wide usable_wide(wide taper) { return taper; }

#define real double
#define pack wide
#define OWN(name) name##_wide
#include "taper_loops.h"

INLINE singles lifted(wide a, wide b) {
    const wide zero = spread(0), least = spread(0x1p-40);
    return narrowed(where_less(zero, a, wide_max(a, least), zero),
                    where_less(zero, b, wide_max(b, least), zero));
}

/* Each of these gives one vector of floats, from two of doubles. */
INLINE singles in_precision_single(const wide *tapers, long apart) {
    return lifted(tapers[0], tapers[apart]);
}

INLINE singles scaled_distance_single(const wide *squares, long apart, wide limit, double scale) {
    const wide beyond = spread(INFINITY);
    wide a = where_less(squares[0], limit, squares[0] * scale * scale, beyond);
    wide b = where_less(squares[apart], limit, squares[apart] * scale * scale, beyond);
    singles z = vsqrt_single(narrowed(a, b));
    return if_less_single(z, splat_single(INFINITY), vmin_single(z, splat_single(2 - MARGIN)), z);
}

INLINE singles scaled_rise_single(const double *heights, double height, double scale) {
    singles rest = narrowed(2 - scaled_rise_wide(heights, height, scale),
                            2 - scaled_rise_wide(heights + LANES, height, scale));
    singles zero = splat_single(0);
    return 2 - if_less_single(zero, rest, vmax_single(rest, splat_single(MARGIN)), zero);
}

INLINE singles variable_taper_single(const double *variables, double variable, double factor) {
    return lifted(variable_taper_wide(variables, variable, factor),
                  variable_taper_wide(variables + LANES, variable, factor));
}

INLINE singles usable_single(singles taper) {
    const singles zero = splat_single(0);
    return if_less_single(zero, taper, vmax_single(taper, splat_single(NEGLIGIBLE)), zero);
}

#define NARROWED
#define real float
#define pack singles
#define OWN(name) name##_single
#include "taper_formulas.h"
#include "taper_loops.h"
#undef NARROWED
#endif
