/* Solve A x = b for the loads from first to last, at most WIDTH. x is room to work in.
 *
 * With its unknowns in this order, A = U' D^-1 U. U is upper triangular, and stored by columns
 * with zeros in place of its diagonal D.
 * Each entry of U is read once for all the loads, which is what makes this faster than SuperLU.
 */
#include <stdint.h>
#include <string.h>

#include "vectors.h"

KERNEL void substitute(int64_t first, int64_t last, int64_t size, int64_t loads,
                       const int64_t *order, const int32_t *starts, const int32_t *rows,
                       const double *values, const double *diagonal, const double (*b)[loads],
                       double (*x)[WIDTH], double (*found)[loads]) {
    for (int64_t i = 0; i < size; i++) { /* U' y = b */
        double sum[WIDTH];
        EACH(j) sum[j] = first + j < last ? b[order[i]][first + j] : 0;
        for (int32_t e = starts[i]; e < starts[i + 1]; e++)
            EACH(j) sum[j] -= values[e] * x[rows[e]][j];
        EACH(j) x[i][j] = sum[j] / diagonal[i];
    }
    for (int64_t i = 0; i < size; i++)
        EACH(j) x[i][j] *= diagonal[i];
    for (int64_t i = size - 1; i >= 0; i--) { /* U x = D y */
        double own[WIDTH];
        EACH(j) x[i][j] = own[j] = x[i][j] / diagonal[i];
        for (int32_t e = starts[i]; e < starts[i + 1]; e++)
            EACH(j) x[rows[e]][j] -= values[e] * own[j];
        memcpy(&found[order[i]][first], x[i], (last - first) * sizeof(double));
    }
}
