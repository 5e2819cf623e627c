/* Four doubles in a vector. Lanes never mix, so a result does not depend on its lane or its neighbours. */
#ifndef MPIENKPF_SIMD_H
#define MPIENKPF_SIMD_H
#include <math.h>
#include <stdint.h>
#if defined(__AVX2__) && !defined(__clang__) && __GNUC__ == 12
/* The rest of immintrin.h takes a fifth of a kernel's build. Its parts are no public interface, so only a
 * compiler that has been tried gets them singly. */
#define _IMMINTRIN_H_INCLUDED
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#include <fmaintrin.h>
#ifdef __AVX512F__
#include <avx512fintrin.h>
#endif
#elif defined(__AVX2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

/* Fast maths would optimise away ROUNDER and the tests for NaN, without a word. */
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || __ASSOCIATIVE_MATH__ || __RECIPROCAL_MATH__
#error "The kernels need IEEE arithmetic. Compile them without -ffast-math, -Ofast or any part of those."
#endif

#define INLINE static inline __attribute__((always_inline))
typedef double vec __attribute__((vector_size(32), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(32)));

/* Adding this rounds to a whole number, which then stands in the low bits. */
#define ROUNDER 0x1.8p52

#ifdef __aarch64__ /* a vec is two NEON registers */
typedef union {
    vec whole;
    float64x2_t half[2];
} Pair;
INLINE float64x2_t front(vec a) { return ((Pair){a}).half[0]; }
INLINE float64x2_t rear(vec a) { return ((Pair){a}).half[1]; }
INLINE vec joined(float64x2_t a, float64x2_t b) { return ((Pair){.half = {a, b}}).whole; }
INLINE vec splat(double a) { return joined(vdupq_n_f64(a), vdupq_n_f64(a)); }
#else
INLINE vec splat(double a) { return (vec){a, a, a, a}; }
#endif
INLINE vec four(double a, double b, double c, double d) { return (vec){a, b, c, d}; }
INLINE vec load(const double *from) { return *(const vec *)from; }
INLINE void store(double *to, vec a) { *(vec *)to = a; }
INLINE double lane(vec a, int number) { return a[number]; }
INLINE double lane_sum(vec a) { return (a[0] + a[2]) + (a[1] + a[3]); }
INLINE vec vrint(vec a) { return (a + ROUNDER) - ROUNDER; }

#ifdef __AVX2__
INLINE vec add_product(vec c, vec a, vec b) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec sub_product(vec c, vec a, vec b) { return _mm256_fnmadd_pd(a, b, c); }
INLINE vec vsqrt(vec a) { return _mm256_sqrt_pd(a); }
INLINE vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ));
}
INLINE uint64_t less_mask(vec a, vec b) { return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)); }
INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE bits low_product(bits a, bits b) { return (bits)_mm256_mul_epu32((__m256i)a, (__m256i)b); }
INLINE vec widen(const float *from) { return _mm256_cvtps_pd(_mm_loadu_ps(from)); }
INLINE void narrow(float *to, vec a) { _mm_storeu_ps(to, _mm256_cvtpd_ps(a)); }
/* to[i * stride] gets element i of a, b, c and d. */
INLINE void transpose(vec a, vec b, vec c, vec d, vec *to, long stride) {
    vec p = _mm256_unpacklo_pd(a, b), q = _mm256_unpackhi_pd(a, b);
    vec r = _mm256_unpacklo_pd(c, d), s = _mm256_unpackhi_pd(c, d);
    to[0] = _mm256_permute2f128_pd(p, r, 0x20);
    to[stride] = _mm256_permute2f128_pd(q, s, 0x20);
    to[2 * stride] = _mm256_permute2f128_pd(p, r, 0x31);
    to[3 * stride] = _mm256_permute2f128_pd(q, s, 0x31);
}
#else
#ifdef __aarch64__
INLINE vec add_product(vec c, vec a, vec b) {
    return joined(vfmaq_f64(front(c), front(a), front(b)), vfmaq_f64(rear(c), rear(a), rear(b)));
}
INLINE vec sub_product(vec c, vec a, vec b) {
    return joined(vfmsq_f64(front(c), front(a), front(b)), vfmsq_f64(rear(c), rear(a), rear(b)));
}
INLINE vec vsqrt(vec a) { return joined(vsqrtq_f64(front(a)), vsqrtq_f64(rear(a))); }
#else
INLINE vec add_product(vec c, vec a, vec b) { return c + a * b; }
INLINE vec sub_product(vec c, vec a, vec b) { return c - a * b; }
INLINE vec vsqrt(vec a) { return (vec){sqrt(a[0]), sqrt(a[1]), sqrt(a[2]), sqrt(a[3])}; }
#endif
INLINE vec if_less(vec a, vec b, vec yes, vec no) {
    bits less = (bits)(a < b);
    return (vec)((less & (bits)yes) | (~less & (bits)no));
}
INLINE uint64_t less_mask(vec a, vec b) {
    return (a[0] < b[0]) | (a[1] < b[1]) << 1 | (a[2] < b[2]) << 2 | (a[3] < b[3]) << 3;
}
INLINE vec vmax(vec a, vec b) { return if_less(b, a, a, b); }
INLINE vec vmin(vec a, vec b) { return if_less(a, b, a, b); }
INLINE bits low_product(bits a, bits b) { return (a & 0xffffffff) * (b & 0xffffffff); }
INLINE vec widen(const float *from) { return (vec){from[0], from[1], from[2], from[3]}; }
INLINE void narrow(float *to, vec a) {
    for (int i = 0; i < 4; i++) to[i] = (float)a[i];
}
INLINE void transpose(vec a, vec b, vec c, vec d, vec *to, long stride) {
    for (int i = 0; i < 4; i++) to[i * stride] = (vec){a[i], b[i], c[i], d[i]};
}
#endif

/* Appends `first` plus the number of each set bit of a mask of four to a list, with no branch, and returns
 * its new length. It may write four numbers past the list's end. */
INLINE long append_four(int64_t *list, long length, uint64_t mask, long first) {
    typedef int64_t numbers __attribute__((vector_size(32), aligned(8), may_alias));
    static const numbers set_bits[16] __attribute__((aligned(32))) = {
        {0}, {0},    {1},    {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
        {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    static const uint8_t counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    *(numbers *)(list + length) = set_bits[mask] + first;
    return length + counts[mask];
}

INLINE double lane_max(vec a) {
    double p = a[0] > a[2] ? a[0] : a[2], q = a[1] > a[3] ? a[1] : a[3];
    return p > q ? p : q;
}

/* exp(a) for a <= 0, by Taylor's series around the nearest power of 2. It is 0 below -300. */
INLINE vec vexp(vec a) {
    vec x = vmax(a, splat(-300)), shifted = x * M_LOG2E + ROUNDER, n = shifted - ROUNDER;
    vec r = sub_product(sub_product(x, n, splat(0x1.62e42fee00000p-1)), n, splat(0x1.a39ef35793c76p-33));
    double term = 1.0 / 6227020800.0; /* 1/13! */
    vec sum = splat(term);
#pragma GCC unroll 13
    for (int i = 13; i > 0; i--) sum = add_product(splat(i > 2 ? term *= i : 1.0), sum, r);
    return if_less(a, splat(-300), splat(0), (vec)((bits)sum + ((bits)shifted << 52)));
}
#endif
