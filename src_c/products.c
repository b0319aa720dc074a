#include "products.h"

#include <string.h>

#include "shared.h"

typedef double Pair __attribute__((vector_size(2 * sizeof(double)), aligned(8), may_alias));
typedef double Quad __attribute__((vector_size(4 * sizeof(double)), aligned(8), may_alias));

typedef struct {
    Matrix X;
    const Pass *pass;
    const double *factors; /* of the band's first row, and on */
    double *sums;          /* this thread's */
} Band;

INLINE void add_quads(Quad *sums, double factor, const Quad *terms, int count) {
    UNROLLED for (int q = 0; q < count; q++) sums[q] += factor * terms[q];
}

INLINE void multiply_one_in(Matrix X, const Band *band, int64_t begin, int64_t end) {
    const double *coef = band->pass->coef;
    double *restrict margins = band->pass->margins;
    for (int64_t i = begin; i < end; i++) margins[i] = row_dot(X, row_of(X, i), coef);
}
MATRIX_TASK(multiply_one, Band)

/* Dense rows go four at a time, which share each load of a column's lanes. */
INLINE void multiply_lanes_in(Matrix X, const Band *band, int64_t begin, int64_t end) {
    const Pass *pass = band->pass;
    const Quad *coef = (const Quad *)pass->coef;
    Quad found[BAND + 3][2];
    int at_once = X.index_type == DENSE ? 4 : 1;
    for (int64_t i = begin; i < end; i += at_once) {
        Quad sums[4][2] = {0};
        Row row = row_of(X, i);
        if (X.index_type != DENSE) {
            FOR_TERMS(X, row, add_quads(sums[part % 2], x, coef + 2 * j, 2))
            add_quads(sums[0], 1, sums[1], 2);
        } else
            for (int64_t j = 0; j < X.columns; j++)
                UNROLLED for (int r = 0; r < 4; r++)
                    add_quads(sums[r], value_at(X, MIN(i + r, end - 1) * X.columns + j),
                              coef + 2 * j, 2);
        UNROLLED for (int r = 0; r < at_once; r++)
            found[i - begin + r][0] = sums[r][0], found[i - begin + r][1] = sums[r][1];
    }
    for (int64_t k = 0; k < pass->outputs; k++)
        for (int64_t i = begin; i < end; i++)
            pass->margins[i * pass->margin_stride + k] = ((double *)found[i - begin])[k];
}
MATRIX_TASK(multiply_lanes, Band)

INLINE void add_one_in(Matrix X, const Band *band, int64_t begin, int64_t end) {
    double *restrict sums = band->sums;
    int64_t last = row_start(X, X.rows) - 1;
    for (int64_t i = begin; i < end; i++) {
        double own = band->factors[i - begin];
        Row row = row_of(X, i);
        if (!is_wide(X)) row_add(X, row, own, sums);
        else FOR_ENTRIES(X, row, (prefetch_slot(X, k_, last, sums, 8), sums[j] += own * x))
    }
}
MATRIX_TASK(add_one, Band)

INLINE void add_pairs_in(Matrix X, const Band *band, int64_t begin, int64_t end) {
    Pair *restrict sums = (Pair *)band->sums;
    int64_t last = row_start(X, X.rows) - 1, squares = band->pass->squares;
    for (int64_t i = begin; i < end; i++) {
        Pair own = ((const Pair *)band->factors)[i - begin];
        Row row = row_of(X, i);
        if (!squares && !is_wide(X)) FOR_TERMS(X, row, sums[j] += own * x)
        else FOR_ENTRIES(X, row, ({
            if (is_wide(X)) prefetch_slot(X, k_, last, sums, sizeof(Pair));
            sums[j] += own * (Pair){x, squares ? x * x : x};
        }))
    }
}
MATRIX_TASK(add_pairs, Band)

INLINE void add_rows_of_quads(Matrix X, const Band *band, Row rows, int count, int squares) {
    const int32_t *places = band->pass->places;
    Quad *restrict sums = (Quad *)band->sums;
    int64_t at_once = X.index_type == DENSE ? 4 : 1, last = row_start(X, X.rows) - 1;
    for (int64_t i = rows.begin; i < rows.end; i += at_once) {
        Quad own[4][WIDEST / 4];
        UNROLLED for (int r = 0; r < at_once; r++)
            UNROLLED for (int q = 0; q < count; q++)
                own[r][q] = i + r < rows.end ?
                    ((const Quad *)band->factors)[(i + r - rows.begin) * count + q] : (Quad){0};
        Row row = row_of(X, i);
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t j = column_at(X, row, k);
            if (count == 2 && X.index_type != DENSE && places) {
                prefetch_slot(X, MIN(k + 48, last), last, places, sizeof *places);
                __builtin_prefetch(sums + count * places[column_at(X, row, MIN(k + 32, last))]);
                j = places[j];
            } else if (is_wide(X)) prefetch_slot(X, k, last, sums, count * (int)sizeof(Quad));
            UNROLLED for (int r = 0; r < at_once; r++) {
                double x = value_at(X, k + MIN(r, rows.end - 1 - i) * (r ? X.columns : 0));
                add_quads(sums + j * count, squares ? x * x : x, own[r], count);
            }
        }
    }
}

INLINE void add_lanes_in(Matrix X, const Band *band, int64_t begin, int64_t end) {
    if (band->pass->width == WIDEST) add_rows_of_quads(X, band, (Row){begin, end}, WIDEST / 4, 0);
    else if (band->pass->squares) add_rows_of_quads(X, band, (Row){begin, end}, LANES / 4, 1);
    else add_rows_of_quads(X, band, (Row){begin, end}, LANES / 4, 0);
}
MATRIX_TASK(add_lanes, Band)

/* Many threads on wide data have no room for a copy each. Each gets a small cache of columns, in
   which the frequent ones stay, and adds a column's sums to the one shared copy as it evicts it.
   A slot holds the column and then its sums. */
static void evict(const Pass *pass, const double *slots, int64_t count) {
    for (int64_t k = 0, width = pass->width; k < count; k++) {
        const double *slot = slots + k * (width + 1);
        __builtin_prefetch(pass->sums + (int64_t)slots[MIN(k + 24, count - 1) * (width + 1)] * width);
        for (int l = 0; l < width; l++)
            if (slot[1 + l] != 0) add(pass->sums + (int64_t)slot[0] * width + l, slot[1 + l], 1);
    }
}

/* Evicted slots wait in a queue. That spares a branch, and lets their targets be fetched ahead. */
INLINE void add_through_cache(const Band *band, Row rows, int width) {
    enum { QUEUE = 512 };
    Pass pass = *band->pass;
    double queue[QUEUE * (WIDEST + 1)];
    int64_t queued = 0;
    for (int64_t i = rows.begin; i < rows.end; i++) {
        const double *own = band->factors + (i - rows.begin) * width;
        Row row = row_of(pass.X, i);
        FOR_ENTRIES(pass.X, row, ({
            j = pass.places ? pass.places[j] : j;
            double *slot = band->sums + (j & (CACHE_SLOTS - 1)) * (width + 1);
            int stays = (int64_t)slot[0] == j;
            double kept = ((const double[]){0, 1})[stays], last = pass.squares ? x * x : x;
            memcpy(queue + queued * (width + 1), slot, (size_t)(width + 1) * sizeof(double));
            slot[0] = (double)j, queued += !stays;
            UNROLLED for (int l = 0; l < width; l++)
                slot[1 + l] = kept * slot[1 + l] + own[l] * (l || width > 2 ? last : x);
            if (queued == QUEUE) evict(&pass, queue, queued), queued = 0;
        }))
    }
    evict(&pass, queue, queued);
}

static void add_cached(const void *band, int64_t begin, int64_t end) {
    int width = ((const Band *)band)->pass->width;
    if (width == 1) add_through_cache(band, (Row){begin, end}, 1);
    else if (width == 2) add_through_cache(band, (Row){begin, end}, 2);
    else add_through_cache(band, (Row){begin, end}, width);
}

typedef struct {
    Pass pass;
    Task multiply, add;
    int64_t size, own_size; /* of the sums, and of what each thread adds to */
} Job;

static void run_piece(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const Pass *pass = &job->pass;
    double factors[BAND * WIDEST];
    Band band = {pass->X, pass, factors, NULL};
    if (pass->factors) {
        band.sums = pass->sums + pass->is_cached * job->size + thread_number() * job->own_size;
        memset(factors, 0, (size_t)(MIN(BAND, end - begin) * pass->width) * sizeof(double));
    }
    for (int64_t first = begin; first < end; first += BAND) {
        Row rows = {first, MIN(first + BAND, end)};
        if (pass->coef) job->multiply(&band, rows.begin, rows.end);
        for (int64_t k = 0; pass->offsets.each && k < pass->outputs; k++)
            for (int64_t i = rows.begin; i < rows.end; i++)
                pass->margins[i * pass->margin_stride + k] += pass->offsets.each[i];
        if (!pass->factors) continue;
        pass->factors(pass->source, rows, begin / pass->grain, factors, pass->width);
        job->add(&band, rows.begin, rows.end);
    }
}

static void clear_sums(const void *job, int64_t begin, int64_t end) {
    memset(((const Job *)job)->pass.sums + begin, 0, (size_t)(end - begin) * sizeof(double));
}

static void empty_caches(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    evict(&job->pass, job->pass.sums + job->size + begin * (job->pass.width + 1), end - begin);
}

typedef struct {
    double *total;
    int64_t size, count;
} Copies;

static void add_to_first(const void *data, int64_t begin, int64_t end) {
    Copies copies = *(const Copies *)data;
    for (int64_t copy = 1; copy < copies.count; copy++) {
        double *total = copies.total, *own = total + copy * copies.size;
#pragma omp simd
        for (int64_t k = begin; k < end; k++) total[k] += own[k];
    }
}

static void add_copies(Team *team, double *sums, int64_t size) {
    team_for(team, add_to_first, &(Copies){sums, size, team->threads}, size, PIECE_ENTRIES);
}

void run_pass(Team *team, const Pass *pass) {
    int64_t size = pass->factors ? pass->columns * pass->width : 0, copies = team->threads;
    Job job = {*pass, (pass->margin_stride == 1 ? multiply_one_for : multiply_lanes_for)(team),
               (pass->width == 1 ? add_one_for : pass->width == 2 ? add_pairs_for : add_lanes_for)(team),
               size, size};
    if (pass->is_cached) job.add = add_cached, job.own_size = CACHE_SLOTS * (pass->width + 1);
    team_for(team, clear_sums, &job, pass->is_cached * size + copies * job.own_size, 1 << 18);
    team_for(team, run_piece, &job, pass->X.rows, pass->grain);
    if (pass->is_cached) team_for(team, empty_caches, &job, copies * CACHE_SLOTS, CACHE_SLOTS);
    else add_copies(team, pass->sums, size);
}

void given_factors(const void *data, Row rows, UNUSED int64_t piece, double *out, int64_t stride) {
    Given given = *(const Given *)data;
    for (int64_t k = 0; k < MIN(stride, given.count + (stride == 2)); k++) {
        Numbers own = k < given.count ? given.u : given.v;
        for (int64_t i = rows.begin; i < rows.end; i++)
            out[(i - rows.begin) * stride + k] = number_of(own, i, given.first + k);
    }
}

/* Adds each pair of a row once, to whichever side of the diagonal it falls on. */
INLINE void add_row_pairs_in(Matrix X, const Gram *job, int64_t begin, int64_t end) {
    double *copy = job->out + thread_number() * X.columns * X.columns;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        double weight = number_at(job->v, i);
        for (int64_t k = row.begin; weight != 0 && k < row.end; k++)
            row_add(X, (Row){row.begin, k + 1}, weight * value_at(X, k),
                    copy + column_at(X, row, k) * X.columns);
    }
}
SCALAR_TASK(add_row_pairs, Gram)

static void mirror(const void *data, int64_t begin, int64_t end) {
    const Gram *job = data;
    int64_t size = job->X.columns;
    double *out = job->out;
    for (int64_t l = 0; l < end; l++)
        for (int64_t j = MAX(begin, l + 1); j < end; j++)
            out[j * size + l] = out[l * size + j] += out[j * size + l];
}

void gram(Team *team, const Gram *job) {
    int64_t size = job->X.columns;
    team_for(team, add_row_pairs, job, job->X.rows, rows_for(&job->X, PIECE_ENTRIES / 8));
    add_copies(team, job->out, size * size);
    team_for(team, mirror, job, size, 64);
}

/* One row of `out` at a time, which stays in the nearest cache and belongs to one thread.
   Rows of X are met in no order that the processor could foresee, so each is fetched ahead. */
INLINE void fill_strip_in(Matrix X, const Gram *job, int64_t begin, int64_t end) {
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
SCALAR_TASK(fill_strip, Gram)

void gram_rows(Team *team, const Gram *job) {
    team_for(team, fill_strip, job, job->A.rows, 1);
}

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

void combine(Team *team, const Combination *job) {
    team_for(team, combine_items_for(team), job, job->items, PIECE_ENTRIES / job->outputs + 1);
}
