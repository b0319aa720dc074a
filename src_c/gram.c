#include "gram.h"

typedef struct {
    Matrix X, A;
    Numbers v;
    double *out;
    int copies;
} Job;

/* Adds each pair of a row once, to whichever side of the diagonal it falls on. */
INLINE void add_pairs_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    double *copy = job->out + thread_number() * X.columns * X.columns;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        double weight = number_at(job->v, i);
        for (int64_t k = row.begin; weight != 0 && k < row.end; k++)
            row_add(X, (Row){row.begin, k + 1}, weight * value_at(X, k),
                    copy + column_at(X, row, k) * X.columns);
    }
}
SCALAR_TASK(add_pairs, Job)

static void add_copies(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    for (int copy = 1; copy < job->copies; copy++) {
        const double *own = job->out + copy * job->X.columns * job->X.columns;
#pragma omp simd
        for (int64_t k = begin; k < end; k++) job->out[k] += own[k];
    }
}

static void mirror(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    int64_t size = job->X.columns;
    double *out = job->out;
    for (int64_t l = 0; l < end; l++)
        for (int64_t j = MAX(begin, l + 1); j < end; j++)
            out[j * size + l] = out[l * size + j] += out[j * size + l];
}

void gram(Team *team, const Matrix *X, Numbers v, double *out) {
    Job job = {*X, *X, v, out, team->threads};
    team_for(team, add_pairs, &job, X->rows, rows_for(X, PIECE_ENTRIES / 8));
    team_for(team, add_copies, &job, X->columns * X->columns, PIECE_ENTRIES);
    team_for(team, mirror, &job, X->columns, 64);
}

/* One row of `out` at a time, which stays in the nearest cache and belongs to one thread.
   Rows of X are met in no order that the processor could foresee, so each is fetched ahead. */
INLINE void fill_strip_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    Matrix A = job->A;
    for (int64_t j = begin; j < end; j++) {
        Row row = row_of(A, j);
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t i = column_at(A, row, k), later = column_at(A, row, MIN(k + 2, row.end - 1));
            prefetch_entries(X, (Row){later, later + 1});
            double factor = value_at(A, k) * number_at(job->v, i);
            if (factor != 0) row_add(X, row_of(X, i), factor, job->out + j * X.columns);
        }
    }
}
SCALAR_TASK(fill_strip, Job)

void gram_rows(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out) {
    Job job = {*X, *A, v, out, 1};
    team_for(team, fill_strip, &job, A->rows, 1);
}
