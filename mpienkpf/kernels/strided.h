/* The inner loops of strided.pyx, in vectors that every processor has. */
#include <stdint.h>

typedef uint32_t four_words __attribute__((vector_size(16), aligned(4), may_alias));

/* Four rows of four words become four columns. Strides are in words. */
static inline void turn_square(uint32_t *to, long to_stride, const uint32_t *from, long stride) {
    four_words a = *(const four_words *)from, b = *(const four_words *)(from + stride);
    four_words c = *(const four_words *)(from + 2 * stride), d = *(const four_words *)(from + 3 * stride);
    four_words p = {a[0], c[0], a[1], c[1]}, q = {a[2], c[2], a[3], c[3]};
    four_words r = {b[0], d[0], b[1], d[1]}, s = {b[2], d[2], b[3], d[3]};
    *(four_words *)to = (four_words){p[0], r[0], p[1], r[1]};
    *(four_words *)(to + to_stride) = (four_words){p[2], r[2], p[3], r[3]};
    *(four_words *)(to + 2 * to_stride) = (four_words){q[0], s[0], q[1], s[1]};
    *(four_words *)(to + 3 * to_stride) = (four_words){q[2], s[2], q[3], s[3]};
}
