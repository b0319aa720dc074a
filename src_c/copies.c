#include "copies.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    Matrix X, out;
    Places table;
    Team *team;
    int64_t *rows_done, *entries_done;
    int *failed;
} Selection;

/* Writes every entry and steps past those that stay, since a branch could not be predicted. */
INLINE int64_t filter_rows(Matrix X, int type, const Selection *job, int64_t begin, int64_t end,
                           int64_t *ends, void *indices, void *values) {
    Places table = job->table;
    int64_t kept = 0, last = row_start(X, end) - 1;
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t slot = column_at(X, row, k);
            if (X.index_type != UINT16 && table.keys) slot = slot_of(table, slot);
            else if (is_wide(X)) prefetch_slot(X, k, last, table.places, index_bytes(type));
            int64_t place = load_index(table.places, type, slot);
            store_index(indices, type, kept, place - 1);
            store_value(values, X.value_type, kept, value_at(X, k));
            kept += place != 0;
        }
        ends[i - begin] = kept;
    }
    return kept;
}

/* Pieces are handed out in order, so the wait for the one before is short. */
static int64_t claim_entries(const Selection *job, int64_t begin, int64_t end, int64_t count) {
    while (__atomic_load_n(job->rows_done, __ATOMIC_ACQUIRE) != begin) {
        if (team_stopped(job->team)) return -1;
        sched_yield();
    }
    int64_t first = *job->entries_done;
    *job->entries_done += count;
    __atomic_store_n(job->rows_done, end, __ATOMIC_RELEASE);
    return first;
}

INLINE void select_rows_in(Matrix X, const Selection *job, int64_t begin, int64_t end) {
    Matrix out = job->out;
    int64_t most = row_start(X, end) - row_start(X, begin) + 2, kept = 0;
    int64_t index_size = index_bytes(out.index_type), value_size = value_bytes(X.value_type);
    int64_t *ends = malloc((size_t)(8 * (end - begin) + most * (value_size + index_size) + 8));
    if (!ends) {
        *job->failed = 1;
        claim_entries(job, begin, end, 0);
        return;
    }
    char *values = (char *)(ends + end - begin), *indices = values + most / 2 * 2 * value_size;
    if (out.index_type == UINT16)
        kept = filter_rows(X, UINT16, job, begin, end, ends, indices, values);
    else kept = filter_rows(X, out.index_type, job, begin, end, ends, indices, values);

    int64_t first = claim_entries(job, begin, end, kept);
    if (first >= 0) {
        for (int64_t i = begin; i < end; i++)
            store_index(out.indptr, out.indptr_type, i + 1, first + ends[i - begin]);
        memcpy((char *)out.indices + first * index_size, indices, (size_t)(kept * index_size));
        if (value_size)
            memcpy((char *)out.values + first * value_size, values, (size_t)(kept * value_size));
    }
    free(ends);
}
SCALAR_TASK(select_rows, Selection)

int select_columns(Team *team, const Matrix *X, Places table, Matrix *out) {
    int64_t rows_done = 0, entries_done = 0;
    int failed = 0;
    Selection job = {*X, *out, table, team, &rows_done, &entries_done, &failed};
    store_index(out->indptr, out->indptr_type, 0, 0);
    team_for(team, select_rows, &job, X->rows, rows_for(X, PIECE_ENTRIES));
    return -failed;
}

/* Each band of rows counts its entries in every column, and then fills its own part of each. */
typedef struct {
    Matrix X, out;
    int64_t *cursors, band;
    int filling;
    Team *team;
} Transposition;

INLINE void transpose_band_in(Matrix X, const Transposition *job, int64_t begin, int64_t end) {
    int64_t *restrict cursors = job->cursors + begin / job->band * X.columns;
    Matrix out = job->out;
    for (int64_t i = begin; i < end && (i % 1024 || !team_stopped(job->team)); i++) {
        Row row = row_of(X, i);
        if (!job->filling)
            for (int64_t k = row.begin; k < row.end; k++) cursors[column_at(X, row, k)]++;
        else
            for (int64_t k = row.begin; k < row.end; k++) {
                int64_t place = cursors[column_at(X, row, k)]++;
                /* Too many columns are being written at once for the hardware to follow. */
                __builtin_prefetch((char *)out.indices + place * index_bytes(out.index_type) + 64);
                if (X.value_type != CONSTANT)
                    __builtin_prefetch((char *)out.values + place * value_bytes(X.value_type) + 64);
                store_index(out.indices, out.index_type, place, i);
                store_value(out.values, X.value_type, place, value_at(X, k));
            }
    }
}
SCALAR_TASK(transpose_band, Transposition)

void transpose(Team *team, const Matrix *X, int64_t *cursors, Matrix *out) {
    Transposition job = {*X, *out, cursors, X->rows / team->threads + 1, 0, team};
    team_for(team, transpose_band, &job, X->rows, job.band);
    int64_t total = 0;
    for (int64_t j = 0; j < X->columns; j++) {
        store_index(out->indptr, out->indptr_type, j, total);
        for (int band = 0; band < team->threads; band++) {
            int64_t count = cursors[band * X->columns + j];
            cursors[band * X->columns + j] = total;
            total += count;
        }
    }
    store_index(out->indptr, out->indptr_type, X->columns, total);
    job.filling = 1;
    team_for(team, transpose_band, &job, X->rows, job.band);
}
