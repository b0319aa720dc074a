#include "cross.h"

typedef struct {
    Matrix X, A;
    Numbers v;
    double *out;
} Cross;

enum { AHEAD = 4 }; /* rows of X are met in no order that the processor could foresee */

/* One row of `out` at a time, which stays in the nearest cache and belongs to one thread. */
INLINE void cross_rows_in(Matrix X, const Cross *job, int64_t begin, int64_t end) {
    Matrix A = job->A;
    for (int64_t j = begin; j < end; j++) {
        Row row = row_of(A, j);
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t i = column_at(A, row, k);
            int64_t next = row_start(X, column_at(A, row, MIN(k + AHEAD, row.end - 1)));
            if (X.index_type != DENSE)
                __builtin_prefetch((char *)X.indices + next * index_bytes(X.index_type));
            if (X.value_type != CONSTANT)
                __builtin_prefetch((char *)X.values + next * value_bytes(X.value_type));
            row_add(X, row_of(X, i), value_at(A, k) * number_at(job->v, i), job->out + j * X.columns);
        }
    }
}
MATRIX_TASK(cross_rows, Cross)

void cross(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out) {
    Cross job = {*X, *A, v, out};
    team_for(team, cross_rows_for(team), &job, A->rows, 1);
}
