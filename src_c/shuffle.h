/* A random order of the rows that needs no memory and no pass to set up.
   Big matrices are shuffled in short runs of rows, which share cache lines. */
#pragma once

#include "layout.h"

typedef struct {
    int64_t rows, run, runs;
    int bits;
    uint64_t seed;
} Shuffle;

static inline Shuffle new_shuffle(int64_t rows, uint64_t seed) {
    Shuffle order = {rows, MAX(1, MIN(8, rows / 8192)), 0, 2, seed};
    order.runs = (rows + order.run - 1) / order.run;
    while (((int64_t)1 << order.bits) < order.runs) order.bits++;
    return order;
}

/* The rows at `place` in the order. Places past the last run go round again in a new order. */
INLINE Row shuffled_run(const Shuffle *order, int64_t place) {
    uint64_t runs = (uint64_t)order->runs, mask = ((uint64_t)1 << order->bits) - 1;
    uint64_t x = (uint64_t)place, key = order->seed;
    if (x >= runs) key += x / runs * 0x9E3779B97F4A7C15u, x %= runs;
    do { /* each step permutes [0, mask], so walking on until x < runs permutes [0, runs) */
        for (int step = 0; step < 3; step++) {
            x = (x * 0xD1342543DE82EF95u + (key >> 16 * step)) & mask;
            x ^= x >> (order->bits + 1) / 2;
        }
    } while (x >= runs);
    int64_t begin = (int64_t)x * order->run;
    return (Row){begin, MIN(begin + order->run, order->rows)};
}

/* Runs to a piece of work: enough to pay for taking it, and few enough to keep threads even. */
static inline int64_t runs_for(const Shuffle *order, const Matrix *X, int64_t runs, int threads) {
    return MAX(1, MIN(rows_for(X, PIECE_ENTRIES / 2) / order->run, runs / (16 * threads)));
}

/* Goes along the order, and loads the coming rows while the present ones are worked on. */
typedef struct {
    const Shuffle *order;
    int64_t place;
    Row rows, next;
} Walk;

INLINE Walk walk_from(const Shuffle *order, int64_t place) {
    return (Walk){order, place, shuffled_run(order, place), shuffled_run(order, place + 1)};
}

INLINE void prefetch_numbers(Numbers by_row, Row rows) {
    for (int64_t at = rows.begin * by_row.item_stride;
         by_row.each && at < rows.end * by_row.item_stride + 7; at += 8)
        __builtin_prefetch(by_row.each + at);
}

/* Where their entries lie, and their numbers. */
INLINE void prefetch_rows(Matrix X, Row rows, Numbers one, Numbers other) {
    __builtin_prefetch((char *)X.indptr + rows.begin * index_bytes(X.indptr_type));
    __builtin_prefetch((char *)X.indptr + rows.end * index_bytes(X.indptr_type));
    prefetch_numbers(one, rows), prefetch_numbers(other, rows);
}

INLINE Row walk_on(Matrix X, Walk *walk, Numbers one, Numbers other) {
    Row rows = walk->rows, later = shuffled_run(walk->order, walk->place++ + 2);
    prefetch_rows(X, later, one, other);
    prefetch_entries(X, walk->next);
    walk->rows = walk->next, walk->next = later;
    return rows;
}
