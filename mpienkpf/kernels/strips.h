/* A strip is as many vecs of a padded row as fill a register. Its lanes never mix, so it gives their bits.
 * A kernel that uses strips is listed as WIDE in setup.py. */
#ifndef MPIENKPF_STRIPS_H
#define MPIENKPF_STRIPS_H
#include "simd.h"

/* `left` counts the numbers from the strip's start to the row's end. No vec beyond them is touched. */
#ifdef __AVX512F__
typedef __m512d strip;
INLINE strip all(double a) { return _mm512_set1_pd(a); }
#ifdef MPIENKPF_CHECKED /* The sanitizer does not see masked accesses. */
INLINE strip load_strip(const double *from, long left) {
    return _mm512_insertf64x4(_mm512_castpd256_pd512(load(from)), left > 4 ? load(from + 4) : splat(0), 1);
}
INLINE void store_strip(double *to, long left, strip a) {
    store(to, _mm512_castpd512_pd256(a));
    if (left > 4) store(to + 4, _mm512_extractf64x4_pd(a, 1));
}
#else
INLINE strip load_strip(const double *from, long left) {
    return _mm512_maskz_loadu_pd(left > 4 ? 0xff : 0x0f, from);
}
INLINE void store_strip(double *to, long left, strip a) {
    _mm512_mask_storeu_pd(to, left > 4 ? 0xff : 0x0f, a);
}
#endif
INLINE strip add_strips(strip c, strip a, strip b) { return _mm512_fmadd_pd(a, b, c); }
INLINE strip sub_strips(strip c, strip a, strip b) { return _mm512_fnmadd_pd(a, b, c); }
#else
typedef vec strip;
INLINE strip all(double a) { return splat(a); }
INLINE strip load_strip(const double *from, long left) { return load(from); }
INLINE void store_strip(double *to, long left, strip a) { store(to, a); }
INLINE strip add_strips(strip c, strip a, strip b) { return add_product(c, a, b); }
INLINE strip sub_strips(strip c, strip a, strip b) { return sub_product(c, a, b); }
#endif

enum { STRIP = sizeof(strip) / sizeof(double) };

#define EACH_STRIP(at, left, count) for (long at = 0, left = (count); left > 0; at += STRIP, left -= STRIP)
#endif
