/* A `wide` has one double for each of LANES windows or sites, and fills a register. Lanes never mix, so their number
 * changes no bit of a result. Sums along a row take the `vec` of simd.h, which always has four. */
#ifndef MPIENKPF_LANES_H
#define MPIENKPF_LANES_H
#include "simd.h"

#ifndef LANES
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__) || defined(AT_LEAST_FOUR_LANES)
#define LANES 4
#else
#define LANES 2
#endif
#endif

typedef double wide __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t wide_mask __attribute__((vector_size(8 * LANES)));

/* A short loop over registers. Left rolled, it may become a copy through memory. */
#define UNROLLED(index, count) _Pragma("GCC unroll 12") for (int index = 0; index < (count); index++)

#if LANES == 8
#define EACH_LANE(OF) ((wide){OF(0), OF(1), OF(2), OF(3), OF(4), OF(5), OF(6), OF(7)})
#elif LANES == 4
#define EACH_LANE(OF) ((wide){OF(0), OF(1), OF(2), OF(3)})
#else
#define EACH_LANE(OF) ((wide){OF(0), OF(1)})
#endif

#if LANES == 8 && defined(__AVX512F__)
INLINE wide plus_product(wide c, wide a, wide b) { return _mm512_fmadd_pd(a, b, c); }
INLINE wide minus_product(wide c, wide a, wide b) { return _mm512_fnmadd_pd(a, b, c); }
INLINE wide wide_sqrt(wide a) { return _mm512_sqrt_pd(a); }
#elif LANES == 8 /* for tests of eight lanes on a processor that has four */
typedef union {
    wide whole;
    vec half[2];
} Halves;
#define HALF(A, H) ((Halves){A}).half[H]
#define BY_HALVES(F, C, A, B) \
    ((Halves){.half = {F(HALF(C, 0), HALF(A, 0), HALF(B, 0)), F(HALF(C, 1), HALF(A, 1), HALF(B, 1))}}).whole
INLINE wide plus_product(wide c, wide a, wide b) { return BY_HALVES(add_product, c, a, b); }
INLINE wide minus_product(wide c, wide a, wide b) { return BY_HALVES(sub_product, c, a, b); }
INLINE wide wide_sqrt(wide a) { return ((Halves){.half = {vsqrt(HALF(a, 0)), vsqrt(HALF(a, 1))}}).whole; }
#elif LANES == 4
INLINE wide plus_product(wide c, wide a, wide b) { return add_product(c, a, b); }
INLINE wide minus_product(wide c, wide a, wide b) { return sub_product(c, a, b); }
INLINE wide wide_sqrt(wide a) { return vsqrt(a); }
#elif defined(__aarch64__)
INLINE wide plus_product(wide c, wide a, wide b) { return vfmaq_f64(c, a, b); }
INLINE wide minus_product(wide c, wide a, wide b) { return vfmsq_f64(c, a, b); }
INLINE wide wide_sqrt(wide a) { return vsqrtq_f64(a); }
#else
INLINE wide plus_product(wide c, wide a, wide b) { return c + a * b; }
INLINE wide minus_product(wide c, wide a, wide b) { return c - a * b; }
INLINE wide wide_sqrt(wide a) { return (wide){sqrt(a[0]), sqrt(a[1])}; }
#endif

INLINE wide spread(double a) {
#define SAME(number) a
    return EACH_LANE(SAME);
}

INLINE double in_lane(wide a, int number) { return a[number]; }

#if LANES == 8 && defined(__AVX512F__)
INLINE uint64_t lanes_less(wide a, wide b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE wide where_less(wide a, wide b, wide yes, wide no) {
    return _mm512_mask_blend_pd(lanes_less(a, b), no, yes);
}
INLINE wide wide_max(wide a, wide b) { return _mm512_max_pd(a, b); }
INLINE wide wide_min(wide a, wide b) { return _mm512_min_pd(a, b); }
#elif LANES == 4
INLINE uint64_t lanes_less(wide a, wide b) { return less_mask(a, b); }
INLINE wide where_less(wide a, wide b, wide yes, wide no) { return if_less(a, b, yes, no); }
INLINE wide wide_max(wide a, wide b) { return vmax(a, b); }
INLINE wide wide_min(wide a, wide b) { return vmin(a, b); }
#else
/* A bit for each lane. */
INLINE uint64_t lanes_less(wide a, wide b) {
    uint64_t mask = 0;
    for (int l = 0; l < LANES; l++) mask |= (a[l] < b[l]) << l;
    return mask;
}
INLINE wide where_less(wide a, wide b, wide yes, wide no) {
    wide_mask less = (wide_mask)(a < b);
    return (wide)((less & (wide_mask)yes) | (~less & (wide_mask)no));
}
INLINE wide wide_max(wide a, wide b) { return where_less(b, a, a, b); }
INLINE wide wide_min(wide a, wide b) { return where_less(a, b, a, b); }
#endif
INLINE wide wide_abs(wide a) { return (wide)((wide_mask)a & INT64_MAX); }

/* Lane l gets rows[l][at]. */
INLINE wide lanes_at(const double *const *rows, long at) {
#define AT(number) rows[number][at]
    return EACH_LANE(AT);
}

/* Lane l gets rows[l][picks[l][at]]. */
INLINE wide picked_lanes(const double *const *rows, const int64_t *const *picks, long at) {
#define PICKED(number) rows[number][picks[number][at]]
    return EACH_LANE(PICKED);
}

/* Lane l of to[i] gets rows[l][at + i], for i up to 4. */
INLINE void to_lanes(const double *const *rows, long at, wide *to) {
#if LANES == 2
    for (int i = 0; i < 4; i++) to[i] = (wide){rows[0][at + i], rows[1][at + i]};
#else
    for (int l = 0; l < LANES; l += 4)
        transpose(load(rows[l] + at), load(rows[l + 1] + at), load(rows[l + 2] + at), load(rows[l + 3] + at),
                  (vec *)to + l / 4, LANES / 4);
#endif
}

/* The other way: to[l * row + i] gets lane l of from[i]. The row is a multiple of 4. */
INLINE void from_lanes(const wide *from, double *to, long row) {
#if LANES == 2
    for (int i = 0; i < 4; i++) to[i] = from[i][0], to[row + i] = from[i][1];
#else
    for (int l = 0; l < LANES; l += 4) {
        const double *part = (const double *)from + l;
        transpose(load(part), load(part + LANES), load(part + 2 * LANES), load(part + 3 * LANES),
                  (vec *)(to + l * row), row / 4);
    }
#endif
}
#endif
