/* Copies of a matrix that are quicker to work on. `out` comes with its arrays allocated. */
#pragma once

#include "layout.h"

/* The place of each column in a copy, plus 1, or 0 if it is dropped. They have the type of the
   copy's indices. Column j's is in slot j or, given `keys`, in a hash table of 2 ** `bits` slots. */
typedef struct {
    void *places;
    const int64_t *keys; /* a column plus 1, or 0 in a free slot */
    int bits;
} Places;

INLINE int64_t slot_of(Places table, int64_t j) {
    uint64_t slot = (uint64_t)j * 0x9E3779B97F4A7C15u >> (64 - table.bits);
    while (table.keys[slot] && table.keys[slot] != j + 1)
        slot = (slot + 1) & (((uint64_t)1 << table.bits) - 1);
    return (int64_t)slot;
}

/* Returns -1 if memory ran out. */
int select_columns(Team *team, const Matrix *X, Places table, Matrix *out);

/* `cursors` holds X->columns zeros for each thread. */
void transpose(Team *team, const Matrix *X, int64_t *cursors, Matrix *out);
