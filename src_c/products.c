#include "products.h"

#include <string.h>

typedef struct {
    Matrix X;
    const double *coef;
    double *out;
} Multiply;

INLINE void multiply_rows_in(Matrix X, const Multiply *job, int64_t begin, int64_t end) {
    const double *coef = job->coef;
    double *restrict out = job->out;
    for (int64_t i = begin; i < end; i++) out[i] = row_dot(X, row_of(X, i), coef);
}
MATRIX_TASK(multiply_rows, Multiply)

void multiply(Team *team, const Matrix *X, const double *coef, double *out) {
    Multiply job = {*X, coef, out};
    team_for(team, multiply_rows_for(team), &job, X->rows, rows_for(X, PIECE_ENTRIES));
}

/* Each thread sums rows into a copy of its own, so that no cache line is shared. */
typedef struct {
    Matrix X;
    Numbers u, v;
    double *copies;
    int64_t copy_size;
    int copy_count;
    double *out, *out_squares;
} Sum;

static void clear_copies(const void *sum, int64_t begin, int64_t end) {
    memset(((const Sum *)sum)->copies + begin, 0, (size_t)(end - begin) * sizeof(double));
}

static void add_copies(const void *sum, int64_t begin, int64_t end) {
    const Sum *job = sum;
    int width = job->out_squares ? 2 : 1;
    double *total = job->copies;
    for (int copy = 1; copy < job->copy_count; copy++)
        for (int64_t k = begin * width; k < end * width; k++)
            total[k] += total[copy * job->copy_size + k];
    for (int64_t j = begin; j < end; j++) job->out[j] = total[j * width];
    if (job->out_squares)
        for (int64_t j = begin; j < end; j++) job->out_squares[j] = total[2 * j + 1];
}

static void sum_rows(Team *team, Task add_rows, const Sum *job, int64_t outputs, int64_t grain) {
    team_for(team, clear_copies, job, job->copy_size * job->copy_count, 1 << 18);
    team_for(team, add_rows, job, job->X.rows, grain);
    team_for(team, add_copies, job, outputs, 1 << 13);
}

typedef double Pair __attribute__((vector_size(16), aligned(8)));

INLINE void scatter_rows(Matrix X, const Sum *job, int64_t begin, int64_t end, int pairs, int wide) {
    double *restrict copy = job->copies + thread_number() * job->copy_size;
    Numbers u = job->u, v = job->v;
    int64_t last = row_start(X, end) - 1;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        Pair factors = {number_at(u, i), pairs ? number_at(v, i) : 0};
        if (!pairs && !wide) row_add(X, row, factors[0], copy);
        else if (!wide) FOR_ENTRIES(X, row, 1, ((Pair *)copy)[j] += (factors * (Pair){x, x * x}))
        else
            for (int64_t k = row.begin; k < row.end; k++) {
                double x = value_at(X, k);
                prefetch_slot(X, k, last, copy, pairs ? sizeof(Pair) : sizeof(double));
                if (pairs) ((Pair *)copy)[column_at(X, row, k)] += factors * (Pair){x, x * x};
                else copy[column_at(X, row, k)] += factors[0] * x;
            }
    }
}

INLINE void correlate_rows_in(Matrix X, const Sum *job, int64_t begin, int64_t end) {
    if (job->out_squares && is_wide(X)) scatter_rows(X, job, begin, end, 1, 1);
    else if (job->out_squares) scatter_rows(X, job, begin, end, 1, 0);
    else if (is_wide(X)) scatter_rows(X, job, begin, end, 0, 1);
    else scatter_rows(X, job, begin, end, 0, 0);
}
MATRIX_TASK(correlate_rows, Sum)

void correlate(Team *team, const Matrix *X, Numbers u, Numbers v, double *scratch, double *out,
               double *out_squares) {
    int64_t size = X->columns * (out_squares ? 2 : 1);
    Sum job = {*X, u, v, scratch, size, team->threads, out, out_squares};
    sum_rows(team, correlate_rows_for(team), &job, X->columns, rows_for(X, PIECE_ENTRIES));
}

/* Adds each pair of a row once, to whichever side of the diagonal it falls on. */
INLINE void gram_rows_in(Matrix X, const Sum *job, int64_t begin, int64_t end) {
    double *copy = job->copies + thread_number() * job->copy_size;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        double weight = number_at(job->v, i);
        for (int64_t k = row.begin; weight != 0 && k < row.end; k++)
            row_add(X, (Row){row.begin, k + 1}, weight * value_at(X, k),
                    copy + column_at(X, row, k) * X.columns);
    }
}
MATRIX_TASK(gram_rows, Sum)

static void mirror(const void *sum, int64_t begin, int64_t end) {
    const Sum *job = sum;
    int64_t size = job->X.columns;
    double *out = job->out;
    for (int64_t l = 0; l < end; l++)
        for (int64_t j = MAX(begin, l + 1); j < end; j++)
            out[j * size + l] = out[l * size + j] += out[j * size + l];
}

void gram(Team *team, const Matrix *X, Numbers v, double *scratch, double *out) {
    int64_t size = X->columns * X->columns;
    Sum job = {*X, v, v, scratch, size, team->threads, out, NULL};
    sum_rows(team, gram_rows_for(team), &job, size, rows_for(X, PIECE_ENTRIES / 8));
    team_for(team, mirror, &job, X->columns, 64);
}

typedef struct {
    double a, b;
    const double *x;
    Numbers y;
    double *out;
} Combine;

INLINE void combine_items(const void *combination, int64_t begin, int64_t end) {
    Combine job = *(const Combine *)combination;
#pragma omp simd
    for (int64_t i = begin; i < end; i++)
        job.out[i] = job.a * job.x[i] + job.b * number_at(job.y, i);
}
VECTORIZED(combine_items)

void combine(Team *team, int64_t size, double a, const double *x, double b, Numbers y, double *out) {
    Combine job = {a, b, x, y, out};
    team_for(team, combine_items_for(team), &job, size, PIECE_ENTRIES);
}
