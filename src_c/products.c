#include "products.h"

#include <string.h>

#include "shared.h"

typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Half __attribute__((vector_size(LANES / 2 * sizeof(double)), aligned(8), may_alias));
typedef union {
    Half halves[2];
    double lanes[LANES];
} Lanes;

/* Each thread sums rows into a copy of its own, so that no cache line is shared. */
typedef struct {
    Matrix X;
    Numbers u, v;
    double *copies;
    int64_t copy_size;
    int copy_count;
    double *out, *out_squares;
    int64_t outputs, first; /* a pass serves LANES of the outputs, from the first */
    int squares;            /* it is over X * X */
} Job;

INLINE int lanes_used(const Job *job) { return (int)MIN(LANES, job->outputs - job->first); }

INLINE void add_lanes(Lanes *sum, double factor, const Lanes *term) {
    sum->halves[0] += factor * term->halves[0], sum->halves[1] += factor * term->halves[1];
}

/* Dense rows go four at a time, which share each load of a column's lanes. */
INLINE int rows_at_once(Matrix X) { return X.index_type == DENSE ? 4 : 1; }

static void pad_coef(const void *data, int64_t begin, int64_t end) {
    Job job = *(const Job *)data;
    for (int64_t j = begin; j < end; j++)
        for (int l = 0; l < LANES; l++)
            job.copies[j * LANES + l] =
                l < lanes_used(&job) ? number_of(job.u, j, job.first + l) : 0;
}

INLINE void multiply_lanes_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    const Lanes *coef = (const Lanes *)job->copies;
    for (int64_t i = begin; i < end; i += rows_at_once(X)) {
        Lanes sums[4] = {0};
        Row row = row_of(X, i);
        if (X.index_type != DENSE) {
            FOR_ENTRIES(X, row, 1, add_lanes(sums + part, x, coef + j))
            for (int part = 1; part < 4; part++) add_lanes(sums, 1, sums + part);
        } else
            for (int64_t j = 0; j < X.columns; j++)
                for (int r = 0; r < 4; r++)
                    add_lanes(sums + r, value_at(X, MIN(i + r, end - 1) * X.columns + j), coef + j);
        for (int r = 0; r < rows_at_once(X); r++) {
            Lanes sum = sums[r];
            double *out = job->out + MIN(i + r, end - 1) * job->outputs + job->first;
            for (int l = 0; l < LANES; l++)
                if (l < lanes_used(job)) out[l] = sum.lanes[l];
        }
    }
}
MATRIX_TASK(multiply_lanes, Job)

INLINE void multiply_one_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    const double *coef = job->u.each;
    double *restrict out = job->out;
    for (int64_t i = begin; i < end; i++) out[i] = row_dot(X, row_of(X, i), coef);
}
MATRIX_TASK(multiply_one, Job)

void multiply(Team *team, const Matrix *X, int64_t outputs, const double *coef, double *scratch,
              double *out) {
    Job job = {*X, {coef, 0, outputs, 1}, .copies = scratch, .out = out, .outputs = outputs};
    int64_t grain = MAX(rows_for(X, PIECE_ENTRIES), rows_at_once(*X));
    if (outputs == 1) return team_for(team, multiply_one_for(team), &job, X->rows, grain);
    for (; job.first < outputs; job.first += LANES) {
        team_for(team, pad_coef, &job, X->columns, PIECE_ENTRIES / LANES);
        team_for(team, multiply_lanes_for(team), &job, X->rows, grain);
    }
}

static void clear_copies(const void *job, int64_t begin, int64_t end) {
    memset(((const Job *)job)->copies + begin, 0, (size_t)(end - begin) * sizeof(double));
}

static void add_copies(const void *data, int64_t begin, int64_t end) {
    Job job = *(const Job *)data;
    int width = job.outputs > 1 ? LANES : job.out_squares ? 2 : 1;
    double *total = job.copies;
    for (int copy = 1; copy < job.copy_count; copy++)
        for (int64_t k = begin * width; k < end * width; k++)
            total[k] += total[copy * job.copy_size + k];
    for (int l = 0; job.out && l < lanes_used(&job); l++)
        for (int64_t j = begin; j < end; j++)
            job.out[j * job.outputs + job.first + l] = total[j * width + l];
    for (int64_t j = begin; job.out_squares && j < end; j++) job.out_squares[j] = total[2 * j + 1];
}

static void sum_rows(Team *team, Task add_rows, const Job *job, int64_t results, int64_t grain) {
    team_for(team, clear_copies, job, job->copy_size * job->copy_count, 1 << 18);
    team_for(team, add_rows, job, job->X.rows, MAX(grain, rows_at_once(job->X)));
    team_for(team, add_copies, job, results, 1 << 12);
}

INLINE void scatter_lanes(Matrix X, const Job *job, int64_t begin, int64_t end, int squares) {
    Lanes *restrict copy = (Lanes *)(job->copies + thread_number() * job->copy_size);
    int64_t last = row_start(X, end) - 1;
    int prefetch = X.index_type != DENSE && X.columns > WIDE / LANES;
    for (int64_t i = begin; i < end; i += rows_at_once(X)) {
        Lanes factors[4];
        for (int r = 0; r < rows_at_once(X); r++)
            for (int l = 0, used = i + r < end ? lanes_used(job) : 0; l < LANES; l++)
                factors[r].lanes[l] = l < used ? number_of(job->u, i + r, job->first + l) : 0;
        Row row = row_of(X, i);
        for (int64_t k = row.begin; k < row.end; k++) {
            if (prefetch) prefetch_slot(X, k, last, copy, sizeof(Lanes));
            Lanes *sum = copy + column_at(X, row, k);
            for (int r = 0; r < rows_at_once(X); r++) {
                double x = value_at(X, k + MIN(r, end - 1 - i) * (r ? X.columns : 0));
                add_lanes(sum, squares ? x * x : x, factors + r);
            }
        }
    }
}

INLINE void correlate_lanes_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    if (job->squares) scatter_lanes(X, job, begin, end, 1);
    else scatter_lanes(X, job, begin, end, 0);
}
MATRIX_TASK(correlate_lanes, Job)

INLINE void scatter_one(Matrix X, const Job *job, int64_t begin, int64_t end, int pairs, int wide) {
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

INLINE void correlate_one_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    if (job->out_squares && is_wide(X)) scatter_one(X, job, begin, end, 1, 1);
    else if (job->out_squares) scatter_one(X, job, begin, end, 1, 0);
    else if (is_wide(X)) scatter_one(X, job, begin, end, 0, 1);
    else scatter_one(X, job, begin, end, 0, 0);
}
MATRIX_TASK(correlate_one, Job)

/* Many threads on wide data have no room for a copy each. Each gets a small cache of columns, in
   which the frequent ones stay, and adds a column's sums to the one shared copy as it evicts it.
   A slot holds the column and then its `width` sums. */
INLINE int sums_for_a_column(const Job *job) {
    return job->outputs > 1 ? LANES : job->out_squares ? 2 : 1;
}

INLINE void evict(const Job *job, const double *slots, int64_t count, int width) {
    for (int64_t k = 0; k < count; k++) {
        const double *slot = slots + k * (width + 1);
        __builtin_prefetch(job->copies + (int64_t)slots[MIN(k + 24, count - 1) * (width + 1)] * width);
        for (int l = 0; l < width; l++)
            if (slot[1 + l] != 0) add(job->copies + (int64_t)slot[0] * width + l, slot[1 + l], 1);
    }
}

/* Evicted slots wait in a queue. That spares a branch, and lets their targets be fetched ahead. */
INLINE void scatter_cached(Matrix X, const Job *job, int64_t begin, int64_t end, int width) {
    enum { QUEUE = 512 };
    double *cache = job->copies + job->copy_size + thread_number() * CACHE_SLOTS * (width + 1);
    double queue[QUEUE * (LANES + 1)];
    int64_t queued = 0, squares = job->squares;
    for (int64_t i = begin; i < end; i++) {
        double factors[LANES] = {number_at(job->u, i), width == 2 ? number_at(job->v, i) : 0};
        for (int l = 0; width == LANES && l < LANES; l++)
            factors[l] = l < lanes_used(job) ? number_of(job->u, i, job->first + l) : 0;
        Row row = row_of(X, i);
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t j = column_at(X, row, k);
            double x = value_at(X, k), *slot = cache + (j & (CACHE_SLOTS - 1)) * (width + 1);
            int stays = (int64_t)slot[0] == j;
            double kept = ((const double[]){0, 1})[stays];
            memcpy(queue + queued * (width + 1), slot, (size_t)(width + 1) * sizeof(double));
            slot[0] = (double)j, queued += !stays;
            for (int l = 0; l < width; l++) {
                int is_square = width == LANES ? squares : l;
                slot[1 + l] = kept * slot[1 + l] + factors[l] * (is_square ? x * x : x);
            }
            if (queued == QUEUE) evict(job, queue, queued, width), queued = 0;
        }
    }
    evict(job, queue, queued, width);
}

INLINE void correlate_cached_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    if (X.index_type == DENSE || X.index_type == UINT16) return;
    if (sums_for_a_column(job) == 1) scatter_cached(X, job, begin, end, 1);
    else if (sums_for_a_column(job) == 2) scatter_cached(X, job, begin, end, 2);
    else scatter_cached(X, job, begin, end, LANES);
}
MATRIX_TASK(correlate_cached, Job)

static void empty_caches(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    int width = sums_for_a_column(job);
    evict(job, job->copies + job->copy_size + begin * (width + 1), end - begin, width);
}

static void sum_columns(Team *team, Task add_rows, Job job, int is_cached) {
    int64_t grain = rows_for(&job.X, PIECE_ENTRIES), slots = team->threads * CACHE_SLOTS;
    if (!is_cached) return sum_rows(team, add_rows, &job, job.X.columns, grain);
    job.copy_count = 1;
    team_for(team, clear_copies, &job, job.copy_size + slots * (sums_for_a_column(&job) + 1), 1 << 18);
    team_for(team, correlate_cached_for(team), &job, job.X.rows, grain);
    team_for(team, empty_caches, &job, slots, CACHE_SLOTS);
    team_for(team, add_copies, &job, job.X.columns, 1 << 12);
}

void correlate(Team *team, const Matrix *X, int64_t outputs, Numbers u, Numbers v, double *scratch,
               double *out, double *out_squares, int is_cached) {
    int64_t size = X->columns * (outputs > 1 ? LANES : out_squares ? 2 : 1);
    Job job = {*X, u, v, scratch, size, team->threads, out, outputs > 1 ? NULL : out_squares,
               outputs, 0, 0};
    if (outputs == 1) return sum_columns(team, correlate_one_for(team), job, is_cached);
    for (; job.squares < 2; job.squares++, job.u = v, job.out = out_squares)
        for (job.first = 0; job.out && job.first < outputs; job.first += LANES)
            sum_columns(team, correlate_lanes_for(team), job, is_cached);
}

/* Adds each pair of a row once, to whichever side of the diagonal it falls on. */
INLINE void add_pairs_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    double *copy = job->copies + thread_number() * job->copy_size;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        double weight = number_at(job->v, i);
        for (int64_t k = row.begin; weight != 0 && k < row.end; k++)
            row_add(X, (Row){row.begin, k + 1}, weight * value_at(X, k),
                    copy + column_at(X, row, k) * X.columns);
    }
}
MATRIX_TASK(add_pairs, Job)

static void mirror(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    int64_t size = job->X.columns;
    double *out = job->out;
    for (int64_t l = 0; l < end; l++)
        for (int64_t j = MAX(begin, l + 1); j < end; j++)
            out[j * size + l] = out[l * size + j] += out[j * size + l];
}

void gram(Team *team, const Matrix *X, Numbers v, double *scratch, double *out) {
    int64_t size = X->columns * X->columns;
    Job job = {*X, v, v, scratch, size, team->threads, out, .outputs = 1};
    sum_rows(team, add_pairs_for(team), &job, size, rows_for(X, PIECE_ENTRIES / 8));
    team_for(team, mirror, &job, X->columns, 64);
}

typedef struct {
    Matrix X, A;
    Numbers v;
    double *out;
} Strip;

/* One row of `out` at a time, which stays in the nearest cache and belongs to one thread.
   Rows of X are met in no order that the processor could foresee, so each is fetched ahead. */
INLINE void fill_strip_in(Matrix X, const Strip *job, int64_t begin, int64_t end) {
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
MATRIX_TASK(fill_strip, Strip)

void gram_rows(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out) {
    Strip job = {*X, *A, v, out};
    team_for(team, fill_strip_for(team), &job, A->rows, 1);
}

typedef struct {
    int64_t outputs;
    const double *a, *x, *b;
    Numbers y;
    double *out;
} Combination;

INLINE void combine_items(const void *combination, int64_t begin, int64_t end) {
    Combination job = *(const Combination *)combination;
    if (job.outputs == 1) {
#pragma omp simd
        for (int64_t i = begin; i < end; i++)
            job.out[i] = *job.a * job.x[i] + *job.b * number_at(job.y, i);
    } else
        for (int64_t i = begin, at = begin * job.outputs; i < end; i++)
            for (int64_t k = 0; k < job.outputs; k++, at++)
                job.out[at] = job.a[k] * job.x[at] + job.b[k] * number_of(job.y, i, k);
}
VECTORIZED(combine_items)

void combine(Team *team, int64_t items, int64_t outputs, const double *a, const double *x,
             const double *b, Numbers y, double *out) {
    Combination job = {outputs, a, x, b, y, out};
    team_for(team, combine_items_for(team), &job, items, PIECE_ENTRIES / outputs + 1);
}
