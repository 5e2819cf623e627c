/* A `wide` has one double for each of LANES windows or sites. Lanes never mix, so their number changes no bit
 * of a result. Sums along a row take the `vec` of simd.h, which always has four. */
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

/* A `wide` as one or two vecs, and `transpose` in each of them. */
#if LANES == 8 && defined(__AVX512F__)
INLINE wide from_fours(vec front, vec rear) {
    return _mm512_insertf64x4(_mm512_castpd256_pd512(front), rear, 1);
}
INLINE vec four_of(wide a, int number) {
    return number ? _mm512_extractf64x4_pd(a, 1) : _mm512_castpd512_pd256(a);
}
INLINE void transpose_fours(wide a, wide b, wide c, wide d, wide *to, long stride) {
    const __m512i low = {0, 1, 8, 9, 4, 5, 12, 13}, high = low + 2;
    wide p = _mm512_unpacklo_pd(a, b), q = _mm512_unpackhi_pd(a, b);
    wide r = _mm512_unpacklo_pd(c, d), s = _mm512_unpackhi_pd(c, d);
    to[0] = _mm512_permutex2var_pd(p, low, r), to[stride] = _mm512_permutex2var_pd(q, low, s);
    to[2 * stride] = _mm512_permutex2var_pd(p, high, r), to[3 * stride] = _mm512_permutex2var_pd(q, high, s);
}
#elif LANES >= 4
#if LANES == 8
INLINE wide from_fours(vec front, vec rear) { return ((Halves){.half = {front, rear}}).whole; }
INLINE vec four_of(wide a, int number) { return HALF(a, number); }
#else
INLINE wide from_fours(vec front, vec rear) { return front; }
INLINE vec four_of(wide a, int number) { return a; }
#endif
INLINE void transpose_fours(wide a, wide b, wide c, wide d, wide *to, long stride) {
    UNROLLED(n, LANES / 4)
        transpose(four_of(a, n), four_of(b, n), four_of(c, n), four_of(d, n), (vec *)to + n,
                  stride * LANES / 4);
}
#endif

/* Lane l of to[i] gets rows[l][at + i], for i up to 4. */
INLINE void to_lanes(const double *const *rows, long at, wide *to) {
#if LANES == 2
    for (int i = 0; i < 4; i++) to[i] = (wide){rows[0][at + i], rows[1][at + i]};
#else
#define FOURS(number) from_fours(load(rows[number] + at), load(rows[number + LANES - 4] + at))
    transpose_fours(FOURS(0), FOURS(1), FOURS(2), FOURS(3), to, 1);
#endif
}

/* The other way: to[l * row + i] gets lane l of from[i]. */
INLINE void from_lanes(const wide *from, double *to, long row) {
#if LANES == 2
    for (int i = 0; i < 4; i++) to[i] = from[i][0], to[row + i] = from[i][1];
#else
    wide turned[4];
    transpose_fours(from[0], from[1], from[2], from[3], turned, 1);
    UNROLLED(l, LANES) store(to + l * row, four_of(turned[l % 4], l / 4));
#endif
}
#endif
