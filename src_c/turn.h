/* One row's step on the quadratic model, four entries at a time.

   All that a column needs lies in one slot, so that a few shuffles turn four slots into vectors.
   That is quicker than the gather instructions, and needs none. */
#pragma once

#include "layout.h"

typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* A step is coef <- median(u - low, 0, u - high), where u = shrink coef - step push x. */
typedef struct {
    double coef, step, low, high;
} Slot;

/* What the first loop over a row leaves for the second. */
typedef struct {
    Four moves, above, below;
} Pending;

/* Two adjacent fields of four slots, as a vector for each field. */
#define UNZIP(slots, j, field, first, second)                                                     \
    Two first##_pairs[4];                                                                         \
    for (int l = 0; l < 4; l++) first##_pairs[l] = *(const Two *)&slots[j[l]].field;              \
    Four first##_even = JOIN(first##_pairs[0], first##_pairs[2]);                                 \
    Four first##_odd = JOIN(first##_pairs[1], first##_pairs[3]);                                  \
    Four first = ZIP(first##_even, first##_odd, 0), second = ZIP(first##_even, first##_odd, 1)
#if defined(__clang__) || __GNUC__ >= 12
#define JOIN(a, b) __builtin_shufflevector(a, b, 0, 1, 2, 3)
#define ZIP(a, b, l) __builtin_shufflevector(a, b, l, l + 4, l + 2, l + 6)
#else
#define JOIN(a, b) {a[0], a[1], b[0], b[1]}
#define ZIP(a, b, l) {a[l], b[l], a[l + 2], b[l + 2]}
#endif

/* The last four of a row are filled up with copies of its last entry, which get a value of 0. */
INLINE int64_t entry_in(Row row, int64_t k, int last) { return last ? MIN(k, row.end - 1) : k; }

INLINE void read_four(Matrix X, Row row, int64_t k, int last, const Slot *slots,
                      const double *shrinks, Pending *pending, Four *margin, Four *length) {
    static const double masks[] = {1, 1, 1, 1, 0, 0, 0};
    int64_t j[4];
    Four x = {X.constant, X.constant, X.constant, X.constant};
    for (int l = 0; l < 4; l++) {
        j[l] = column_at(X, row, entry_in(row, k + l, last));
        if (X.value_type != CONSTANT) x[l] = value_at(X, entry_in(row, k + l, last));
    }
    if (last) x *= *(const Four *)(masks + 4 - (row.end - k));
    UNZIP(slots, j, coef, coef, step);
    UNZIP(slots, j, low, low, high);
    *margin += x * coef, *length += x * (x * step);
    if (shrinks) coef *= (Four){shrinks[j[0]], shrinks[j[1]], shrinks[j[2]], shrinks[j[3]]};
    pending->moves = x * step, pending->above = coef - low, pending->below = coef - high;
}

INLINE void write_four(Matrix X, Row row, int64_t k, int last, Slot *slots, const Pending *pending,
                       double push) {
    Four above = pending->above - push * pending->moves;
    Four below = pending->below - push * pending->moves;
    __typeof__(above > 0) up = above > 0, down = below < 0;
    Four coef = (Four)((up & (__typeof__(up))above) | (down & (__typeof__(up))below));
    for (int l = 3; l >= 0; l--) /* backwards, so that the true entry overwrites its copies */
        slots[column_at(X, row, entry_in(row, k + l, last))].coef = coef[l];
}

/* Steps the row's columns and returns its push. `offset` is its prediction at coef = 0 less that
   at the snapshot. A cap on the curvature keeps a long or heavy row from overshooting. */
INLINE double take_turn(Matrix X, Row row, double curvature, double offset, double intercept_step,
                        Slot *slots, const double *shrinks, Pending *pending) {
    Four margin = {offset}, length = {intercept_step + 1e-300};
    int64_t k = row.begin;
    Pending *next = pending;
    for (; k + 4 < row.end; k += 4) read_four(X, row, k, 0, slots, shrinks, next++, &margin, &length);
    if (k < row.end) read_four(X, row, k, 1, slots, shrinks, next, &margin, &length);
    double push = (margin[0] + margin[2]) + (margin[1] + margin[3]);
    push *= MIN(curvature, 1.5 / ((length[0] + length[2]) + (length[1] + length[3])));
    for (k = row.begin; k + 4 < row.end; k += 4) write_four(X, row, k, 0, slots, pending++, push);
    if (k < row.end) write_four(X, row, k, 1, slots, pending, push);
    return push;
}
