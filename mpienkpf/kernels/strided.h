/* The inner loop of strided.pyx. It only moves bits. */
#include "simd.h"

typedef uint32_t four_words __attribute__((vector_size(16), aligned(4), may_alias));

/* Four rows of four words of `size` bytes become four columns. Strides are in bytes. */
INLINE void turn_square(const int size, char *to, long to_row, const char *from, long row) {
    if (size == 8) {
        vec turned[4];
        transpose(*(const vec *)from, *(const vec *)(from + row), *(const vec *)(from + 2 * row),
                  *(const vec *)(from + 3 * row), turned, 1);
        for (int i = 0; i < 4; i++) *(vec *)(to + i * to_row) = turned[i];
        return;
    }
    four_words a = *(const four_words *)from, b = *(const four_words *)(from + row);
    four_words c = *(const four_words *)(from + 2 * row), d = *(const four_words *)(from + 3 * row);
    four_words p = {a[0], c[0], a[1], c[1]}, q = {a[2], c[2], a[3], c[3]};
    four_words r = {b[0], d[0], b[1], d[1]}, s = {b[2], d[2], b[3], d[3]};
    *(four_words *)to = (four_words){p[0], r[0], p[1], r[1]};
    *(four_words *)(to + to_row) = (four_words){p[2], r[2], p[3], r[3]};
    *(four_words *)(to + 2 * to_row) = (four_words){q[0], s[0], q[1], s[1]};
    *(four_words *)(to + 3 * to_row) = (four_words){q[2], s[2], q[3], s[3]};
}

/* A matrix whose rows are contiguous. The next one lies `ahead` bytes on. */
typedef struct {
    char *data;
    long row, ahead;
} Matrix;

/* Copies whole squares between `runs`, (few, many), and `cells`, (many, few). The processor cannot foresee
 * the strides between cells, so each square fetches a share of the next ones. */
INLINE void turn_squares(const int size, const int fills_cells, Matrix runs, Matrix cells, long few,
                         long many) {
    for (long j = 0; j < few; j += 4) {
        char *run = runs.data + j * runs.row, *cell = cells.data + j * size;
        const long later = cells.ahead + (j & 4) / 2 * cells.row - (j & 4) * size;
        for (long i = 0; i < many; i += 4, run += 4 * size, cell += 4 * cells.row) {
            __builtin_prefetch(cell + later), __builtin_prefetch(cell + later + cells.row);
            if (fills_cells)
                turn_square(size, cell, cells.row, run, runs.row);
            else
                turn_square(size, run, runs.row, cell, cells.row);
        }
    }
}
