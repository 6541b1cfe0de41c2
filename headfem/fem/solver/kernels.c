/* Loops that apply a sparse matrix (CSR) to WIDTH vectors of type REAL at once.
 *
 * A block holds one vector in each column and is stored by rows, so each matrix entry is read once
 * for all the vectors. WIDTH is fixed at compile time, which keeps a row's sums in registers.
 * level.py explains the letters of A = L + D + U + E.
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
#define EACH(j) _Pragma("omp simd") for (int j = 0; j < WIDTH; j++)

/* Far from a point load a sweep decays into subnormal numbers, which are slow: round them away. */
#define FLUSHED(value) (((value) + (REAL)1e-20) - (REAL)1e-20)
/* Add the entries FROM to TO of a matrix M, times their rows of the block X, to `sum`. */
#define GATHER(OPERATOR, M, FROM, TO, X)                                                           \
    for (int32_t e = FROM; e < TO; e++)                                                            \
    EACH(j) sum[j] OPERATOR M##values[e] * X[M##columns[e]][j]
#define MATRIX(M, TYPE) const int32_t *M##starts, const int32_t *M##columns, const TYPE *M##values

typedef REAL Row[WIDTH];
typedef double Exact[WIDTH];
/* Where a row's entries of L start, where its diagonal is, and where its entries of U end. */
typedef struct {
    int32_t lower, diagonal, end;
} Marks;

/* y = sign * A x in rows first to last. */
KERNEL void multiply(int64_t first, int64_t last, MATRIX(a_, REAL), const Row *x, Row *y,
                     int64_t sign) {
    for (int64_t i = first; i < last; i++) {
        Row sum = {0};
        GATHER(+=, a_, a_starts[i], a_starts[i + 1], x);
        EACH(j) y[i][j] = (REAL)sign * sum[j];
    }
}

/* r = scale * (b - A x), worked out in double precision. b is sparse, and a null x is zero. */
KERNEL void residual(int64_t first, int64_t last, MATRIX(a_, double), MATRIX(b_, double),
                     const Exact *x, const double *scale, Row *r) {
    for (int64_t i = first; i < last; i++) {
        Exact sum = {0}, load = {0};
        if (x)
            GATHER(-=, a_, a_starts[i], a_starts[i + 1], x);
        for (int32_t e = b_starts[i]; e < b_starts[i + 1]; e++)
            load[b_columns[e]] += b_values[e];
        EACH(j) r[i][j] = scale[j] * (load[j] + sum[j]);
    }
}

/* r = (D + L)^-1 r, and `dot` gains r D r. */
KERNEL void descend(int64_t first, int64_t last, MATRIX(a_, REAL), const Marks *marks, Row *r,
                    double *dot) {
    for (int64_t i = first; i < last; i++) {
        const REAL d = a_values[marks[i].diagonal], inverse = 1 / d;
        Row sum;
        EACH(j) sum[j] = r[i][j];
        GATHER(-=, a_, marks[i].lower, marks[i].diagonal, r);
        EACH(j) r[i][j] = FLUSHED(sum[j] * inverse);
        if (dot)
            EACH(j) dot[j] += (double)r[i][j] * sum[j];
    }
}

/* p = D r + W c + beta p, and t = (D + U)^-1 p. A null p is not kept, and t may then be r. */
KERNEL void ascend(int64_t first, int64_t last, MATRIX(a_, REAL), const Marks *marks,
                   MATRIX(w_, REAL), const Row *c, const Row *r, const REAL *beta, Row *p, Row *t) {
    for (int64_t i = last - 1; i >= first; i--) {
        const REAL d = a_values[marks[i].diagonal], inverse = 1 / d;
        Row sum;
        EACH(j) sum[j] = d * r[i][j];
        GATHER(+=, w_, w_starts[i], w_starts[i + 1], c);
        if (p)
            EACH(j) p[i][j] = sum[j] += beta[j] * p[i][j];
        GATHER(-=, a_, marks[i].diagonal + 1, marks[i].end, t);
        EACH(j) t[i][j] = FLUSHED(sum[j] * inverse);
    }
}

/* s = (D + L)^-1 (p - D t + E t), so that t + s = (D + L)^-1 A t. `dot` gains t A t.
 * The diagonal of E is minus `extra`. */
KERNEL void complete(int64_t first, int64_t last, MATRIX(a_, REAL), const Marks *marks,
                     const REAL *extra, const Row *p, const Row *t, Row *s, double *dot) {
    for (int64_t i = first; i < last; i++) {
        const REAL d = a_values[marks[i].diagonal], inverse = 1 / d;
        Row sum;
        EACH(j) sum[j] = p[i][j] - (d + extra[i]) * t[i][j];
        GATHER(+=, a_, a_starts[i], marks[i].lower, t);
        GATHER(+=, a_, marks[i].end, a_starts[i + 1], t);
        GATHER(-=, a_, marks[i].lower, marks[i].diagonal, s);
        EACH(j) s[i][j] = FLUSHED(sum[j] * inverse);
        EACH(j) dot[j] += (double)p[i][j] * (t[i][j] + s[i][j]);
    }
}

/* x += step t, and r -= alpha (t + s). `dot` gains r D r. */
KERNEL void advance(int64_t first, int64_t last, const REAL *diagonal, const REAL *alpha,
                    const double *step, const Row *t, const Row *s, Exact *x, Row *r, double *dot) {
    for (int64_t i = first; i < last; i++) {
        EACH(j) x[i][j] += step[j] * t[i][j];
        EACH(j) r[i][j] -= alpha[j] * (t[i][j] + s[i][j]);
        EACH(j) dot[j] += (double)r[i][j] * (diagonal[i] * r[i][j]);
    }
}
