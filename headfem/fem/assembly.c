/* Add the cells' matrices to the rows from first to last of a sparse matrix (CSR).
 *
 * `kernel` is the function that FFCx compiled from the UFL form. A cell has NODES nodes and DOFS
 * unknowns. A thread visits every cell that touches its rows, so the sums do not depend on the
 * number of threads.
 */
#include <stdint.h>

typedef void Kernel(double *, const double *, const double *, const double *, const int *,
                    const uint8_t *, void *);

/* `place` has a zero for every column. Meanwhile it holds a column's place in the cell, plus one. */
void assemble(int64_t first, int64_t last, Kernel *kernel, int64_t count, const int32_t *cells,
              const int32_t (*nodes)[NODES], const double (*points)[3], const int32_t (*dofs)[DOFS],
              int64_t stride, const double *coefficients, const double *constants,
              const int32_t *starts, const int32_t *columns, double *values, uint8_t *place) {
    for (int64_t c = 0; c < count; c++) {
        const int32_t *own = dofs[cells[c]];
        int touches = 0;
        for (int i = 0; i < DOFS; i++)
            touches |= own[i] >= first && own[i] < last;
        if (!touches)
            continue;
        double corners[NODES][3], local[DOFS][DOFS] = {0};
        for (int n = 0; n < NODES; n++)
            for (int axis = 0; axis < 3; axis++)
                corners[n][axis] = points[nodes[cells[c]][n]][axis];
        kernel(*local, coefficients + c * stride, constants, *corners, 0, 0, 0);
        for (int j = 0; j < DOFS; j++)
            place[own[j]] = j + 1;
        for (int i = 0; i < DOFS; i++)
            if (own[i] >= first && own[i] < last) {
                int32_t entries[DOFS + 1];
                for (int32_t e = starts[own[i]]; e < starts[own[i] + 1]; e++)
                    entries[place[columns[e]]] = e;
                for (int j = 0; j < DOFS; j++)
                    values[entries[j + 1]] += local[i][j];
            }
        for (int j = 0; j < DOFS; j++)
            place[own[j]] = 0;
    }
}
