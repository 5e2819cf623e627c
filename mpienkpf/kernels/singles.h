/* Eight floats in a vector. As in simd.h, lanes never mix. */
#ifndef MPIENKPF_SINGLES_H
#define MPIENKPF_SINGLES_H
#include "simd.h"

typedef float singles __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t words __attribute__((vector_size(32)));

INLINE singles splat_single(float a) { return (singles){a, a, a, a, a, a, a, a}; }

#ifdef __AVX2__
INLINE singles add_product_single(singles c, singles a, singles b) { return _mm256_fmadd_ps(a, b, c); }
INLINE singles vsqrt_single(singles a) { return _mm256_sqrt_ps(a); }
INLINE singles if_less_single(singles a, singles b, singles yes, singles no) {
    return _mm256_blendv_ps(no, yes, _mm256_cmp_ps(a, b, _CMP_LT_OQ));
}
INLINE singles vmax_single(singles a, singles b) { return _mm256_max_ps(a, b); }
INLINE singles vmin_single(singles a, singles b) { return _mm256_min_ps(a, b); }
INLINE singles narrowed(vec a, vec b) { return _mm256_set_m128(_mm256_cvtpd_ps(b), _mm256_cvtpd_ps(a)); }
INLINE singles from_halves(const float *a, const float *b) {
    return _mm256_set_m128(_mm_loadu_ps(b), _mm_loadu_ps(a));
}
INLINE void to_halves(float *a, float *b, singles both) {
    _mm_storeu_ps(a, _mm256_castps256_ps128(both));
    _mm_storeu_ps(b, _mm256_extractf128_ps(both, 1));
}
/* As `transpose`, in each half. */
INLINE void transpose_halves(singles a, singles b, singles c, singles d, singles *to, long stride) {
    singles p = _mm256_unpacklo_ps(a, b), q = _mm256_unpackhi_ps(a, b);
    singles r = _mm256_unpacklo_ps(c, d), s = _mm256_unpackhi_ps(c, d);
    to[0] = _mm256_shuffle_ps(p, r, 0x44);
    to[stride] = _mm256_shuffle_ps(p, r, 0xee);
    to[2 * stride] = _mm256_shuffle_ps(q, s, 0x44);
    to[3 * stride] = _mm256_shuffle_ps(q, s, 0xee);
}
#else
#ifdef __aarch64__
INLINE singles add_product_single(singles c, singles a, singles b) {
    union {
        singles whole;
        float32x4_t half[2];
    } sum = {c}, left = {a}, right = {b};
    for (int i = 0; i < 2; i++) sum.half[i] = vfmaq_f32(sum.half[i], left.half[i], right.half[i]);
    return sum.whole;
}
#else
INLINE singles add_product_single(singles c, singles a, singles b) { return c + a * b; }
#endif
INLINE singles vsqrt_single(singles a) {
    for (int i = 0; i < 8; i++) a[i] = sqrtf(a[i]);
    return a;
}
INLINE singles if_less_single(singles a, singles b, singles yes, singles no) {
    words less = a < b;
    return (singles)((less & (words)yes) | (~less & (words)no));
}
INLINE singles vmax_single(singles a, singles b) { return if_less_single(b, a, a, b); }
INLINE singles vmin_single(singles a, singles b) { return if_less_single(a, b, a, b); }
INLINE singles narrowed(vec a, vec b) { return (singles){a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]}; }
INLINE singles from_halves(const float *a, const float *b) {
    return (singles){a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]};
}
INLINE void to_halves(float *a, float *b, singles both) {
    for (int i = 0; i < 4; i++) a[i] = both[i], b[i] = both[4 + i];
}
INLINE void transpose_halves(singles a, singles b, singles c, singles d, singles *to, long stride) {
    for (int i = 0; i < 4; i++)
        to[i * stride] = (singles){a[i], b[i], c[i], d[i], a[4 + i], b[4 + i], c[4 + i], d[4 + i]};
}
#endif

/* Products of smaller numbers could be subnormal, and those are slow. */
#define NEGLIGIBLE 0x1p-44

INLINE singles narrowed_or_zero(vec a, vec b) {
    singles both = narrowed(a, b), size = (singles)((words)both & 0x7fffffff);
    return (singles)((words)both & (size >= (float)NEGLIGIBLE));
}

/* A power of two about as large as the largest of some vectors, such that its inverse is normal too. */
INLINE singles magnitude(const singles *values, long count, long stride) {
    singles most = splat_single(0x1p-126f);
    for (long i = 0; i < count; i++)
        most = vmax_single((singles)((words)values[i * stride] & 0x7fffffff) * 0.5f, most);
    return (singles)((words)most & 0x7f800000);
}
#endif
