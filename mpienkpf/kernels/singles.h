/* A `singles` has twice as many floats as a `wide` has doubles. As there, lanes never mix. */
#ifndef MPIENKPF_SINGLES_H
#define MPIENKPF_SINGLES_H
#include "lanes.h"

typedef float singles __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef int32_t words __attribute__((vector_size(8 * LANES)));

#define EACH_SINGLE(index) for (int index = 0; index < 2 * LANES; index++)

INLINE singles splat_single(float a) { return a - (singles){0}; }

#if LANES == 8 && defined(__AVX512F__)
INLINE singles add_product_single(singles c, singles a, singles b) { return _mm512_fmadd_ps(a, b, c); }
INLINE singles vsqrt_single(singles a) { return _mm512_sqrt_ps(a); }
INLINE singles if_less_single(singles a, singles b, singles yes, singles no) {
    return _mm512_mask_blend_ps(_mm512_cmp_ps_mask(a, b, _CMP_LT_OQ), no, yes);
}
INLINE singles vmax_single(singles a, singles b) { return _mm512_max_ps(a, b); }
INLINE singles vmin_single(singles a, singles b) { return _mm512_min_ps(a, b); }
INLINE singles narrowed(wide a, wide b) {
    __m512d front = _mm512_castpd256_pd512((__m256d)_mm512_cvtpd_ps(a));
    return (singles)_mm512_insertf64x4(front, (__m256d)_mm512_cvtpd_ps(b), 1);
}
INLINE singles from_quads(void *const *rows, long at) {
    __m512 all = _mm512_castps128_ps512(_mm_loadu_ps((float *)rows[0] + at));
    all = _mm512_insertf32x4(all, _mm_loadu_ps((float *)rows[4] + at), 1);
    all = _mm512_insertf32x4(all, _mm_loadu_ps((float *)rows[8] + at), 2);
    return _mm512_insertf32x4(all, _mm_loadu_ps((float *)rows[12] + at), 3);
}
INLINE void to_quads(void *const *rows, long at, singles all) {
    _mm_storeu_ps((float *)rows[0] + at, _mm512_castps512_ps128(all));
    _mm_storeu_ps((float *)rows[4] + at, _mm512_extractf32x4_ps(all, 1));
    _mm_storeu_ps((float *)rows[8] + at, _mm512_extractf32x4_ps(all, 2));
    _mm_storeu_ps((float *)rows[12] + at, _mm512_extractf32x4_ps(all, 3));
}
#define IN_QUADS(name) _mm512_##name##_ps
#elif LANES == 4 && defined(__AVX2__)
INLINE singles add_product_single(singles c, singles a, singles b) { return _mm256_fmadd_ps(a, b, c); }
INLINE singles vsqrt_single(singles a) { return _mm256_sqrt_ps(a); }
INLINE singles if_less_single(singles a, singles b, singles yes, singles no) {
    return _mm256_blendv_ps(no, yes, _mm256_cmp_ps(a, b, _CMP_LT_OQ));
}
INLINE singles vmax_single(singles a, singles b) { return _mm256_max_ps(a, b); }
INLINE singles vmin_single(singles a, singles b) { return _mm256_min_ps(a, b); }
INLINE singles narrowed(wide a, wide b) { return _mm256_set_m128(_mm256_cvtpd_ps(b), _mm256_cvtpd_ps(a)); }
INLINE singles from_quads(void *const *rows, long at) {
    return _mm256_set_m128(_mm_loadu_ps((float *)rows[4] + at), _mm_loadu_ps((float *)rows[0] + at));
}
INLINE void to_quads(void *const *rows, long at, singles all) {
    _mm_storeu_ps((float *)rows[0] + at, _mm256_castps256_ps128(all));
    _mm_storeu_ps((float *)rows[4] + at, _mm256_extractf128_ps(all, 1));
}
#define IN_QUADS(name) _mm256_##name##_ps
#else
#ifdef __aarch64__
INLINE singles add_product_single(singles c, singles a, singles b) {
    union {
        singles whole;
        float32x4_t quad[LANES / 2];
    } sum = {c}, left = {a}, right = {b};
    for (int i = 0; i < LANES / 2; i++) sum.quad[i] = vfmaq_f32(sum.quad[i], left.quad[i], right.quad[i]);
    return sum.whole;
}
#elif defined(__AVX2__) /* for tests of eight lanes */
INLINE singles add_product_single(singles c, singles a, singles b) {
    EACH_SINGLE(i) c[i] = fmaf(a[i], b[i], c[i]);
    return c;
}
#else
INLINE singles add_product_single(singles c, singles a, singles b) { return c + a * b; }
#endif
INLINE singles vsqrt_single(singles a) {
    EACH_SINGLE(i) a[i] = sqrtf(a[i]);
    return a;
}
INLINE singles if_less_single(singles a, singles b, singles yes, singles no) {
    words less = a < b;
    return (singles)((less & (words)yes) | (~less & (words)no));
}
INLINE singles vmax_single(singles a, singles b) { return if_less_single(b, a, a, b); }
INLINE singles vmin_single(singles a, singles b) { return if_less_single(a, b, a, b); }
INLINE singles narrowed(wide a, wide b) {
    singles both = {0};
    for (int i = 0; i < LANES; i++) both[i] = a[i], both[LANES + i] = b[i];
    return both;
}
/* Each four lanes have four floats of every fourth row, from `at` on. */
INLINE singles from_quads(void *const *rows, long at) {
    singles all = {0};
    EACH_SINGLE(i) all[i] = ((float *)rows[i & ~3])[at + i % 4];
    return all;
}
INLINE void to_quads(void *const *rows, long at, singles all) {
    EACH_SINGLE(i)((float *)rows[i & ~3])[at + i % 4] = all[i];
}
#endif

/* As `transpose`, in each four lanes. */
INLINE void transpose_quads(singles a, singles b, singles c, singles d, singles *to, long stride) {
#ifdef IN_QUADS
    singles p = IN_QUADS(unpacklo)(a, b), q = IN_QUADS(unpackhi)(a, b);
    singles r = IN_QUADS(unpacklo)(c, d), s = IN_QUADS(unpackhi)(c, d);
    to[0] = IN_QUADS(shuffle)(p, r, 0x44);
    to[stride] = IN_QUADS(shuffle)(p, r, 0xee);
    to[2 * stride] = IN_QUADS(shuffle)(q, s, 0x44);
    to[3 * stride] = IN_QUADS(shuffle)(q, s, 0xee);
#else
    EACH_SINGLE(i) {
        float *four = (float *)(to + i % 4 * stride) + (i & ~3);
        four[0] = a[i], four[1] = b[i], four[2] = c[i], four[3] = d[i];
    }
#endif
}

/* Products of smaller numbers could be subnormal, and those are slow. */
#define NEGLIGIBLE 0x1p-44

/* A power of two about as large as the largest of some vectors, such that its inverse is normal too. */
INLINE singles magnitude(const singles *values, long count, long stride) {
    singles most = splat_single(0x1p-126f);
    for (long i = 0; i < count; i++)
        most = vmax_single((singles)((words)values[i * stride] & 0x7fffffff) * 0.5f, most);
    return (singles)((words)most & 0x7f800000);
}
#endif
