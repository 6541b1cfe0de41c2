/* The loops of multigrid's set-up that NumPy cannot do, or only in many passes over the matrix. */
#include <stdint.h>

#define MATRIX const int32_t *starts, const int32_t *columns, const double *values

/* Which of L, U, E and D holds an entry, for the thread that sweeps the rows from low to high. */
static inline int part_of(int64_t low, int64_t high, int64_t i, int64_t j) {
    return j < low || j >= high ? 2 : (j > i) + 3 * (j == i);
}

/* Count the entries in each part, for the rows from first to last. */
void count(int64_t first, int64_t last, int64_t low, int64_t high, MATRIX, int32_t (*counts)[4]) {
    for (int64_t i = first; i < last; i++)
        for (int32_t e = starts[i]; e < starts[i + 1]; e++)
            counts[i][part_of(low, high, i, columns[e])]++;
}

/* Deal the entries out. Those of each part and row go to the place that `next` gives, and on. */
void deal(int64_t first, int64_t last, int64_t low, int64_t high, MATRIX, int32_t (*next)[4],
          int32_t **part_columns, REAL **part_values) {
    for (int64_t i = first; i < last; i++)
        for (int32_t e = starts[i]; e < starts[i + 1]; e++) {
            const int part = part_of(low, high, i, columns[e]);
            part_columns[part][next[i][part]] = columns[e];
            part_values[part][next[i][part]++] = values[e];
        }
}

/* In turn, each unknown without a root becomes that of itself and of its neighbours without one. */
void aggregate(int64_t rows, const int32_t *starts, const int32_t *columns, int32_t *roots) {
    for (int64_t i = 0; i < rows; i++)
        if (roots[i] < 0)
            for (int32_t e = starts[i]; e < starts[i + 1]; e++)
                if (roots[columns[e]] < 0)
                    roots[columns[e]] = i;
}
