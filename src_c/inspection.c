#include "inspection.h"

#include <math.h>

typedef struct {
    Matrix X;
    int64_t entries;
    double limit;
    uint64_t *seen;
    int *findings;
} Inspection;

INLINE int check_indptr(Matrix X, int64_t entries, int64_t begin, int64_t end) {
    int64_t bad = row_start(X, begin) < 0 || row_start(X, end) > entries;
    for (int64_t i = begin; i < end; i++) bad |= row_start(X, i) > row_start(X, i + 1);
    return bad ? BAD_INDPTR : 0;
}

INLINE int check_values(Matrix X, Row all, double limit) {
    double first = value_at(X, 0);
    int64_t bad = 0, varied = 0;
    for (int64_t k = all.begin; k < all.end; k++) {
        bad |= !(fabs(value_at(X, k)) <= limit);
        varied |= value_at(X, k) != first;
    }
    return (bad ? BAD_VALUE : 0) | (varied ? VARIED : 0);
}

INLINE int has_duplicates(Matrix X, Row row, uint64_t *seen) {
    int twice = 0;
    for (int64_t k = row.begin; k < row.end && !twice; k++) {
        uint64_t j = (uint64_t)column_at(X, row, k), bit = (uint64_t)1 << j % 64;
        for (int64_t l = row.begin; seen[j / 64 % SEEN_WORDS] & bit && l < k; l++)
            twice |= column_at(X, row, l) == (int64_t)j;
        seen[j / 64 % SEEN_WORDS] |= bit;
    }
    for (int64_t k = row.begin; k < row.end; k++) seen[column_at(X, row, k) / 64 % SEEN_WORDS] = 0;
    return twice;
}

INLINE int check_indices(Matrix X, Row all, uint64_t *seen, int64_t begin, int64_t end) {
    int64_t low = column_at(X, all, all.begin), high = low, descents = 0;
    for (int64_t k = all.begin + 1; k < all.end; k++) {
        int64_t j = column_at(X, all, k);
        low = MIN(low, j), high = MAX(high, j);
        descents += j <= column_at(X, all, k - 1);
    }
    if (low < 0 || high >= X.columns) return BAD_INDEX;
    /* Rows are sorted, and so free of duplicates, if indices only descend where a row starts. */
    for (int64_t i = begin; i < end; i++) {
        Row row = row_of(X, i);
        if (row.begin > all.begin && row.begin < row.end)
            descents -= column_at(X, row, row.begin) <= column_at(X, row, row.begin - 1);
    }
    for (int64_t i = begin; descents && i < end; i++)
        if (has_duplicates(X, row_of(X, i), seen)) return DUPLICATES;
    return 0;
}

INLINE void inspect_rows_in(Matrix X, const Inspection *job, int64_t begin, int64_t end) {
    int found = check_indptr(X, job->entries, begin, end);
    Row all = {row_start(X, begin), row_start(X, end)};
    if (!found && all.begin < all.end) {
        uint64_t *seen = job->seen + thread_number() * MIN(X.columns / 64 + 1, SEEN_WORDS);
        found = check_values(X, all, job->limit);
        if (X.index_type != DENSE) found |= check_indices(X, all, seen, begin, end);
    }
    __atomic_fetch_or(job->findings, found, __ATOMIC_RELAXED);
}
MATRIX_TASK(inspect_rows, Inspection)

int inspect(Team *team, const Matrix *X, int64_t entries, double limit, uint64_t *seen) {
    int findings = 0;
    int64_t stored = row_start(*X, X->rows);
    if (row_start(*X, 0) != 0 || stored < 0 || stored > entries) return BAD_INDPTR;
    Inspection job = {*X, entries, limit, seen, &findings};
    team_for(team, inspect_rows_for(team), &job, X->rows, rows_for(X, PIECE_ENTRIES));
    return findings;
}
