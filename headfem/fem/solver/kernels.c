/* Loops that apply a sparse matrix (CSR) to WIDTH vectors of type REAL at once.
 *
 * A block holds one vector in each column and is stored by rows, so each matrix entry is read once
 * for all the vectors. WIDTH is fixed at compile time, which keeps a row's sums in registers.
 * Each loop works on the rows from first to last. level.py explains A = L + D + U + E.
 */
#include <stdint.h>

#include "vectors.h"

/* Far from a point load a sweep decays into subnormal numbers, which are slow: round them away. */
#define FLUSHED(value) (((value) + (REAL)1e-20) - (REAL)1e-20)
/* Add row i of a matrix M, times the block X, to `sum`. The processor cannot foresee which rows of X
 * come next, so it is asked for that of the entry AHEAD. */
#define GATHER(OPERATOR, M, X, AHEAD)                                                              \
    for (int32_t e = M##starts[i]; e < M##starts[i + 1]; e++) {                                    \
        const char *soon = (const char *)X[M##columns[AHEAD(M, e)]];                               \
        for (int byte = 0; byte < sizeof *X; byte += 64)                                           \
            __builtin_prefetch(soon + byte);                                                       \
        EACH(j) sum[j] OPERATOR M##values[e] * X[M##columns[e]][j];                                \
    }
#define LATER(M, e) (e + 96 < M##starts[last] ? e + 96 : e)
#define EARLIER(M, e) (e >= 96 ? e - 96 : e)
#define MATRIX(M, TYPE) const int32_t *M##starts, const int32_t *M##columns, const TYPE *M##values

typedef REAL Row[WIDTH];
typedef double Exact[WIDTH];

/* y = A x. */
KERNEL void multiply(int64_t first, int64_t last, MATRIX(a_, REAL), const Row *x, Row *y) {
    for (int64_t i = first; i < last; i++) {
        Row sum = {0};
        GATHER(+=, a_, x, LATER);
        EACH(j) y[i][j] = sum[j];
    }
}

/* `dot` gains x y. Of x, it takes these rows, if there are any. */
KERNEL void inner(int64_t first, int64_t last, const int32_t *rows, const Row *x, const Row *y,
                  double *dot) {
    for (int64_t i = first; i < last; i++) {
        const REAL *own = x[rows ? rows[i] : i];
        EACH(j) dot[j] += (double)own[j] * y[i][j];
    }
}

/* Move the steps y into the solution: x += unscale y, and y = 0. */
KERNEL void settle(int64_t first, int64_t last, const double *unscale, Row *y, Exact *x) {
    for (int64_t i = first; i < last; i++)
        EACH(j) x[i][j] += unscale[j] * y[i][j], y[i][j] = 0;
}

/* r = scale * (b - A x), worked out in double precision. b is sparse, and a null x is zero. */
KERNEL void residual(int64_t first, int64_t last, MATRIX(a_, double), MATRIX(b_, double),
                     const Exact *x, const double *scale, Row *r) {
    for (int64_t i = first; i < last; i++) {
        Exact sum = {0}, load = {0};
        if (x)
            GATHER(-=, a_, x, LATER);
        for (int32_t e = b_starts[i]; e < b_starts[i + 1]; e++)
            load[b_columns[e]] += b_values[e];
        EACH(j) r[i][j] = scale[j] * (load[j] + sum[j]);
    }
}

/* r = (D + L)^-1 b, where b may be r. `dot` gains r D r. */
KERNEL void descend(int64_t first, int64_t last, MATRIX(l_, REAL), const REAL *inverse,
                    const Row *b, Row *r, double *dot) {
    for (int64_t i = first; i < last; i++) {
        Row sum;
        EACH(j) sum[j] = b[i][j];
        GATHER(-=, l_, r, LATER);
        EACH(j) r[i][j] = FLUSHED(sum[j] * inverse[i]);
        if (dot)
            EACH(j) dot[j] += (double)r[i][j] * sum[j];
    }
}

/* p = (D - E) r + W c + beta p, and t = (D + U)^-1 p. Row rim[i] of `across` is that of E r.
 * The two rows of `dot` gain r p and t (A - E) t. Without p and `dot`, t may be r. */
KERNEL void ascend(int64_t first, int64_t last, MATRIX(u_, REAL), const REAL *diagonal,
                   const REAL *inverse, const int32_t *rim, const Row *across, MATRIX(w_, REAL),
                   const Row *c, const Row *r, const REAL *beta, Row *p, Row *t, Exact *dot) {
    for (int64_t i = last - 1; i >= first; i--) {
        Row sum;
        EACH(j) sum[j] = diagonal[i] * r[i][j];
        GATHER(+=, w_, c, EARLIER);
        if (rim[i] >= 0)
            EACH(j) sum[j] -= across[rim[i]][j];
        if (p)
            EACH(j) p[i][j] = sum[j] += beta[j] * p[i][j];
        GATHER(-=, u_, t, EARLIER);
        EACH(j) t[i][j] = FLUSHED(sum[j] * inverse[i]);
        if (p) {
            EACH(j) dot[0][j] += (double)r[i][j] * p[i][j];
            EACH(j) dot[1][j] += (double)t[i][j] * (2 * p[i][j] - sum[j]);
        }
    }
}

/* y += alpha t, and r -= alpha (D + L)^-1 A t. That product is t + s, with
 * s = (D + L)^-1 (p - D t + E t), and s replaces t. `across` holds E t, and `dot` gains r D r. */
KERNEL void advance(int64_t first, int64_t last, MATRIX(l_, REAL), const REAL *diagonal,
                    const REAL *inverse, const int32_t *rim, const Row *across, const REAL *alpha,
                    const Row *p, Row *t, Row *y, Row *r, double *dot) {
    for (int64_t i = first; i < last; i++) {
        Row sum;
        EACH(j) sum[j] = p[i][j] - diagonal[i] * t[i][j];
        if (rim[i] >= 0)
            EACH(j) sum[j] += across[rim[i]][j];
        GATHER(-=, l_, t, LATER);
        EACH(j) {
            const REAL s = FLUSHED(sum[j] * inverse[i]), old = t[i][j];
            t[i][j] = s;
            y[i][j] += alpha[j] * old;
            r[i][j] -= alpha[j] * (old + s);
        }
        EACH(j) dot[j] += (double)r[i][j] * (diagonal[i] * r[i][j]);
    }
}
