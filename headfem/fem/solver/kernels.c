/* Loops that apply a sparse matrix (CSR) to WIDTH vectors of type REAL at once.
 *
 * A block holds one vector in each column and is stored by rows, so each matrix entry is read once
 * for all the vectors. WIDTH is fixed at compile time, which keeps a row's sums in registers.
 */
#include <stdint.h>

#if defined(__GNUC__) && !defined(__clang__)
/* GCC would jam the loop over a row's entries into that over the vectors, and spill the sums. */
#pragma GCC optimize("no-loop-unroll-and-jam")
#endif
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/* One cached file then serves every processor of a cluster. */
#define KERNEL __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define KERNEL
#endif
#define EACH(j) _Pragma("GCC ivdep") for (int j = 0; j < WIDTH; j++)

typedef REAL Row[WIDTH];

/* y = base + sign * A x in rows first to last. A null base stands for zero; it may be y itself. */
KERNEL void multiply(int64_t first, int64_t last, const int32_t *starts, const int32_t *columns,
                     const REAL *values, const Row *x, Row *y, const Row *base, int64_t sign) {
    for (int64_t i = first; i < last; i++) {
        Row sum = {0};
        for (int32_t p = starts[i]; p < starts[i + 1]; p++)
            EACH(j) sum[j] += values[p] * x[columns[p]][j];
        if (base)
            EACH(j) y[i][j] = base[i][j] + (REAL)sign * sum[j];
        else
            EACH(j) y[i][j] = (REAL)sign * sum[j];
    }
}

/* Solve (D + T) x = b in rows first to last, for a strictly lower T, or else a strictly upper. */
KERNEL void substitute(int64_t first, int64_t last, const int32_t *starts, const int32_t *columns,
                       const REAL *values, const REAL *diagonal, const Row *b, Row *x,
                       int64_t lower) {
    /* Far from a point load x decays into subnormal numbers, which are slow: round them away. */
    const REAL floor = 1e-20;
    for (int64_t n = 0; n < last - first; n++) {
        const int64_t i = lower ? first + n : last - 1 - n;
        const REAL scale = 1 / diagonal[i];
        Row sum = {0};
        for (int32_t p = starts[i]; p < starts[i + 1]; p++)
            EACH(j) sum[j] += values[p] * x[columns[p]][j];
        EACH(j) x[i][j] = ((b[i][j] - sum[j]) * scale + floor) - floor;
    }
}
