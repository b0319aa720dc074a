#include "cross.h"

#include <string.h>

typedef struct {
    Matrix X, A;
    Numbers v;
    double *out;
} Cross;

enum { AHEAD = 2, CACHE_LINE = 64 };

INLINE void prefetch_items(const void *array, int item_bytes, Row row) {
    for (int64_t at = row.begin * item_bytes; at < row.end * item_bytes; at += CACHE_LINE)
        __builtin_prefetch((const char *)array + at);
}

/* One row of `out` at a time, which stays in the nearest cache and belongs to one thread.
   Rows of X are met in no order that the processor could foresee, so each is fetched ahead. */
INLINE void cross_rows_in(Matrix X, const Cross *job, int64_t begin, int64_t end) {
    Matrix A = job->A;
    for (int64_t j = begin; j < end; j++) {
        Row row = row_of(A, j);
        double *out = job->out + j * X.columns;
        for (int64_t k = row.begin; k < row.end; k++) {
            Row next = row_of(X, column_at(A, row, MIN(k + AHEAD, row.end - 1)));
            prefetch_items(X.indices, index_bytes(X.index_type), next);
            prefetch_items(X.values, value_bytes(X.value_type), next);
            int64_t i = column_at(A, row, k);
            row_add(X, row_of(X, i), value_at(A, k) * number_at(job->v, i), out);
        }
    }
}
MATRIX_TASK(cross_rows, Cross)

void cross(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out) {
    Cross job = {*X, *A, v, out};
    team_for(team, cross_rows_for(team), &job, A->rows, 1);
}

typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8)));

/* Each thread sums rows into a copy of its own. */
typedef struct {
    Matrix X;
    const Lanes *u;
    Lanes *copies;
    int threads, count;
    double *out;
} Batch;

static void clear_lanes(const void *batch, int64_t begin, int64_t end) {
    memset(((const Batch *)batch)->copies + begin, 0, (size_t)(end - begin) * sizeof(Lanes));
}

INLINE void scatter_lanes_in(Matrix X, const Batch *job, int64_t begin, int64_t end) {
    Lanes *restrict copy = job->copies + thread_number() * X.columns;
    int64_t last = row_start(X, end) - 1;
    int wide = X.index_type != DENSE && X.columns > 20000;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        Lanes factors = job->u[i];
        for (int64_t k = row.begin; k < row.end; k++) {
            if (wide) prefetch_slot(X, k, last, copy, sizeof(Lanes));
            copy[column_at(X, row, k)] += factors * value_at(X, k);
        }
    }
}
MATRIX_TASK(scatter_lanes, Batch)

static void add_lanes(const void *batch, int64_t begin, int64_t end) {
    const Batch *job = batch;
    int64_t columns = job->X.columns;
    for (int64_t j = begin; j < end; j++) {
        Lanes total = job->copies[j];
        for (int copy = 1; copy < job->threads; copy++) total += job->copies[copy * columns + j];
        for (int lane = 0; lane < job->count; lane++) job->out[lane * columns + j] = total[lane];
    }
}

void correlate_lanes(Team *team, const Matrix *X, const double *u, int count, double *copies,
                     double *out) {
    Batch job = {*X, (const Lanes *)u, (Lanes *)copies, team->threads, count, out};
    team_for(team, clear_lanes, &job, team->threads * X->columns, 1 << 16);
    team_for(team, scatter_lanes_for(team), &job, X->rows, rows_for(X, PIECE_ENTRIES));
    team_for(team, add_lanes, &job, X->columns, 1 << 13);
}
